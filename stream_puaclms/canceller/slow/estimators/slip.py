"""Trying known weights at other delays, which spares learning them again."""

from typing import NamedTuple

import numpy as np

from ...model.weights import Weights
from ..excerpt import Excerpt
from ..work import CALLS_NS, PASS_NS, Work
from .correlation import centred, correlate
from .fourier import power

FEWEST = 512  # samples that a verdict rests on


class Slip(NamedTuple):
    delay: int
    residual: float  # the share of the desired signal's power that the weights leave there


def residuals(excerpt: Excerpt, weights: Weights, first: int, last: int) -> Work[np.ndarray]:
    """That share for each delay from first to last. The estimate is made once, and shifted."""
    start, stop = (
        at + excerpt.alignment.delay for at in (excerpt.start - last, excerpt.stop - first)
    )
    estimate = yield from excerpt.estimate(weights, start, stop)
    # At a negative delay the reference of the last samples has not come, so they are left out.
    known = excerpt.past.raw_references.stop - excerpt.start + np.arange(first, last + 1)
    known += min(excerpt.alignment.spread)
    return (yield from mismatch((yield from excerpt.desired()), estimate, known))


def mismatch(signal: np.ndarray, longer: np.ndarray, known: np.ndarray) -> Work[np.ndarray]:
    """The share of a signal that is left by each stretch of a longer one, the latest first.

    Of each stretch, only the first `known` samples are not zero.
    """
    d, y = (yield from centred(signal)), (yield from centred(longer))
    (products,) = yield from correlate(y, [d], d.size - y.size, 0)
    sums = np.concatenate([[0], np.cumsum(power(y))])
    energies = (sums[d.size :] - sums[: -d.size])[::-1]
    whole = np.cumsum(power(d))[known.clip(min(FEWEST, d.size), d.size) - 1]
    yield 3 * CALLS_NS + 6 * PASS_NS * y.size
    return np.nan_to_num(1 + (energies - 2 * products.real) / whole, nan=1)


def best(excerpt: Excerpt, weights: Weights, near: int, reach: int) -> Work[Slip]:
    """Within `reach` of a delay. Of equal ones, as a repeating reference gives, the nearest."""
    problem, spread = excerpt.problem, excerpt.alignment.spread
    first = max(near - reach, problem.min_delay - min(spread))
    last = min(near + reach, problem.max_delay - max(spread))
    if first > last:
        return Slip(near, 1.0)
    span = max(2048, 2 * problem.taps) + max(-near - min(spread), 0)
    shares = yield from residuals(excerpt.last(span), weights, first, last)
    delays = first + np.flatnonzero(shares <= shares.min() + 0.1 * abs(shares.min()))
    delay = int(delays[np.argmin(abs(delays - near))])
    return Slip(delay, float(shares[delay - first]))
