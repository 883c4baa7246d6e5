"""Long filters: the frequency method against the direct form, and against other cancellers."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from timeit import repeat
from typing import Any

import numpy as np

from stream_puaclms import PUACLMS, Canceller
from stream_puaclms.canceller.model.terms import REACH
from stream_puaclms.canceller.model.weights import Weights
from stream_puaclms.canceller.slow.blas import one_thread
from stream_puaclms.canceller.slow.estimators.solver import iterative
from stream_puaclms.canceller.slow.excerpt import Problem, Rows
from stream_puaclms.canceller.slow.work import finished

from .. import peers
from .filters import converged, feeding
from .timing import Work, interleave, signals

SIZES = (1024, 4096, 16_384, 65_536)
VOICE_RATE, VOICE_TAPS = 16_000, 2048


def over_sizes(rounds: int) -> dict[Any, np.ndarray]:
    """By (taps, contender). All take turns in one run, so that sizes can be compared too."""
    contenders = {}
    for taps in SIZES:
        contenders[taps, "full"] = feeding(PUACLMS(taps, 0.1 / taps))
        contenders[taps, "canceller"] = converged(Canceller(taps))
    return interleave(contenders, rounds)


def solve_seconds() -> dict[int, float]:
    """The solver's best time from nothing, with all its slices."""
    seconds = {}
    for taps in SIZES:
        problem = Canceller(taps, dtype=np.complex64)._pipeline.problem
        u, d = (x.astype(complex) for x in signals(5 * taps + REACH - 1))
        rows = Rows(u[None], d[-4 * taps :], np.ones(4 * taps, bool), np.ones(1))
        zeros = Weights(np.zeros((1, 1, taps)), np.zeros((1, 1, taps)), 0j)
        with one_thread:
            times = repeat(partial(_solve, problem, rows, zeros), number=1, repeat=5)
        seconds[taps] = min(times)
    return seconds


def _solve(problem: Problem, rows: Rows, start: Weights) -> None:
    assert abs(finished(iterative.fit(problem, rows, start)).h[0, 0, 2] - 0.8) < 0.01


def on_mono(rounds: int) -> dict[Any, np.ndarray]:
    """A peer that is not installed is left out."""
    u, noise = (0.1 * x.real for x in signals(2**16))
    d = 0.5 * np.roll(u, 40) + 0.003 * noise[::-1]
    ours = Canceller(VOICE_TAPS, sample_rate=VOICE_RATE)
    for _ in range(16):
        ours.process(u, d)

    def whole(cancel: Callable[[], np.ndarray]) -> Work:
        return lambda: cancel().size

    contenders = {"`Canceller`": whole(lambda: ours.process(u, d)[1])}
    for name, work in {
        "speexdsp": whole(lambda: peers.speexdsp(u, d, VOICE_RATE, VOICE_TAPS)),
        "WebRTC AEC3": whole(lambda: peers.aec3(u, d, VOICE_RATE)),
    }.items():
        with suppress(peers.MissingPeerError):
            work()
            contenders[name] = work
    return interleave(contenders, rounds)
