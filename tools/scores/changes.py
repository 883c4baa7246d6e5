"""How soon the cancellation returns after the echo path changes during real speech.

The figure is the *shortfall*: the error in the third second of speech after the change, over the
error there of a canceller that has had the new path all along.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal

from ..report import table
from .measures import cancel, power
from .recordings import ROOM_SETTINGS, talk

Random = np.random.Generator

VOICES = ("echo", "speaker", "call-a", "call-b", "call-c", "call-d")
RATE, TAPS = ROOM_SETTINGS["sample_rate"], ROOM_SETTINGS["taps"]
LAG, LENGTH = 400, 1600  # samples before a simulated response, and in it
STRETCH = 320  # samples: 20 ms
PAUSE = 0.01  # a stretch with less than this share of the mean power is not speech
TARGET_DB = 3.0


class Change(NamedTuple):
    """The microphone hears `before`, and from sample `at` on `after`."""

    reference: np.ndarray
    before: np.ndarray
    after: np.ndarray
    at: int

    @property
    def judged(self) -> slice:
        """The third second of speech after the change."""
        spoken = _spoken(self.reference)
        return slice(*np.searchsorted(spoken, spoken[self.at] + RATE * np.array([2, 3])))


def _spoken(reference: np.ndarray) -> np.ndarray:
    """The samples of speech so far."""
    level = signal.fftconvolve(reference.astype(float) ** 2, np.ones(STRETCH) / STRETCH, "same")
    return np.cumsum(level > PAUSE * level.mean())


def _moment(reference: np.ndarray, random: Random) -> int:
    """Late, so that the filter has converged, but with three seconds of speech to come."""
    spoken = _spoken(reference)
    return int(np.searchsorted(spoken, spoken[-1] - RATE * random.uniform(3, 3.5)))


def _response(random: Random) -> np.ndarray:
    """A direct path, and reverberation that falls by 60 dB in 0.15 to 0.4 s."""
    decay = np.log(1000) / (RATE * random.uniform(0.15, 0.4))
    h = random.normal(size=LENGTH) * np.exp(-decay * np.arange(LENGTH))
    h[0] = np.linalg.norm(h) * random.uniform(0.3, 1.5)
    return np.pad(h / np.linalg.norm(h), (LAG + (late := random.integers(40)), 40 - late))


PATHS: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "a new path": lambda h, random: _response(random),
    "a reflection, 10 dB down": lambda h, random: h + 10**-0.5 * _response(random),
    "6 dB louder or softer": lambda h, random: h * random.choice([0.5, 2]),
}
MICROPHONES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "real room, 3 samples later": lambda d: np.pad(d, (3, 0))[: d.size],
    "real room, negated": np.negative,
}


def changes(folder: Path, kind: str, seeds: int = 3) -> Iterator[Change]:
    """Simulated paths have white noise 20 to 40 dB below the echo."""
    for voice, name in enumerate(VOICES):
        u, d, _ = talk(folder, name)
        for seed in range(seeds):
            random = np.random.default_rng([voice, seed])
            at = _moment(u, random)
            if kind in MICROPHONES:
                yield Change(u, MICROPHONES[kind](d), d, at)
                continue
            h = _response(random)
            old, new = (signal.fftconvolve(u, x)[: u.size] for x in (h, PATHS[kind](h, random)))
            noise = random.normal(size=u.size) * old.std() * 10 ** -(1 + seed % 3 / 2)
            yield Change(u, old + noise, new + noise, at)


def _least_squares(change: Change, delay: int) -> np.ndarray:
    """The error of the best fixed filter for the two seconds, with the best of five ridges."""
    u, d = np.pad(change.reference.astype(float), (delay + TAPS, 0)), change.after
    start, stop = change.at, change.judged.start
    x, gram = u[start + 1 : stop + TAPS], np.zeros((TAPS, TAPS))
    gram[0] = signal.correlate(x, x[TAPS - 1 :], "valid")[::-1]
    first, last = x[: TAPS - 1][::-1], x[:-TAPS:-1]
    for i in range(TAPS - 1):  # a later tap sees one sample more at the start, and one less
        gram[i + 1, i + 1 :] = gram[i, i:-1] + first[i] * first[i:] - last[i] * last[i:]
    cross = signal.correlate(x, d[start:stop], "valid")[::-1]
    ridges = np.eye(TAPS) * gram[0, 0]
    fits = (linalg.cho_solve(linalg.cho_factor(gram + ridges / 10**k), cross) for k in range(1, 6))
    errors = ((d - signal.fftconvolve(u, h)[TAPS : TAPS + d.size])[change.judged] for h in fits)
    return min(errors, key=power)


def shortfalls(change: Change, **settings: Any) -> np.ndarray:
    """In dB: after the change, after a cold start at that moment, and of least squares."""
    (u, before, after, at), judged, settings = change, change.judged, ROOM_SETTINGS | settings
    settled = cancel(u, after, **settings)
    errors = (
        cancel(u, np.r_[before[:at], after[at:]], **settings).error[judged],
        np.r_[after[:at], cancel(u[at:], after[at:], **settings).error][judged],
        _least_squares(change, max(settled.canceller.delay, 0)),
    )
    return 10 * np.log10([power(error) / power(settled.error[judged]) for error in errors])


def recovery(folder: Path) -> str:
    rows = []
    for kind in *PATHS, *MICROPHONES:
        figures = np.array([shortfalls(change) for change in changes(folder, kind)]).T
        within = f"{np.sum(figures[0] <= TARGET_DB)} of {figures[0].size}"
        rows.append([kind, within, *(f"{np.median(x):.1f}; {x.max():.1f}" for x in figures)])
    head = ["Change", "Within 3 dB", "Shortfall: median; worst", "Cold start", "Least squares"]
    return table(head, rows)
