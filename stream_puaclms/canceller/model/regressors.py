"""The compiled half of the model: from the reference to its branches. `basis.py` explains them."""

import numpy as np

from ...core.jit import compose, inlined, inner, real_view
from ...core.kernel import LARGEST_SAMPLE
from ...core.simd import load, store, width
from ..common.vectors import everywhere


@inner
def form(basis: np.ndarray, r: int, u: np.ndarray, regressors: np.ndarray, start: int) -> None:
    """Fill the columns of reference r's regressors from `start` on."""
    m, stop, branches = basis[r], start + u.size, regressors.shape[0] // basis.size
    linear, centre = regressors[r * branches][start:stop], compose(m.mean[0], m.mean[1], u)
    _subtract_constant(linear, u, centre)
    if m.gain != 1:
        parts = real_view(linear)
        for i in range(parts.size):
            parts[i] = _limited(m.gain * parts[i])
    if branches > 1:
        cubic, scale = regressors[r * branches + 1][start:stop], m.gain * m.scale
        for i in range(u.size):
            re, im = np.float64(u[i].real), np.float64(u[i].imag)
            gain = re * re + im * im - m.overlap
            re, im = scale * (re * gain - m.cubic_mean[0]), scale * (im * gain - m.cubic_mean[1])
            cubic[i] = compose(_limited(re), _limited(im), u)


@inlined
def _subtract_constant(result: np.ndarray, signal: np.ndarray, constant: complex) -> None:
    to, parts = real_view(result), real_view(signal)
    whole, centre = parts.size - parts.size % width(parts), everywhere(constant, signal)
    for i in range(0, whole, width(parts)):
        store(to, i, load(parts, i) - centre)
    for i in range(whole // (1 + np.iscomplexobj(signal)), signal.size):
        result[i] = signal[i] - constant


@inner
def _limited(value: float) -> float:
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
