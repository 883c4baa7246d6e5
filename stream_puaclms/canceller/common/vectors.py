"""Small compiled array operations that allocate nothing."""

from typing import Any

import numpy as np

from ...core.jit import inlined, inner, real_view
from ...core.simd import fma, interleave, keep, load, store, total, width, zeros


@inner
def copy(target: np.ndarray, source: np.ndarray) -> None:
    to, parts = real_view(target), real_view(source)
    for i in range(parts.size):
        to[i] = parts[i]


@inner
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Of real arrays whose size is a whole number of registers."""
    result = zeros(a)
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
    return np.float64(total(_sums(parts, zeros(parts))[1]))  # type: ignore[return-value]


@inlined
def copy_with_energy(target: np.ndarray, source: np.ndarray) -> float:
    """Returns Σ|x|². It is NaN or infinite if any sample is, and no sample's power is above it."""
    to, parts = real_view(target), real_view(source)
    size, whole = width(to), to.size - to.size % (2 * width(to))
    even = odd = zeros(to)
    for i in range(0, whole, 2 * size):
        a, b = load(parts, i), load(parts, i + size)
        store(to, i, a)
        store(to, i + size, b)
        even, odd = fma(a, a, even), fma(b, b, odd)
    result = total(even + odd)
    for i in range(whole, to.size):
        to[i] = parts[i]
        result += parts[i] * parts[i]
    return result


@inner
def blend(target: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> None:
    """target = a·x + b·y, for such arrays."""
    for i in range(0, target.size, width(target)):
        store(target, i, load(x, i) * a + load(y, i) * b)


@inlined
def squared(z: complex) -> float:
    """|z|². In compiled code `** 2` is a loop."""
    return z.real * z.real + z.imag * z.imag


@inlined
def _real_lanes(signal: np.ndarray) -> Any:
    """1 in the lanes that hold real parts, and 0 in the others."""
    zero = zeros(real_view(signal))
    return interleave(zero + 1, zero)[0] if np.iscomplexobj(signal) else zero + 1


@inlined
def everywhere(value: complex, signal: np.ndarray) -> Any:
    """A register that is filled with this sample."""
    lanes = _real_lanes(signal)
    return lanes * value.real - (lanes - 1) * value.imag


@inlined
def from_sums(
    sums: Any, squares: Any, origin: complex, signal: np.ndarray
) -> tuple[complex, float]:
    """The mean and the variance, from Σx and Σx² by lane about the origin.

    With a sample for the origin, a large mean costs no precision.
    """
    real, share = sums * _real_lanes(signal), 1 / signal.size
    mean = complex(total(real) * share, total(sums - real) * share)
    return origin + mean, abs(total(squares) * share - squared(mean))


@inner
def moments(signal: np.ndarray) -> tuple[complex, float]:
    """The mean and the variance of a multiple of 64 samples."""
    sums, squares = _sums(real_view(signal), everywhere(signal[0], signal))
    return from_sums(sums, squares, signal[0], signal)
