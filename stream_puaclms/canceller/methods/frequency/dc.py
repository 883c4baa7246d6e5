"""The DC tap: it follows the error's mean, with the adaptive gain of Trigg and Leach.

Their tracking signal is here the mean direction of recent blocks' means. It is near 1 while an
offset is left and near 0 in noise, and a click cannot decide it.
"""

import numpy as np

from ....core.jit import inner, real_view
from ....core.simd import load, total, width, zeros
from ...common.records import record
from ...common.vectors import dot, squared

BLOCKS, SAMPLES = 16, 8192  # the direction is averaged over at least so many of each
BURST = 4.0  # a block with more than this many times the last one's power counts for less


def allocate() -> np.ndarray:
    return record(on=True, largest_gain=1.0, blocks=0, direction=[0.0, 0.0], power=np.inf)


@inner
def follow_dc(
    dc_tracker: np.ndarray, errors: np.ndarray, usable: int, dc: np.ndarray, mu: float
) -> None:
    """Move `dc`, and take that move off the block of errors, so that the taps do not learn it."""
    m, (_, parts, size) = dc_tracker[0], errors.shape
    re = im = zeros(errors)
    for i in range(0, size, width(errors)):
        re, im = re + load(errors, i), im + load(errors, (parts - 1) * size + i)
    mean = complex(total(re) / usable, total(im) / usable * (parts - 1))
    power = dot(real_view(errors), real_view(errors)) / usable
    if not 0 < power < np.inf:
        return
    m.blocks += 1
    direction = complex(m.direction[0], m.direction[1])
    averaged = min(m.blocks, max(BLOCKS, SAMPLES // size))
    direction += (mean * (1 / (abs(mean) or 1.0)) - direction) * (1 / averaged)
    gain = min(squared(direction), max(m.largest_gain, 1 / m.blocks), mu * size)
    move = mean * (gain * min(1.0, BURST * m.power / power))
    m.direction[0], m.direction[1], m.power = direction.real, direction.imag, power
    for part in range(parts):
        change, row = move.imag if part else move.real, errors[0, part]
        dc[part] += change
        for i in range(size):
            row[i] -= change if row[i] else 0
