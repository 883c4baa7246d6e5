"""The compiled half of the model: from the reference to its branches. `basis.py` explains them."""

import numpy as np

from ...core.jit import compose, inner
from ...core.kernel import LARGEST_SAMPLE


@inner
def form(basis: np.ndarray, u: np.ndarray, regressors: np.ndarray, start: int) -> None:
    """Fill the regressors' columns from `start` on."""
    m, stop = basis[0], start + u.size
    linear, centre = regressors[0][start:stop], compose(m.mean[0], m.mean[1], u)
    for i in range(u.size):
        linear[i] = u[i] - centre
    if regressors.shape[0] > 1:
        cubic = regressors[1][start:stop]
        for i in range(u.size):
            re, im = np.float64(u[i].real), np.float64(u[i].imag)
            gain = re * re + im * im - m.overlap
            re, im = (
                m.scale * (re * gain - m.cubic_mean[0]),
                m.scale * (im * gain - m.cubic_mean[1]),
            )
            cubic[i] = compose(_limited(re), _limited(im), u)


@inner
def _limited(value: float) -> float:
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
