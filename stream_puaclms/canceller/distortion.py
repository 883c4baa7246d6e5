"""The amplifier-distortion branch: s · u · (|u|² − κ).

κ = E|u|⁴ / E|u|² makes it orthogonal to u, so that it does not slow the linear weights, and s
gives it a fixed share of u's level.
"""

import math

import numpy as np

from ..core.jit import inner, real_view
from ..core.kernel import fill_branch
from ..core.state import State
from .memory import REFERENCE, Memory
from .vectors import blend

LEVEL = 0.3  # of the branch, relative to the reference
FRAMES = 64  # the moments remember this many frames, not counting quiet ones
SLACK = 0.05  # s and κ are left alone while they are this close


@inner
def _rebase(weights: np.ndarray, ratio: float, linear_share: float) -> None:
    linear, branch = weights[: weights.size // 2], weights[weights.size // 2 :]
    blend(linear, 1.0, linear, linear_share, branch)
    blend(branch, ratio, branch, 0.0, branch)


@inner
def follow_level(state: State, memory: Memory) -> None:
    """Refit s and κ, and change the weights so that the estimate stays what it was."""
    v, moments = state.variables[0], memory.record[0].moments
    second = fourth = sixth = np.float64(0)
    for sample in memory.frame[REFERENCE]:
        power = np.float64(sample.real) ** 2 + np.float64(sample.imag) ** 2
        second, fourth, sixth = second + power, fourth + power**2, sixth + power**3
    if not sixth > 0:
        return
    kept = 1 - min(second / moments[0], 1 / FRAMES)
    for i, value in enumerate((second, fourth, sixth)):
        moments[i] = kept * moments[i] + value
    overlap = moments[1] / moments[0]
    # A constant envelope leaves nothing of the branch; the 1.01 keeps its scale finite.
    scale = LEVEL * math.sqrt(moments[0] / (1.01 * moments[2] - overlap * moments[1]))
    if abs(v.branch_overlap / overlap - 1) + abs(v.branch_scale / scale - 1) < SLACK:
        return
    ratio, linear_share = v.branch_scale / scale, v.branch_scale * (overlap - v.branch_overlap)
    _rebase(real_view(state.weights), ratio, linear_share)
    for row in range(memory.saved.shape[0]):
        _rebase(memory.saved[row], ratio, linear_share)
    v.branch_scale, v.branch_overlap = scale, overlap
    fill_branch(state, 0, v.span)
