"""Small compiled array operations that allocate nothing."""

import numpy as np

from ..core.jit import inlined, inner, real_view
from ..core.simd import fma, keep, load, store, total, width


@inner
def copy(target: np.ndarray, source: np.ndarray) -> None:
    to, parts = real_view(target), real_view(source)
    for i in range(parts.size):
        to[i] = parts[i]


@inner
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Of real arrays whose size is a whole number of registers."""
    result = keep(load(a, 0), 0, 0)
    for i in range(0, a.size, width(a)):
        result = fma(load(a, i), load(b, i), result)
    return np.float64(total(result))  # type: ignore[return-value]


@inlined
def energy(signal: np.ndarray) -> float:
    """Σ|x|² of a whole number of registers of samples."""
    parts = real_view(signal)
    result = keep(load(parts, 0), 0, 0)
    for i in range(0, parts.size, width(parts)):
        result = fma(load(parts, i), load(parts, i), result)
    return np.float64(total(result))  # type: ignore[return-value]


@inner
def blend(target: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> None:
    """target = a·x + b·y, for such arrays."""
    for i in range(0, target.size, width(target)):
        store(target, i, load(x, i) * a + load(y, i) * b)


@inner
def squared(z: complex) -> float:
    return z.real**2 + z.imag**2


@inner
def moments(signal: np.ndarray) -> tuple[complex, float]:
    """The mean and the variance of a whole number of registers of samples.

    They are summed about the first sample, so that a large mean costs no precision.
    """
    parts = real_view(signal)
    zero = sums = squares = keep(load(parts, 0), 0, 0)
    real_lanes = zero + 1  # 1 in the lanes that hold real parts, 0 in the others
    if np.iscomplexobj(signal):
        for i in range(1, width(parts), 2):
            real_lanes = real_lanes - keep(real_lanes, i, i + 1)
    first = real_lanes * signal[0].real + (zero + 1 - real_lanes) * signal[0].imag
    for i in range(0, parts.size, width(parts)):
        x = load(parts, i) - first
        sums, squares = sums + x, fma(x, x, squares)
    re, im = total(sums * real_lanes), total(sums - sums * real_lanes)
    mean = complex(np.float64(re), np.float64(im)) / signal.size
    return signal[0] + mean, abs(total(squares) / signal.size - squared(mean))
