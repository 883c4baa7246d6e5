"""The compiled half of the model: from the reference to its branches. `basis.py` explains them."""

import numpy as np

from ...core.jit import compose, inner, real_view
from ...core.kernel import LARGEST_SAMPLE


@inner
def form(basis: np.ndarray, r: int, u: np.ndarray, regressors: np.ndarray, start: int) -> None:
    """Fill the columns of reference r's regressors from `start` on."""
    m, stop, branches = basis[r], start + u.size, regressors.shape[0] // basis.size
    linear, centre = regressors[r * branches][start:stop], compose(m.mean[0], m.mean[1], u)
    for i in range(u.size):
        linear[i] = u[i] - centre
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


@inner
def _limited(value: float) -> float:
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
