"""Trying known weights at other delays, which spares learning them again."""

from typing import NamedTuple

import numpy as np

from ...model.weights import Weights
from ..excerpt import Excerpt
from ..work import CALLS_NS, PASS_NS, Work
from .correlation import centred, correlate
from .fourier import power


class Slip(NamedTuple):
    delay: int
    residual: float  # the share of the desired signal's power that the weights leave there


def residuals(excerpt: Excerpt, weights: Weights, first: int, last: int) -> Work[np.ndarray]:
    """That share for each delay from first to last. The estimate is made once, and shifted."""
    d = yield from centred((yield from excerpt.desired()))
    start, stop = (
        at + excerpt.alignment.delay for at in (excerpt.start - last, excerpt.stop - first)
    )
    y = yield from centred((yield from excerpt.estimate(weights, start, stop)))
    (products,) = yield from correlate(y, [d], first - last, 0)
    sums = np.concatenate([[0], np.cumsum(power(y))])
    energies = (sums[d.size :] - sums[: -d.size])[::-1]
    yield 2 * CALLS_NS + 4 * PASS_NS * y.size
    return np.nan_to_num(1 + (energies - 2 * products.real) / power(d).sum(), nan=1)


def best(excerpt: Excerpt, weights: Weights, near: int, reach: int) -> Work[Slip]:
    """Within `reach` of a delay. Of equal ones, as a repeating reference gives, the nearest."""
    problem = excerpt.problem
    first, last = max(near - reach, problem.min_delay), min(near + reach, problem.max_delay)
    if first > last:
        return Slip(near, 1.0)
    shares = yield from residuals(excerpt.last(max(2048, 2 * problem.taps)), weights, first, last)
    delays = first + np.flatnonzero(shares <= shares.min() + 0.1 * abs(shares.min()))
    delay = int(delays[np.argmin(abs(delays - near))])
    return Slip(delay, float(shares[delay - first]))
