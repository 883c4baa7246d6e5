"""Finding a carrier offset that hides the echo from the search for the delay.

The product x[n]·conj(x[n − k]) does not rotate with the carrier, so the two signals' products
suggest lags. At the right lag, d·conj(u) is a tone at the offset.
"""

from typing import NamedTuple

import numpy as np

from ...fast.past import phasors
from ..excerpt import Excerpt
from ..work import CALLS_NS, FFT_NS, PASS_NS, Work
from .correlation import centred, evidence, known_reference
from .fourier import power, power_of_two

PRODUCT_LAG = 4  # k
SUGGESTIONS = 3
STEADY = 16_384  # samples in which the tone is sought; a real carrier is not steady for longer
AROUND = 256  # lags either side of a suggestion, which show what chance gives


class Tone(NamedTuple):
    offset: float  # cycles a sample
    resolution: float  # likewise
    evidence: float


class Peak(NamedTuple):
    height: float  # over the mean of the product's spectrum
    frequency: float
    product: np.ndarray
    reference: np.ndarray
    desired: np.ndarray


def suggested_lags(excerpt: Excerpt, first: int, last: int) -> Work[list[int]]:
    """The likeliest lags from first to last, whatever the offset."""
    excerpt = excerpt.last(2 * STEADY)
    reference, lag = yield from known_reference(excerpt, first, last)
    desired = yield from excerpt.desired(excerpt.alignment.with_carrier(0))
    products = []
    for signal in reference, desired:
        x = yield from centred(signal)
        products.append(x[PRODUCT_LAG:] * x[:-PRODUCT_LAG].conj())
        yield 2 * PASS_NS * x.size
    if not products[0].size:
        return []
    scores = yield from evidence(products[0], products[1], first - lag, last - lag)
    lags = []
    for _ in range(SUGGESTIONS):
        lags.append(peak := int(np.argmax(scores)))
        scores[max(0, peak - 8) : peak + 9] = 0
    yield CALLS_NS + PASS_NS * scores.size
    return [first + lag for lag in lags]


def strongest_tone(excerpt: Excerpt, lags: list[int]) -> Work[Tone]:
    """In d·conj(u), at the lag where it stands out the most."""
    peaks = []
    for lag in dict.fromkeys(lags):
        peaks.append((yield from _peak(excerpt, lag)))
    _, coarse, product, u, d = max(peaks, key=lambda peak: peak.height)
    offset = (coarse + fine_frequency(product * _turning(-coarse, d.size)) + 0.5) % 1 - 0.5
    d = d * _turning(-offset, d.size)
    yield 5 * CALLS_NS + 2 * FFT_NS * d.size
    scores = yield from evidence(u, d, -2 * AROUND, 0)
    return Tone(float(offset), 1 / d.size, float(scores.max()))


def _peak(excerpt: Excerpt, lag: int) -> Work[Peak]:
    stop = min(
        excerpt.stop, excerpt.past.raw_references.stop + lag
    )  # the reference has come so far
    start = min(max(excerpt.start, stop - STEADY), stop - 64)
    u = yield from excerpt.reference(start - AROUND, stop + AROUND, excerpt.alignment.at(lag))
    u = yield from centred(u)
    d = yield from centred(excerpt.past.raw_desired.read(start, stop))
    size, aligned, peaks = power_of_two(d.size), u[AROUND:-AROUND], []
    for product in d * aligned.conj(), d * aligned:  # I and Q may be exchanged
        spectrum = power(np.fft.fft(product, size))
        height = spectrum.max() / (spectrum.mean() or 1)
        peaks.append(Peak(height, int(np.argmax(spectrum)) / size, product, u, d))
        yield CALLS_NS + 2 * FFT_NS * size
    return max(peaks, key=lambda peak: peak.height)


def _turning(offset: float, count: int) -> np.ndarray:
    cycles = offset * np.arange(count)
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))


def fine_frequency(tone: np.ndarray) -> float:
    """The frequency of a tone that is within a bin of 0, from the sums of 32 blocks."""
    step, points = tone.size // 32, 1024
    spectrum = abs(np.fft.fft(tone[: 32 * step].reshape(32, step).sum(axis=1), points))
    peak = int(np.argmax(spectrum))
    below, top, above = spectrum[(peak + np.arange(-1, 2)) % points]
    between = (above - below) / (2 * (2 * top - above - below) or 1)
    return (((peak + between) / points + 0.5) % 1 - 0.5) / step
