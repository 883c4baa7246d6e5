"""Least squares: by factorising the normal matrix of a short filter, and by iterating on a long one."""

import numpy as np

from ....fast.past import Alignment
from ....model.weights import Weights
from ...excerpt import Excerpt, Rows
from ...work import Work
from . import dense, iterative


def fit(excerpt: Excerpt, alignment: Alignment, rows: Rows) -> Work[Weights]:
    """Weights for these rows alone, quickly. The distortion counts only if there is some already."""
    problem = excerpt.problem
    if not problem.dense:
        start = excerpt.weights.shifted(alignment.delay - excerpt.alignment.delay)
        return (yield from iterative.improve(start, rows, problem.has_dc))
    problem = problem._replace(
        nonlinear=excerpt.weights.terms is not None and excerpt.residual < 0.1
    )
    try:
        weights = yield from dense.fit(problem, rows)
    except np.linalg.LinAlgError:
        return excerpt.weights.zeroed()
    branches = len(excerpt.weights.h)
    h, g = (np.concatenate([w, 0 * w])[:branches] for w in weights[:2])
    return weights._replace(h=h, g=g)
