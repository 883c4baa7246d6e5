"""A basis of the model that suits the reference. `model/basis.py` says what that is for."""

import numpy as np

from ...common.clicks import excess
from ...model.basis import Parameters
from ..excerpt import Excerpt
from ..work import CALLS_NS, PASS_NS, Work, slices
from .fourier import power

CUBIC_LEVEL = 0.3  # of the cubic regressor, relative to the linear one
WANDER = 3.0  # standard deviations of the mean that are left in the linear regressor
SLACK = 0.1  # scale and overlap are left alone while they are this close


def fit(excerpt: Excerpt, old: Parameters, centres: bool, cancelling: bool) -> Work[Parameters]:
    """What need not change is as in `old`. `centres` says that means may be removed."""
    u = yield from excerpt.reference(excerpt.start, excerpt.stop)
    u, problem = u[excess(u) == 1], excerpt.problem
    yield 3 * CALLS_NS + 3 * PASS_NS * u.size
    x = np.array([u, u * power(u)] if problem.nonlinear else [u])
    means = x.mean(axis=1)
    yield 2 * CALLS_NS + 2 * PASS_NS * x.size
    products = np.zeros((len(x), len(x)))
    for part, cost in slices(u.size, 3 * PASS_NS * len(x)):
        x[:, part] -= means[:, None]
        products += (x[:, part].conj() @ x[:, part].T).real / u.size
        yield cost
    means *= centres and _steady_share(x[0], means[0], problem.taps)
    level, new = products[0, 0], old
    # A mean adds a mode of `taps` times its power. Chance alone adds power / samples to it.
    if is_stale := abs(means[0] - old.mean) ** 2 > level * max(1 / problem.taps, 9 / u.size):
        new = old._replace(mean=complex(means[0]))
    # Fitted to a pause, the cubic branch would be enormous when the signal returns.
    if problem.nonlinear and level > 0 and (cancelling or level > old.power / 2):
        overlap = products[0, 1] / level
        # A constant envelope leaves nothing of the branch; the 1.01 keeps its scale finite.
        scale = CUBIC_LEVEL * np.sqrt(level / (1.01 * products[1, 1] - overlap**2 * level))
        if is_stale or abs(old.overlap / overlap - 1) + abs(old.scale / scale - 1) > SLACK:
            cubic_mean = complex(means[1] - overlap * means[0])
            new = Parameters(new.mean, cubic_mean, float(overlap), float(scale), float(level))
    return new if np.isfinite(new).all() else old


def _steady_share(varying: np.ndarray, mean: complex, taps: int) -> float:
    """How much of a mean to remove. One that wanders, as an AM carrier does, is signal."""
    size = max(256, 4 * taps)
    if varying.size < 2 * size or not mean:
        return 1.0
    wander = varying[: varying.size // size * size].reshape(-1, size).mean(axis=1).std()
    return max(0.0, 1 - WANDER * float(wander) / abs(mean))
