"""A short filter's fit, which grows a stretch at a time and forgets when the channel changes."""

from typing import NamedTuple

import numpy as np

from ....common.clicks import quantile
from ....model.terms import REACH
from ....model.weights import Weights
from ...excerpt import Problem, Rows
from ...work import CALLS_NS, PASS_NS, Work
from ..correlation import correlate
from ..fourier import power
from .convolution import convolution
from .equations import Solution, solve, with_evidence
from .layout import Layout

BLOCK = 32  # samples that share an estimate of the noise
OUTLIER = 4.0  # a block with this many times the usual error counts for less
CHANCE = 4.0  # Chow's statistic may exceed its mean by this factor, as it does under a wanted tone


class Sums(NamedTuple):
    """All that is kept of the past. Each row is weighted by its inverse noise variance."""

    main: int  # the tap that the distortion terms lie around
    gram: np.ndarray
    samples: float
    misfit: float  # of the best fit to them


class Fit(NamedTuple):
    weights: Weights
    sums: Sums
    changed: bool  # the channel has
    misadjustment: float  # the error that the weights add, over the noise
    noise: float  # its power in the last stretch


def fit(problem: Problem, rows: Rows) -> Work[Weights]:
    """Of one stretch, with a broad prior."""
    layout = Layout(problem, (yield from _main_tap(rows, problem.taps)) if problem.nonlinear else 0)
    gram, _, solution = yield from _robust_sums(layout, rows)
    return layout.weights(solution.unknowns, gram)


def extend(problem: Problem, old: Sums | None, rows: Rows, kept: float | None) -> Work[Fit]:
    """Take in a stretch. `kept` is the share of the past to keep, or None to find that out."""
    main = old.main if old else (yield from _main_tap(rows, problem.taps))
    layout = Layout(problem, main)
    gram, precision, broad = yield from _robust_sums(layout, rows)
    samples, change = float(precision.sum() / precision.max()), 0.0
    if old:
        both = yield from solve(joined := gram + old.gram * (1 if kept is None else kept))
        if kept is None:
            # Chow's test: if the channel has changed, one fit to both leaves more than one to each.
            excess = both.misfit - old.misfit - broad.misfit - CHANCE * layout.size
            change = max(0.0, excess) * (1 / samples + 1 / old.samples)
            # Keep so much of the past that it is as uncertain as the change is large.
            kept = 1 / (1 + old.samples * change / layout.size)
        gram, samples = gram + kept * old.gram if change else joined, samples + kept * old.samples
        yield CALLS_NS + 3 * PASS_NS * gram.size
        broad = (yield from solve(gram)) if change else both
    solution = yield from with_evidence(gram, broad, layout.groups)
    weights, sums = layout.weights(solution.unknowns, gram), Sums(main, gram, samples, broad.misfit)
    yield 10 * CALLS_NS * problem.nonlinear
    misadjustment = float(solution.determined.sum() / samples + change)
    return Fit(weights, sums, bool(change > 0), misadjustment, float(1 / precision.max()))


def _main_tap(rows: Rows, taps: int) -> Work[int]:
    """From the correlation: outside the reference's band the weights would say nothing."""
    u, d = rows.reference[REACH:], rows.desired
    sums = yield from correlate(u - u.mean(), [d - d.mean()], 1 - taps, 0)
    return int(np.argmax(abs(sums[0])))


def _robust_sums(layout: Layout, rows: Rows) -> Work[tuple[np.ndarray, np.ndarray, Solution]]:
    """The stretch's normal matrix, its rows' inverse noise variances, and a fit to it alone.

    Ordinary blocks count alike, and a burst, a click or a splice by the inverse of its power.
    """
    planes = yield from layout.planes(rows)
    x = yield from convolution(planes, layout.taps)
    count = int(rows.usable.sum())
    blocks = np.arange(count) * (count // BLOCK) // count
    level = max(float(np.var(rows.desired[rows.usable])), 1e-300)
    shares, noise, c = np.ones(count // BLOCK), 1e-6 * level, np.zeros(rows.usable.size)
    yield 3 * CALLS_NS + 4 * PASS_NS * count
    for last in False, False, False, True:
        c[rows.usable] = shares[blocks]
        gram = yield from layout.gram(planes, x, c)
        solution = yield from solve(gram / noise)
        error = (yield from layout.error(x, solution.unknowns))[rows.usable]
        unfitted = 1 - min(solution.determined.sum() / count, 0.5)
        powers = _closed(np.bincount(blocks, power(error)) / np.bincount(blocks) / unfitted)
        usual = max(float(quantile(powers, 0.25)), 1e-14 * level)
        better = np.minimum(OUTLIER * usual / np.maximum(powers, usual), 1)
        noise = max(float(np.mean(powers * better)), usual)
        yield 6 * CALLS_NS + 5 * PASS_NS * count
        if last or np.max(shares / better) < 2:
            break
        shares = better
    gram /= noise
    return gram, c / noise, (yield from solve(gram))


def _closed(noise: np.ndarray) -> np.ndarray:
    """With its short dips filled: where the reference has a burst, a fit absorbs the noise."""
    near = (np.arange(noise.size) + np.arange(-2, 3)[:, None]).clip(0, noise.size - 1)
    return noise[near].max(axis=0)[near].min(axis=0)
