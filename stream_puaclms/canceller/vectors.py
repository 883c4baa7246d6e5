"""Small compiled array operations that allocate nothing."""

import numpy as np

from ..core.jit import inner, real_view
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


@inner
def blend(target: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> None:
    """target = a·x + b·y, for such arrays."""
    for i in range(0, target.size, width(target)):
        store(target, i, load(x, i) * a + load(y, i) * b)
