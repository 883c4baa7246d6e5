"""Long filters: the frequency method against the direct form, and against other cancellers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from stream_puaclms import PUACLMS, Canceller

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
