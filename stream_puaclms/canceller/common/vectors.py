"""Small compiled array operations that allocate nothing."""

from typing import Any

import numpy as np

from ...core.jit import inlined, inner, real_view
from ...core.simd import fma, keep, load, store, total, width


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
def _sums(parts: np.ndarray, origin: Any) -> tuple[Any, Any]:
    """By lane, Σx and Σx² about the origin. Four registers at a time, so that none waits."""
    size = width(parts)
    sums = even = odd = keep(origin, 0, 0)
    for step in range(np.uint64(parts.size) // np.uint64(4 * size)):
        i = np.int64(step) * 4 * size
        a, b = load(parts, i) - origin, load(parts, i + size) - origin
        c, d = load(parts, i + 2 * size) - origin, load(parts, i + 3 * size) - origin
        sums = sums + ((a + b) + (c + d))
        even, odd = even + fma(a, a, b * b), odd + fma(c, c, d * d)
    return sums, even + odd


@inlined
def energy(signal: np.ndarray) -> float:
    """Σ|x|² of a multiple of 64 samples."""
    parts = real_view(signal)
    return np.float64(total(_sums(parts, keep(load(parts, 0), 0, 0))[1]))  # type: ignore[return-value]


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
    """The mean and the variance of a multiple of 64 samples.

    They are summed about the first sample, so that a large mean costs no precision.
    """
    parts = real_view(signal)
    zero = keep(load(parts, 0), 0, 0)
    real_lanes = zero + 1  # 1 in the lanes that hold real parts, 0 in the others
    if np.iscomplexobj(signal):
        for i in range(1, width(parts), 2):
            real_lanes = real_lanes - keep(real_lanes, i, i + 1)
    first = real_lanes * signal[0].real + (zero + 1 - real_lanes) * signal[0].imag
    sums, squares = _sums(parts, first)
    re, im, share = total(sums * real_lanes), total(sums - sums * real_lanes), 1 / signal.size
    mean = complex(re * share, im * share)
    return signal[0] + mean, abs(total(squares) * share - squared(mean))
