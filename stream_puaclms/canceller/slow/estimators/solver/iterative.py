"""A long filter's fit: its sums are lag products, and conjugate gradients solve them.

Lag products give every row the same weight. So a click or an unusable row gets the output
of the weights so far, and a stretch that holds a burst and little else is left out.
"""

import numpy as np

from ....common.clicks import excess
from ....fast.frames import POOR, SUDDEN
from ....model.weights import Weights
from ...excerpt import Problem, Rows
from ...work import CALLS_NS, PASS_NS, PRODUCT_NS, Work, slices
from . import gradients, noise
from .convolution import Convolution, convolution
from .lags import Lags, joined
from .layout import Layout, main_taps
from .sums import Fit, LagSums, Running, Sums

LONGEST_CLICK = 256  # samples; a longer swell may be an echo that is yet to be learnt
CREEP = 1.5  # of the noise that is taken as usual, for each stretch that is left out


def fit(problem: Problem, rows: Rows, start: Weights) -> Work[Weights]:
    """Of one stretch. What it says nothing about stays as in `start`."""
    rows = rows.cut(int(np.argmax(rows.usable)), rows.usable.size)
    layout = Layout(problem, (yield from main_taps(problem, rows)))
    held = _planes_of(layout, start)
    new, means = yield from _products(layout, rows, None, held)
    sums = yield from _afresh(layout, new, means, int(rows.usable.sum()), held)
    return _weights(layout, sums.best, means)


def extend(
    problem: Problem, old: LagSums | None, rows: Rows, kept: float | None, running: Running
) -> Work[Fit]:
    rows = rows.cut(int(np.argmax(rows.usable)), rows.usable.size)
    layout = Layout(problem, old.main if old else (yield from main_taps(problem, rows)))
    held, count = _planes_of(layout, running.weights), int(rows.usable.sum())
    new, means = yield from _products(layout, rows, old, old.best.weights if old else held)
    louder = _louder(layout, rows, new, count, old) if old else np.inf
    was_hiss = old and louder > SUDDEN and old.best.misfit > POOR * old.lags.border[-1, -1].real
    if not old or was_hiss:  # weights that were learnt from hiss would stay outside the band
        alone = yield from _afresh(layout, new, means, count, 0 * held if was_hiss else held)
        return (yield from _fit(layout, alone, held))

    share = 1.0 if kept is None else kept
    lags = yield from joined(old.lags, new, share, old.best.weights)
    samples = count + share * old.samples
    best = yield from gradients.solve(lags, old.best.weights, old.centre, samples)
    both = old._replace(samples=samples, lags=lags, best=best, noise=best.misfit / samples)
    added = best.misfit - share * old.best.misfit
    # What is small beside the running filter's error is no news, whatever the noise.
    if added <= count * np.clip(2 * old.noise, running.error / noise.OUTLIER, 2 * running.error):
        return (yield from _fit(layout, both, held))

    alone = yield from _afresh(layout, new, means, count, held)
    surplus = (added - alone.best.misfit) / alone.noise
    if kept is None and noise.change(surplus, layout.size, old.samples, count)[0]:
        error = yield from rows.error(_weights(layout, old.best, means))
        first = noise.onset(error, old.noise)  # the rows before it were of the old channel
        if first and rows.usable[first:].sum() >= noise.BLOCK:
            rows = rows.cut(first, error.size)
            new, means = yield from _products(layout, rows, None, alone.best.weights)
            alone = yield from _afresh(layout, new, means, int(rows.usable.sum()), held)
        return (yield from _fit(layout, alone, held))._replace(changed=True)
    if alone.noise > noise.OUTLIER * old.noise * max(louder, 1) and added < 2 * count * alone.noise:
        without = old._replace(noise=CREEP * old.noise)
        return (yield from _fit(layout, without, held))._replace(left_out=True)
    return (yield from _fit(layout, both, held))


def _louder(layout: Layout, rows: Rows, new: Lags, count: int, old: LagSums) -> float:
    """The references' power over what it was."""
    now, before = (rows.level(each.energies[layout.linear]) for each in (new, old.lags))
    return float(now / count / (before / old.samples))


def _afresh(
    layout: Layout, new: Lags, means: np.ndarray, count: int, held: np.ndarray
) -> Work[LagSums]:
    """Of the past, only the running filter's weights are kept."""
    lags = yield from joined(None, new, 0, held)
    best = yield from gradients.solve(lags, held, held, count)
    power = best.misfit / (count - min(layout.size, count / 2))
    return LagSums(layout.main, count, lags, means, held, best, power)


def _fit(layout: Layout, sums: LagSums, held: np.ndarray) -> Work[Fit]:
    left, energy = yield from gradients.misfit(sums.lags, held)
    is_forgotten = noise.is_forgotten(left, sums.best.misfit, energy, layout.size * sums.noise)
    return Fit(
        _weights(layout, sums.best, sums.means),
        Sums(long=sums),
        misadjustment=layout.size / sums.samples,
        noise=sums.noise,
        is_forgotten=is_forgotten and sums.samples > 2 * layout.size,
    )


def _planes_of(layout: Layout, weights: Weights) -> np.ndarray:
    own = layout.unknowns(weights)[: layout.paired * layout.taps].reshape(-1, layout.taps)
    return own.astype(complex) if layout.iq else own.real.astype(float)


def _weights(layout: Layout, solution: gradients.Solution, means: np.ndarray) -> Weights:
    weights = layout.weights(np.append(solution.weights, solution.others))
    return weights._replace(dc=complex(weights.dc - (means * solution.weights).sum()))


def _products(
    layout: Layout, rows: Rows, past: LagSums | None, start: np.ndarray
) -> Work[tuple[Lags, np.ndarray]]:
    """Of these rows, and the means that were taken off the planes."""
    taps, count, everything = layout.taps, rows.desired.size, (yield from layout.planes(rows))
    planes = everything[: layout.paired]
    means = past.means if past else planes.mean(axis=1, keepdims=True) * layout.has_dc
    planes -= means
    head, tail = planes[:, : taps - 1], planes[:, count:]
    # Under a clock offset the same samples are interpolated a little differently each time.
    if past and np.linalg.norm(head - past.lags.tail) < 0.03 * np.linalg.norm(head):
        head[:] = past.lags.tail
    yield 3 * CALLS_NS + 2 * PASS_NS * planes.size
    x = yield from convolution(planes, taps)
    border = [*layout.border(everything), (yield from _desired(rows, x, start, layout.has_dc))]
    products = yield from x.lag_products([*planes[:, taps - 1 :], *border])
    gram = np.zeros((len(border), len(border)), products.dtype)
    for part, cost in slices(count, len(border) * (PASS_NS + len(border) * PRODUCT_NS)):
        columns = np.array([column[part] for column in border])
        gram += columns.conj() @ columns.T
        yield cost
    own, cross = np.split(products, [len(planes)])
    return Lags(own, cross, gram, head.copy(), tail.copy()), means


def _desired(rows: Rows, x: Convolution, weights: np.ndarray, has_dc: bool) -> Work[np.ndarray]:
    """With the output of these weights in place of what is unusable, or a click."""
    clicks = excess(rows.desired) > 1
    known = rows.usable & ~clicks if clicks.sum() <= LONGEST_CLICK else rows.usable
    yield 2 * CALLS_NS + 2 * PASS_NS * known.size
    if known.all() or not known.any():
        return rows.desired
    estimate = yield from x.apply(weights)
    estimate += (rows.desired - estimate)[known].mean() * has_dc
    yield CALLS_NS + 3 * PASS_NS * known.size
    return np.where(known, rows.desired, estimate)
