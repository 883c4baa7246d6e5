"""A basis of the model that suits the reference. `model/basis.py` says what that is for."""

import numpy as np

from ...common.clicks import excess
from ...model.basis import Parameters
from ..excerpt import Excerpt, Problem
from ..work import CALLS_NS, PASS_NS, Work, slices
from .fourier import power

CUBIC_LEVEL = 0.3  # of the cubic regressor, relative to the linear one
WANDER = 3.0  # standard deviations of the mean that are left in the linear regressor
LOUDER = 2.0  # a gain is left alone until its reference has so many times the power
SLACK = 0.1  # scale and overlap are left alone while they are this close


def fit(
    excerpt: Excerpt, old: list[Parameters], centres: bool, levels: bool, cancelling: bool
) -> Work[list[Parameters]]:
    """What need not change is as in `old`.

    `centres` says that means may be removed, and `levels` that gains may be applied.
    """
    new, powers = [], []
    for path, parameters in zip(excerpt.paths, old, strict=True):
        u = yield from path.reference(excerpt.start, excerpt.stop)
        u = u[excess(u) == 1]
        yield 3 * CALLS_NS + 3 * PASS_NS * u.size
        fitted, level = yield from _fit_one(excerpt.problem, u, parameters, centres, cancelling)
        new.append(fitted)
        powers.append(level)
    return _levelled(new, powers) if levels else new


def _levelled(basis: list[Parameters], powers: list[float]) -> list[Parameters]:
    """Each reference is made as strong as the strongest. They count at their loudest so far."""
    loudest = [
        level if LOUDER * each.loudest < level < np.inf else each.loudest
        for each, level in zip(basis, powers, strict=True)
    ]
    return [
        each._replace(loudest=own, gain=min((max(loudest) / own) ** 0.5, 1e12) if own else 1.0)
        for each, own in zip(basis, loudest, strict=True)
    ]


def _fit_one(
    problem: Problem, u: np.ndarray, old: Parameters, centres: bool, cancelling: bool
) -> Work[tuple[Parameters, float]]:
    """And the reference's variance."""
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
            new = new._replace(gain=old.gain, loudest=old.loudest)
    return new if np.isfinite(new).all() else old, float(level)


def _steady_share(varying: np.ndarray, mean: complex, taps: int) -> float:
    """How much of a mean to remove. One that wanders, as an AM carrier does, is signal."""
    size = max(256, 4 * taps)
    if varying.size < 2 * size or not mean:
        return 1.0
    wander = varying[: varying.size // size * size].reshape(-1, size).mean(axis=1).std()
    return max(0.0, 1 - WANDER * float(wander) / abs(mean))
