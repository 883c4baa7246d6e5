"""The filter on one core: against the core's limit, against itself and against its peers."""

from itertools import cycle
from typing import Any

import numpy as np

from stream_puaclms import PUACLMS, Canceller
from stream_puaclms._checks import SCHEDULES

from .timing import Work, interleave, peak, signals

SIZES = (16, 32, 64, 256, 1024, 4096)
CHUNK = 4096
CHUNKS = (1, 16, 256, 4096, 65_536)


def feeding(f: Any, chunk: int = CHUNK, level: float = 1, real: bool = False) -> Work:
    u, d = (
        np.ascontiguousarray(x.real if real else x) * np.float32(level)
        for x in signals(max(chunk, min(2**16, 64 * chunk)))
    )
    chunks = cycle(zip(u.reshape(-1, chunk), d.reshape(-1, chunk), strict=True))
    return lambda: f.process(*next(chunks))[1].size


def converged(canceller: Canceller) -> Work:
    work = feeding(canceller)
    while canceller.position < 2**21:
        work()
    assert canceller.status()["cancellation_db"] > 40
    return work


def default_method(taps: int) -> str:
    return Canceller(taps, dtype=np.complex64).status()["method"]


def over_sizes(rounds: int, with_peers: bool) -> dict[int, dict[str, np.ndarray]]:
    results = {}
    for taps in SIZES:
        mu = 0.1 / taps
        contenders = {"peak": peak, "full": feeding(PUACLMS(taps, mu))}
        for schedule in SCHEDULES:
            contenders[schedule] = feeding(PUACLMS(taps, mu, taps // 8, schedule))
        contenders["canceller"] = converged(Canceller(taps))
        contenders["real"] = feeding(PUACLMS(taps, mu, dtype=np.float32), real=True)
        if with_peers:
            from . import peers

            contenders |= {
                "liquid": peers.liquid(taps),
                "gnuradio": peers.gnuradio(taps),
                "padasip": peers.padasip_lms(taps),
            }
        results[taps] = interleave(contenders, rounds)
    return results


def over_chunks(rounds: int, taps: int = 64) -> dict[Any, np.ndarray]:
    return interleave(
        {chunk: feeding(PUACLMS(taps, 0.1 / taps), chunk) for chunk in CHUNKS}, rounds
    )


def over_subsets(rounds: int, taps: int = 1024) -> dict[Any, np.ndarray]:
    contenders = {
        taps // n: feeding(PUACLMS(taps, 0.1 / taps, taps // n, "stochastic"))
        for n in (1, 2, 4, 8, 16, 64)
    }
    frozen = PUACLMS(taps, 0.1 / taps)
    frozen.frozen = True
    return interleave(contenders | {0: feeding(frozen)}, rounds)


def over_levels(rounds: int, taps: int = 64) -> dict[Any, np.ndarray]:
    levels = {"usual": 1, "silence": 0, "denormal products": 1e-21, "denormal samples": 1e-41}
    return interleave(
        {name: feeding(PUACLMS(taps, 0.1 / taps), level=level) for name, level in levels.items()},
        rounds,
    )


def drift(samples: int = 10**9) -> float:
    """The largest difference from a double-precision filter that starts after these samples."""
    (u, d), f = signals(2**16), PUACLMS(32, 0.003, 8)
    for _ in range(-(-samples // u.size)):
        f.process(u, d)
    fresh = PUACLMS(32, 0.003, 8, dtype=np.complex128, initial=(f.h, f.g))
    fresh.frozen = True
    fresh.process(u[-32:], d[-32:])
    fresh.frozen = False
    return float(abs(f.process(u, d)[1] - fresh.process(u, d)[1]).max())
