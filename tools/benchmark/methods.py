"""What the solver and the synchroniser cost at 32 taps, and a long run on two clocks."""

import resource
import time
from typing import Any

import numpy as np

from stream_puaclms import PUACLMS, Canceller

from ..report import table, versus
from .timing import signals

CHUNK, PERIOD = 4096, 1_000_000
ROUND, SETTLING = 2**21, 2**23  # samples. A round is long, so that rare work is counted too.


class Link:
    """An endless stream, 50 dB above its noise. The signals loop, each on its own clock."""

    def __init__(self, carrier: float = 0, ppm: int = 0, distortion: float = 0) -> None:
        heard, frequency = PERIOD + ppm, np.fft.fftfreq(PERIOD)
        u = np.fft.ifft(np.fft.fft(signals(PERIOD)[0]) * (abs(frequency) < 0.3) / 0.6**0.5)
        sent = u + 0.04 * u.conj() - distortion * u * abs(u) ** 2
        air = np.fft.fft(0.8 * np.roll(sent, 700) + 0.3j * np.roll(sent, 703))
        d = np.fft.ifft(np.insert(air, [PERIOD // 2] * ppm, 0))
        d *= np.exp(2j * np.pi * round(carrier * heard) / heard * np.arange(heard))
        d += 0.03 * d.conj() + 0.1 + d.std() * 10**-2.5 * signals(heard)[0][::-1]
        self._loops = [np.r_[x, x[:CHUNK]].astype(np.complex64) for x in (u, d)]

    def feed(self, canceller: Canceller | PUACLMS, count: int) -> float:
        """Returns the samples a second."""
        (u, d), first, start = self._loops, canceller.position, time.perf_counter()
        for at in range(first, first + count, CHUNK):
            i, j = at % (u.size - CHUNK), at % (d.size - CHUNK)
            canceller.process(u[i : i + CHUNK], d[j : j + CHUNK])
        return count / (time.perf_counter() - start)


def _rates(rounds: int) -> dict[str, np.ndarray]:
    one = Link()
    cases: dict[str, tuple[Link, dict[str, Any]]] = {
        "defaults": (one, {}),
        "full": (one, {"update_taps": 32}),
        "lms": (one, {"method": "lms"}),
        "unsynchronised": (one, {"carrier_offset": 0, "clock_offset": 0}),
        "nonlinear": (Link(distortion=0.02), {"nonlinear": True}),
        "tracking": (Link(0.013, 40), {}),
    }
    running = {name: (link, Canceller(**settings)) for name, (link, settings) in cases.items()}
    for link, canceller in running.values():
        link.feed(canceller, SETTLING)
        assert canceller.status()["cancellation_db"] > 48
    running["bare"] = one, PUACLMS(32, 1e-4)
    rates = [[link.feed(each, ROUND) for link, each in running.values()] for _ in range(rounds)]
    return dict(zip(running, np.transpose(rates), strict=True))


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _long_run(samples: int) -> str:
    link, canceller, depths, peaks = Link(0.013, 40), Canceller(), [], []
    link.feed(canceller, 256 * CHUNK)
    canceller.events()
    while canceller.position < samples:
        link.feed(canceller, 2 * CHUNK)
        depths.append(canceller.status()["cancellation_db"])
        peaks += [_megabytes()] * (len(depths) == 1)
    return (
        f"Over {canceller.position:,} samples with a carrier offset of 1.3% and a clock offset of "
        f"40 ppm, the delay walked to {canceller.delay:,}. The first and the last million samples "
        f"were cancelled by {np.mean(depths[:122]):.1f} and {np.mean(depths[-122:]):.1f} dB, and "
        f"the worst 8192 by {min(depths):.1f} dB. Events: {len(canceller.events())}. "
        f"The peak memory grew by {_megabytes() - peaks[0]:.0f} MB."
    )


def report(rounds: int, samples: int = 10**9) -> str:
    rates = _rates(rounds)
    rows = []
    for label, name, base, target in [
        ("the defaults, over the bare full update", "defaults", "bare", 1.5),
        ("`--nonlinear`, over the same", "nonlinear", "bare", 0.45),
        ("tracking both offsets, over the same", "tracking", "bare", 0.4),
        ("`--update-taps 32`, which never rests, over `lms`", "full", "lms", 0.9),
        ("watching for offsets that are not there, over both set to 0",
         "defaults", "unsynchronised", 0.95),
    ]:  # fmt: skip
        # Means of the times, since a median would leave out the rounds with a solve or a look.
        ratio = np.mean(1 / rates[base]) / np.mean(1 / rates[name])
        shown = versus(ratio, target, "×", 2)
        rows.append([label, f"{1e-6 / np.mean(1 / rates[name]):.1f}", shown])
    return (
        f"{table(['32 taps', 'Million samples a second', 'Ratio'], rows)}\n\n{_long_run(samples)}"
    )
