"""The runs whose results were stored with each release. `release/record.py` stores them.

The stored files continue these very signals, so a case never changes once a release has it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from signals import G, H, band_limited, noise, through

SCORED = 2000  # samples at the end of each case, which must be cancelled
FLOOR = 0.003  # the noise, about 50 dB below the echo


@dataclass(frozen=True)
class Case:
    settings: dict
    lag: int  # of the echo
    saved_at: int  # the samples that came before the save
    real: bool = False
    coarse: bool = False  # rounded, so that the recent input in the stored files compresses
    carrier: float = 0  # cycles a sample
    ppm: float = 0
    fifth_order: float = 0  # distortion that only the `terms` can model
    change: tuple | None = None  # from this sample on, the echo has this lag and this response
    settling: int = 0  # samples after the save in which a search may finish
    least_db: float = 44  # the cancellation from then on


SEARCHING = {"taps": 16, "max_delay": 300}
FIXED = {"taps": 8, "delay": 20}
OFFSETS = {"taps": 16, "delay": 5, "carrier_offset": 0.01, "clock_offset": -60.0}
DISTORTED = {"taps": 8, "delay": 0, "nonlinear": True}
VOICE = {"taps": 320, "max_delay": 300, "sample_rate": 8000.0}

FIRST = {
    "automatic": Case(SEARCHING, 100, 5003),
    "negative": Case(SEARCHING, -40, 5003),
    "fixed": Case(FIXED | {"update_taps": 2, "schedule": "sequential"}, 21, 5003),
    "real": Case(SEARCHING | {"sample_rate": 8000.0}, 60, 5003, real=True),
    "nonlinear": Case(DISTORTED, 1, 12_003),
    "real-nonlinear": Case(DISTORTED, 1, 12_003, real=True),
    "plain": Case({"taps": 8, "plain": True, "mu": 0.02}, 0, 3003),
    "long": Case({"taps": 1024, "delay": 0}, 700, 40_003, real=True),
}
Coarse = partial(Case, coarse=True)
SECOND = {
    **{name: case for name, case in FIRST.items() if name not in ("nonlinear", "long")},
    "lms": Coarse(SEARCHING | {"method": "lms"}, 100, 6003),
    "periodic": Coarse(
        FIXED | {"method": "lms", "update_taps": 2, "schedule": "periodic"}, 21, 16_003
    ),
    "memory": Coarse(FIXED | {"memory": 5000}, 21, 6003),
    "audio": Coarse(VOICE, 60, 20_003, real=True),
    "wideband": Coarse({"taps": 160, "delay": 0, "sample_rate": 1e6}, 100, 16_003),
    "carrier": Coarse(SEARCHING | {"sample_rate": 1e6}, 100, 12_003, carrier=0.013),
    "two-radios": Coarse(SEARCHING, 100, 25_003, carrier=-0.002, ppm=40),
    "given-offsets": Coarse(OFFSETS, 10, 10_003, carrier=0.01, ppm=-60),
    "terms": Coarse(DISTORTED, 1, 14_003, fifth_order=0.005),
    "suppress": Coarse(VOICE | {"suppress": True}, 60, 20_003, real=True, least_db=55),
    # These are saved in the middle of a search.
    "before-the-delay": Coarse(SEARCHING, 280, 403, settling=20_000),
    "before-the-carrier": Coarse(SEARCHING, 100, 403, carrier=0.013, settling=30_000),
    "slipped": Coarse(SEARCHING, 100, 8403, change=(8100, 200, H), settling=20_000),
    "relearning": Coarse(
        VOICE, 60, 30_003, real=True, change=(20_000, 60, H + H[::-1] / 2), settling=30_000
    ),
}
CASES = FIRST | SECOND
RELEASES = {"f2d4cd8": FIRST, "5a279d7": SECOND}
PICKLED_CHANNELS = "automatic", "two-radios", "terms"

PARTIAL = {"taps": 8, "mu": 0.01, "update_taps": 2}
BARE_FILTERS = {  # the arguments of each pickled PUACLMS
    "f2d4cd8": {"puaclms": PARTIAL},
    "5a279d7": {
        "puaclms": PARTIAL,
        "puaclms-periodic": PARTIAL | {"schedule": "periodic", "seed": 3},
        "puaclms-options": PARTIAL
        | {"schedule": "stochastic", "seed": 5, "mu": 0.3, "normalized": True}
        | {"regularization": 2.0, "dc_tap": True, "leakage": 1e-3},
    },
}


def options(settings):
    """The same settings as words for `puaclms run`."""
    words = []
    for name, value in settings.items():
        words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return words


def resampled(x, ppm):
    """x as a receiver sees it whose clock is fast by `ppm`."""
    at = np.arange(x.size) / (1 + ppm * 1e-6)
    near = [np.floor(at).astype(int) + k for k in range(-15, 17)]
    return sum(x[i % x.size] * np.sinc(at - i) * np.cos(np.pi * (at - i) / 32) ** 2 for i in near)


def turned(x, carrier):
    """x, higher in frequency by `carrier` cycles a sample."""
    return x * np.exp(2j * np.pi * carrier * np.arange(x.size))


def rounded(x, step):
    return np.round(x / step) * step


def signals(case):
    """The reference and the desired signal, before and after the save."""
    u = (band_limited if case.ppm else noise)(case.saved_at + case.settling + SCORED)
    if case.coarse:
        u = rounded(u, 2**-7 if case.ppm else 2**-2)
    sent = u = u.real if case.real else u
    if case.settings.get("nonlinear"):
        sent = u - 0.05 * u * abs(u) ** 2 + case.fifth_order * u * abs(u) ** 4
    echo = through(sent, delay=case.lag)
    if case.change:
        start, lag, response = case.change
        echo[start:] = through(sent, response, G, lag)[start:]
    if case.ppm:
        echo = resampled(echo, case.ppm)
    if case.carrier:
        echo = turned(echo, case.carrier)
    d = echo + noise(u.size, 1, FLOOR) + 0.1 * ("plain" not in case.settings)
    if case.coarse:
        d = rounded(d, 2**-8)
    d = d.real.astype(np.float32) if case.real else d.astype(np.complex64)
    return (u[: case.saved_at], d[: case.saved_at]), (u[case.saved_at :], d[case.saved_at :])
