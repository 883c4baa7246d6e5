"""Turning what users pass into the arrays that the kernel needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import InputError

MOST_SIGNALS = 16  # references, and desired ones
_TYPES = ("complex64", "complex128", "float32", "float64")


def sample_type(dtype: DTypeLike) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = repr(dtype)
    if name not in _TYPES:
        raise InputError(f"dtype must be one of {', '.join(_TYPES)}, not {name}")
    return np.dtype(name)


def as_samples(name: str, values: ArrayLike, dtype: np.dtype, several: bool = False) -> np.ndarray:
    """An aligned array of `dtype`: `values` itself, if it is one.

    It is one-dimensional, or may be [time, channel] if `several` are allowed.
    """
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a one-dimensional array of numbers") from error
    if array.ndim != 1:
        _check_shape(name, array.shape, several)
    if array.dtype == dtype and array.flags.aligned:
        return array
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype.name}")
    if array.dtype.kind == "c" and dtype.kind == "f":
        raise InputError(f"{name} is complex, but the filter is real; give it dtype=np.complex64")
    with np.errstate(over="ignore"):  # the infinities are dealt with like any others
        return np.array(array, dtype)


def _check_shape(name: str, shape: tuple[int, ...], several: bool) -> None:
    if not (several and len(shape) == 2):
        allowed = "one-dimensional" + " or [time, channel]" * several
        raise InputError(f"{name} must be {allowed}, but its shape is {shape}")
    if not 1 <= shape[1] <= MOST_SIGNALS:
        advice = "; if its rows are the channels, transpose it" * (0 < shape[0] <= MOST_SIGNALS)
        raise InputError(
            f"{name} is taken as [time, channel], with 1 to {MOST_SIGNALS} channels, but its "
            f"shape is {shape}{advice}"
        )


def as_pair(
    reference: ArrayLike, desired: ArrayLike, dtype: np.dtype, several: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    u = as_samples("reference", reference, dtype, several)
    d = as_samples("desired", desired, dtype, several)
    if len(u) != len(d):
        raise InputError(
            f"reference has {len(u)} samples and desired has {len(d)}; the lengths must match"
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
