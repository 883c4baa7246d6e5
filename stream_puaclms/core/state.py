"""The memory that the kernel works on.

Signals are split into real *planes*: I and Q for each branch of the model. Weights have
one *row* for each of Re y and Im y. A real signal has half the planes and one row.
"""

from typing import NamedTuple

import numpy as np

from .simd import BLOCK, REGISTER_BITS

_ALIGNMENT = 64
_RUN = 64  # samples: four of the widest registers, which `filter_run` fills at once

_VARIABLES = np.dtype(
    [
        ("taps", "i8"),
        ("span", "i8"),  # taps, padded to whole registers
        ("update_taps", "i8"),
        ("stochastic", "?"),
        ("periodic", "?"),  # with neither, the schedule is sequential
        ("seed", "u8"),
        ("frozen", "?"),
        ("normalized", "?"),
        ("dc_tap", "?"),
        ("mu", "f8"),
        ("leakage", "f8"),
        ("regularization", "f8"),
        ("caution", "f8"),  # the weight of `noise` in the normaliser
        ("dc_energy", "f8"),  # of the DC tap's input; if 0, it is as strong as the average tap
        ("noise", "f8"),  # smoothed error power
        ("dc", "f8", 2),
        ("position", "i8"),  # samples whose updates are in the weights
        ("pending", "i8"),  # later samples, which wait for their block to fill
        ("adapted", "i8"),  # samples that were learnt from, since this was last cleared
    ],
    align=True,
)


class State(NamedTuple):
    variables: np.ndarray  # one record
    weights: np.ndarray  # [branch, register, plane, row, lane]: zeros to pad, then oldest tap first
    line: np.ndarray  # [plane, span + time]: the reference, with a span of history before the tile
    wanted: np.ndarray  # [row, time]: the desired signal
    errors: np.ndarray  # [row, time]; this and the rest are scratch
    sums: np.ndarray  # [table, (span + time) · BLOCK]
    chosen: np.ndarray  # [time]: each sample's subset
    subsets: np.ndarray  # [span]: each tap's subset
    gains: np.ndarray  # [row, BLOCK]: step · error of the booked updates
    toggles: np.ndarray  # [register]: bit k marks where booked update k starts or stops
    marked: np.ndarray  # [2 · BLOCK]: the registers that have such marks


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def allocate(taps: int, dtype: np.dtype, branches: int = 1) -> State:
    """A zeroed state for signals of this type."""
    real = np.finfo(dtype).dtype
    rows = 2 if dtype.kind == "c" else 1
    span = -(-taps // 16) * 16
    # A tile's scratch fits the first-level cache, unless that would leave mostly history in it.
    time = min(max(256, -(-2 * span // _RUN) * _RUN), 2048) + 2 * BLOCK
    variables = np.zeros(1, _VARIABLES)
    variables["taps"] = variables["update_taps"] = taps
    variables["span"] = span
    lanes = REGISTER_BITS // real.itemsize // 8
    return State(
        variables,
        aligned_zeros((branches, span // lanes, rows, rows, lanes), real),
        aligned_zeros((rows * branches, span + time), real),
        aligned_zeros((rows, time), real),
        aligned_zeros((rows, time), real),
        aligned_zeros((4, (span + time) * BLOCK), real),
        np.zeros(time, np.int32),
        aligned_zeros((span,), np.dtype(np.int32)),
        aligned_zeros((2, BLOCK), real),
        np.zeros(span // lanes + 1, np.uint64),
        np.zeros(2 * BLOCK, np.uint64),
    )
