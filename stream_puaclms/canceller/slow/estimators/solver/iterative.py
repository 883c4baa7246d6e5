"""Least squares for a long filter, by conjugate gradients whose products are FFTs.

With X the convolution by the reference, it lowers

    Σ c[n] · |d − Xw|²[n]  +  Σ |w[k]|² / p[k]

c is the inverse of the error's power, so that a talker or a click counts for little. The prior p is
the envelope of the weights so far. The preconditioner divides by the reference's spectrum.
"""

import numpy as np

from ....common.clicks import quantile
from ....model.terms import REACH
from ....model.weights import Weights
from ...excerpt import Rows
from ...work import CALLS_NS, PASS_NS, Work
from ..fourier import power
from .convolution import Convolution, convolution

ITERATIONS = 8
STRETCH = 256  # samples that share one c
FLOOR, UNEXPLAINED = 0.03, 0.3  # in p: shares of its mean, and of weights that would give the error


def improve(weights: Weights, rows: Rows, has_dc: bool) -> Work[Weights]:
    """Better linear taps and DC, starting from these weights unless they are worse than none."""
    error = (yield from rows.error(weights))[rows.usable]
    if not power(error).sum() <= power(rows.desired).sum():
        weights, error = weights.zeroed(), rows.desired[rows.usable]
    u, taps = rows.reference[REACH:], weights.h.shape[1]
    if not (error.any() and np.var(u) > 0):
        return weights
    mean, offset = u.mean() * has_dc, error.mean() * has_dc
    planes = np.array([u - mean, np.conj(u - mean)] if np.iscomplexobj(u) else [u - mean])
    yield 3 * CALLS_NS + 6 * PASS_NS * u.size
    x = yield from convolution(planes, taps)

    stretches = np.arange(error.size) // STRETCH
    noise = np.bincount(stretches, power(error - offset)) / np.bincount(stretches) + 1e-300
    c, weighted = np.zeros(rows.usable.size), np.zeros_like(rows.desired)
    c[rows.usable] = (1 / (noise + quantile(noise, 0.5)))[stretches]
    weighted[rows.usable] = c[rows.usable] * (error - offset)
    yield 3 * CALLS_NS + 6 * PASS_NS * u.size
    w = np.array([weights.h[0], weights.g[0]] if x.fourier.iq else [weights.h[0].real])
    p = _envelope(w) + UNEXPLAINED * noise.mean() / np.var(u) / w.size
    spectrum = _spectrum(x, c) + np.mean(1 / p, axis=1, keepdims=True)
    yield 4 * CALLS_NS + 3 * len(w) * x.fourier.cost + 2 * PASS_NS * x.spectra.size

    gradient = (yield from x.adjoint(weighted)) - w / p
    move, direction, last = np.zeros_like(gradient), np.zeros_like(gradient), 1.0
    for _ in range(ITERATIONS):
        scaled = x.fourier.inverse(x.fourier.forward(gradient) / spectrum)[:, :taps]
        size = np.vdot(gradient, scaled).real
        direction, last = scaled + direction * (size / last), size
        yield 2 * CALLS_NS + 2.5 * len(w) * x.fourier.cost
        curvature = (yield from x.adjoint(c * (yield from x.apply(direction)))) + direction / p
        step = size / np.vdot(direction, curvature).real
        move, gradient = move + step * direction, gradient - step * curvature
    if not np.isfinite(move).all():
        return weights

    h, g, dc = weights.h.astype(w.dtype), weights.g.astype(w.dtype), weights.dc + offset
    for branches, change, level in zip((h, g), move, (mean, np.conj(mean)), strict=False):
        branches[0] += change
        dc -= level * change.sum()
    return weights._replace(h=h, g=g, dc=complex(dc))


def _envelope(w: np.ndarray) -> np.ndarray:
    smooth = np.array([np.convolve(row, np.hanning(65) / 32)[32:-32] for row in power(w)])
    return smooth + FLOOR * smooth.mean(axis=1, keepdims=True)


def _spectrum(x: Convolution, c: np.ndarray) -> np.ndarray:
    """The weighted reference's, through a triangle of lags, which keeps it positive."""
    shares = np.add.reduceat(c, np.arange(0, c.size, x.hop)) / x.fourier.size
    lags = x.fourier.inverse(np.tensordot(shares, power(x.spectra), 1))[:, : x.taps]
    triangle = 2 - 2 * np.arange(x.taps) / x.taps
    triangle[0] = 1
    return x.fourier.forward(lags * triangle).real
