"""Turning what users pass into the arrays that the kernel needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import InputError

_TYPES = ("complex64", "complex128", "float32", "float64")


def sample_type(dtype: DTypeLike) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = repr(dtype)
    if name not in _TYPES:
        raise InputError(f"dtype must be one of {', '.join(_TYPES)}, not {name}")
    return np.dtype(name)


def as_samples(name: str, values: ArrayLike, dtype: np.dtype) -> np.ndarray:
    """An aligned, one-dimensional array of `dtype`: `values` itself, if it is one."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a one-dimensional array of numbers") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but its shape is {array.shape}")
    if array.dtype == dtype and array.flags.aligned:
        return array
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype.name}")
    if array.dtype.kind == "c" and dtype.kind == "f":
        raise InputError(f"{name} is complex, but the filter is real; give it dtype=np.complex64")
    with np.errstate(over="ignore"):  # the infinities are dealt with like any others
        return np.array(array, dtype)


def as_pair(
    reference: ArrayLike, desired: ArrayLike, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    u, d = as_samples("reference", reference, dtype), as_samples("desired", desired, dtype)
    if u.size != d.size:
        raise InputError(
            f"reference has {u.size} samples and desired has {d.size}; the lengths must match"
        )
    return u, d


def as_weights(name: str, values: Any, taps: int, dtype: np.dtype) -> np.ndarray:
    weights = as_samples(name, values, np.result_type(dtype, np.complex64))
    if dtype.kind == "f" and weights.imag.any():
        raise InputError(f"{name} is complex, but the filter is real")
    if weights.size != taps:
        raise InputError(f"{name} has {weights.size} weights, but needs {taps}")
    if not np.isfinite(weights).all():
        raise InputError(f"{name} holds a NaN or infinite weight")
    return weights.astype(np.complex128)
