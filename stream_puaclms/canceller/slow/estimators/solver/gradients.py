"""Solving a long filter's normal equations by conjugate gradients.

With σ² the noise and p the prior variance of each weight, they lower

    |d − Xw|² + σ² · Σ |w[k] − centre[k]|² / p[k]

So what the samples say nothing about stays at the centre. The border's few unknowns are eliminated
exactly. The preconditioner is the inverse of the planes' cross-spectrum, through a triangle of
lags.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...work import CALLS_NS, PASS_NS, Work, slices
from ..fourier import power
from .lags import Lags, cross_spectra, matrix

ITERATIONS = 24  # at most; the next look goes on from where this one stops
SETTLED = 0.01  # of the error that noise puts into the weights: an iteration must gain this much
FLOOR, UNEXPLAINED = 0.03, 0.3  # in p: shares of its mean, and of weights that would give the error
DOUBT = 0.02  # of the weights' energy: where the reference is weak, a small error can hide so much


class Solution(NamedTuple):
    weights: np.ndarray  # [plane, tap]
    others: np.ndarray  # the border's unknowns
    misfit: float  # the error's energy


class _Reduced(NamedTuple):
    """The equations of the planes' weights, with the border's at their best for any of those."""

    times: Callable[[np.ndarray], Work[np.ndarray]]
    right: np.ndarray
    energy: float
    others: Callable[[np.ndarray], np.ndarray]

    def residual(self, weights: np.ndarray) -> Work[tuple[np.ndarray, float]]:
        """Xᴴe and eᴴe."""
        gradient = self.right - (yield from self.times(weights))
        return gradient, self.misfit(weights, gradient)

    def misfit(self, weights: np.ndarray, gradient: np.ndarray) -> float:
        error = self.energy - np.vdot(weights, self.right + gradient).real
        return max(float(error), 1e-14 * self.energy)


def misfit(lags: Lags, weights: np.ndarray) -> Work[tuple[float, float]]:
    """What these weights leave, and what none would."""
    equations = yield from _reduced(lags)
    return (yield from equations.residual(weights))[1], equations.energy


def solve(lags: Lags, start: np.ndarray, centre: np.ndarray, samples: float) -> Work[Solution]:
    """The error of the start stands for the noise, so a poor start calls for a second round."""
    equations, w = (yield from _reduced(lags)), start
    gradient, error = yield from equations.residual(w)
    if not error <= equations.energy:  # worse than no weights at all
        w, gradient, error = np.zeros_like(w), equations.right.copy(), equations.energy
    energies, before = lags.energies[:, None], np.inf
    while 0 < 4 * error < before and energies.any():
        unexplained = UNEXPLAINED * error / np.maximum(energies, 1e-30 * energies.max())
        ridge, before = error / samples / _prior(w, centre, unexplained), error
        yield 4 * CALLS_NS + 10 * PASS_NS * w.size
        gradient -= ridge * (w - centre)
        least = SETTLED * min(w.size / samples, 1)
        w, gradient = yield from _iterate(lags, equations, ridge, w, gradient, error, least)
        gradient += ridge * (w - centre)
        error = equations.misfit(w, gradient)
        if samples < 2 * w.size:  # so few that noise would be fitted too
            break
    return Solution(w, equations.others(w), error)


def _iterate(
    lags: Lags,
    equations: _Reduced,
    ridge: np.ndarray,
    w: np.ndarray,
    gradient: np.ndarray,
    error: float,
    least: float,
) -> Work[tuple[np.ndarray, np.ndarray]]:
    """Until a step removes less than the `least` share of the error, which is `left` at first."""
    inverse, fourier = (yield from _preconditioner(lags, ridge.mean(axis=1))), lags.fourier
    direction, last = np.zeros_like(w), 1.0
    for _ in range(ITERATIONS):
        scaled = fourier.inverse((inverse * fourier.forward(gradient)).sum(axis=1))[:, : lags.taps]
        size = np.vdot(gradient, scaled).real
        direction, last = scaled + direction * (size / last), size
        yield 2 * CALLS_NS + len(w) * (2.5 + len(w) / 4) * fourier.cost
        curvature = (yield from equations.times(direction)) + ridge * direction
        if not 0 < (step := size / np.vdot(direction, curvature).real) < np.inf:
            break
        w, gradient, error = w + step * direction, gradient - step * curvature, error - step * size
        if step * size < least * error:
            break
    return w, gradient


def _reduced(lags: Lags) -> Work[_Reduced]:
    normal, shape = (yield from matrix(lags)), lags.cross.shape[1:]
    columns, gram = lags.cross[:-1].reshape(-1, lags.cross[0].size), lags.border[:-1, :-1]
    scale = np.outer(*[(gram.diagonal().real + 1e-300) ** -0.5] * 2)
    inverse = np.linalg.inv(gram * scale + 1e-9 * np.eye(len(gram))) * scale
    alone = inverse @ lags.border[:-1, -1]
    yield 3 * CALLS_NS + PASS_NS * (columns.size + 30 * gram.size)

    def shared(weights: np.ndarray) -> np.ndarray:
        """What the border can express of the planes' output."""
        return inverse @ (columns @ weights.conj().ravel()).conj()

    def times(weights: np.ndarray) -> Work[np.ndarray]:
        result = (yield from normal.times(weights)) - (shared(weights) @ columns).reshape(shape)
        yield CALLS_NS + PASS_NS * (columns.size + 3 * weights.size)
        return result

    right = lags.cross[-1] - (alone @ columns).reshape(shape)
    energy = float((lags.border[-1, -1] - lags.border[-1, :-1] @ alone).real)
    return _Reduced(times, right, energy, lambda weights: alone - shared(weights))


def _prior(w: np.ndarray, centre: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """p: as large as the way from the centre, and shaped like the envelope of the weights."""
    smooth = np.array([np.convolve(row, np.hanning(65))[32:-32] for row in power(w)]) + 1e-300
    shape = smooth / smooth.sum(axis=1, keepdims=True) + FLOOR / w.shape[1]
    distance = (power(w - centre) + DOUBT * power(w)).sum(axis=1, keepdims=True)
    return distance * shape + unexplained * (shape + 1 / w.shape[1]) / len(w)


def _preconditioner(lags: Lags, ridge: np.ndarray) -> Work[np.ndarray]:
    """[p, q, bin]. The triangle keeps each bin's matrix positive, so no pivots are needed."""
    spectra = yield from cross_spectra(lags, 1 - np.arange(lags.taps) / lags.taps)
    for part, cost in slices(spectra.shape[-1], 2 * PASS_NS * ridge.size**3):
        m = spectra[..., part]
        m += np.diag(ridge)[..., None]
        for p in range(ridge.size):  # Gauss and Jordan's inversion, in all the bins at once
            pivot = 1 / m[p, p].real
            row, column = m[p] * pivot, m[:, p].copy()
            m -= column[:, None] * row
            m[p], m[:, p], m[p, p] = row, -column * pivot, pivot
        yield cost + CALLS_NS * ridge.size
    return spectra
