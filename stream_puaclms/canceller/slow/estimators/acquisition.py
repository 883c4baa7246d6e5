"""Finding a carrier offset that hides the echo from the search for the delay.

The product x[n]·conj(x[n − k]) does not turn with the carrier, so the two signals' products
suggest lags. At the right lag, d·conj(u) is a tone at the offset. A suggestion is believed only if
the signals then correlate.
"""

from typing import NamedTuple

import numpy as np

from ...common.clicks import excess
from ...fast.history import DESIRED, REFERENCE
from ..view import View
from .correlation import evidence

PRODUCT_LAG = 4  # k
SUGGESTIONS = 3
LONGEST = 16_384  # samples in which the tone is sought; a real carrier is not steady for longer
_AROUND = 256  # lags either side of a suggestion, which show what chance gives


class Find(NamedTuple):
    offset: float  # cycles a sample
    resolution: float  # likewise
    evidence: float


def _centred(signal: np.ndarray) -> np.ndarray:
    signal = signal / np.sqrt(excess(signal))
    return signal - signal.mean()


def suggest(view: View, start: int, first: int, last: int) -> list[int]:
    """The likeliest lags from first to last, whatever the offset, in the samples from start."""
    start = max(start, view.position - 2 * LONGEST)
    origin, stop = max(0, start - max(last, 0)), view.position
    u = view.streams.recall(REFERENCE, origin, stop + max(0, -view.delay))
    d = view.streams.history.recall(DESIRED, start, stop)
    products = (x[PRODUCT_LAG:] * x[:-PRODUCT_LAG].conj() for x in map(_centred, (u, d)))
    scores = evidence(next(products), next(products), first - start + origin, last - start + origin)
    lags = []
    for _ in range(SUGGESTIONS):
        lags.append(peak := int(np.argmax(scores)))
        scores[max(0, peak - 8) : peak + 9] = 0
    return [first + lag for lag in lags]


def offset_at(view: View, start: int, lag: int) -> Find:
    stop = view.position - max(0, min(view.delay, 0) - lag)  # the reference has come this far
    start = min(max(start, stop - LONGEST), stop - 64)
    u = _centred(view.streams.recall(REFERENCE, start - lag - _AROUND, stop - lag + _AROUND))
    d = _centred(view.streams.history.recall(DESIRED, start, stop))
    size, aligned = 4 << (d.size - 1).bit_length(), u[_AROUND:-_AROUND]
    tones = abs(np.fft.fft([d * aligned.conj(), d * aligned], size))  # I and Q may be exchanged
    row, peak = np.unravel_index(np.argmax(tones), tones.shape)
    below, top, above = tones[row, (peak + np.arange(-1, 2)) % size]
    between = (above - below) / (2 * (2 * top - above - below) or 1)
    offset = ((peak + between) / size + 0.5) % 1 - 0.5
    scores = evidence(u, d * np.exp(-2j * np.pi * offset * np.arange(d.size)), -2 * _AROUND, 0)
    return Find(float(offset), 1 / d.size, float(scores.max()))
