"""Least squares from lag products, a stretch at a time, forgetting when the channel changes.

A short filter's normal matrix is formed and factorised. A long one's is only multiplied with.
"""

import numpy as np
from numpy.linalg import LinAlgError

from ....fast.past import Alignment
from ....model.weights import Weights
from ...excerpt import Excerpt, Problem, Rows
from ...work import Work
from . import direct, iterative, noise
from .layout import Layout
from .sums import Fit, Running, Sums


def extend(excerpt: Excerpt, old: Sums, rows: Rows, kept: float | None) -> Work[Fit | None]:
    """Take in a stretch. `kept` is the share of the past to keep, or None to find that out."""
    error = np.nan_to_num(
        np.var(excerpt.error), nan=np.inf, posinf=np.inf
    )  # it may have overflowed
    problem, running = excerpt.problem, Running(excerpt.weights, float(error))
    try:
        if problem.is_short:
            result = yield from direct.extend(problem, old.short, rows, kept, running)
        else:
            result = yield from iterative.extend(problem, old.long, rows, kept, running)
    except LinAlgError:
        return None
    return result if result.weights.are_finite else None


def fit(excerpt: Excerpt, alignment: Alignment, rows: Rows) -> Work[Weights]:
    """Weights for these rows alone, quickly. The distortion counts only if it can show."""
    running = excerpt.weights.shifted(alignment.delays - excerpt.alignment.delays)
    is_distorted = excerpt.problem.nonlinear and 0 < excerpt.residual < 0.01
    problem = excerpt.problem._replace(nonlinear=is_distorted)
    if rows.usable.sum() < noise.BLOCK:
        return running
    try:
        if problem.is_short:
            weights = yield from direct.fit(problem, rows)
        else:
            weights = yield from iterative.fit(problem, rows, running)
    except LinAlgError:
        return running.zeroed()
    h, g = (np.hstack([w, 0 * w])[:, : running.h.shape[1]] for w in weights[:2])
    return weights._replace(h=h, g=g)


def are_consistent(problem: Problem, sums: Sums) -> bool:
    """Whether saved sums have the size that their main taps imply."""
    if not (own := sums.short or sums.long):
        return True
    if len(own.main) != problem.references or not all(0 <= x < problem.taps for x in own.main):
        return False
    layout = Layout(problem, own.main)
    if sums.long:
        return sums.long.lags.border.shape == (layout.size + 1 - layout.paired * layout.taps,) * 2
    return sums.short is not None and sums.short.gram.shape == (layout.size + 1,) * 2
