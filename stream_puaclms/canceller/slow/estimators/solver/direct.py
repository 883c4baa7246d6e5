"""A short filter's fit: its normal matrix is formed, with a weight for each row, and factorised."""

import numpy as np

from ....model.weights import Weights
from ...excerpt import Problem, Rows
from ...work import CALLS_NS, PASS_NS, Work
from . import noise
from .convolution import convolution
from .equations import Solution, solve, with_evidence
from .layout import Layout, main_taps
from .sums import Fit, GramSums, Running, Sums


def fit(problem: Problem, rows: Rows) -> Work[Weights]:
    """Of one stretch, with a broad prior."""
    main = (yield from main_taps(problem, rows)) if problem.nonlinear else (0,) * problem.references
    layout = Layout(problem, main)
    gram, _, solution = yield from _robust_sums(layout, rows)
    return layout.weights(solution.unknowns, gram)


def extend(
    problem: Problem, old: GramSums | None, rows: Rows, kept: float | None, running: Running
) -> Work[Fit]:
    layout = Layout(problem, old.main if old else (yield from main_taps(problem, rows)))
    gram, precision, broad = yield from _robust_sums(layout, rows)
    samples, change = float(precision.sum() / precision.max()), 0.0
    if old:
        both = yield from solve(joined := gram + old.gram * (1 if kept is None else kept))
        if kept is None:
            excess = both.misfit - old.misfit - broad.misfit
            change, kept = noise.change(excess, layout.size, old.samples, samples)
        gram, samples = gram + kept * old.gram if change else joined, samples + kept * old.samples
        yield CALLS_NS + 3 * PASS_NS * gram.size
        broad = (yield from solve(gram)) if change else both
    solution = yield from with_evidence(gram, broad, layout.groups, samples)
    held = np.append(-layout.unknowns(running.weights), 1)
    variance = gram[-1, -1].real - abs(gram[-2, -1]) ** 2 / gram[-2, -2].real * problem.has_dc
    fit = Fit(
        layout.weights(solution.unknowns, gram),
        Sums(short=GramSums(layout.main, samples, gram, broad.misfit)),
        changed=bool(change),
        misadjustment=float(solution.determined.sum() / samples + change),
        noise=float(1 / precision.max()),
        is_forgotten=noise.is_forgotten(
            np.vdot(held, gram @ held).real, max(broad.misfit, samples), variance, layout.size
        ),
    )
    yield 2 * CALLS_NS + 10 * CALLS_NS * problem.nonlinear
    return fit


def _robust_sums(layout: Layout, rows: Rows) -> Work[tuple[np.ndarray, np.ndarray, Solution]]:
    """The stretch's normal matrix, its rows' inverse noise variances, and a fit to it alone."""
    planes = yield from layout.planes(rows)
    x = yield from convolution(planes, layout.taps)
    count = int(rows.usable.sum())
    level, blocks = max(float(np.var(rows.desired[rows.usable])), 1e-300), noise.blocks(count)
    shares, power, c = np.ones(count // noise.BLOCK), 1e-6 * level, np.zeros(rows.usable.size)
    yield 3 * CALLS_NS + 4 * PASS_NS * count
    for last in False, False, False, True:
        c[rows.usable] = shares[blocks]
        gram = yield from layout.gram(planes, x, c)
        solution = yield from solve(gram / power)
        error = (yield from layout.error(x, solution.unknowns))[rows.usable]
        better, power = noise.shares(error, solution.determined.sum(), 1e-14 * level)
        yield 6 * CALLS_NS + 5 * PASS_NS * count
        if last or np.max(shares / better) < 2:
            break
        shares = better
    gram /= power
    return gram, c / power, (yield from solve(gram))
