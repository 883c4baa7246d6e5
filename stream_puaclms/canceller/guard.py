"""The guard: go back to good weights when the output gets louder than the input."""

import math

import numpy as np

from ..core.jit import inner
from ..core.kernel import exceeds
from ..core.state import State
from .memory import CLEARED, GOOD, ONSET, ROLLED_BACK, Memory, Powers
from .step import restart_step
from .vectors import blend

LOUD = 2.0  # the error's power over the desired signal's; a full step on pure noise stays below it
TOLERANCE = 2.0  # weights are good while that ratio is within this factor of the usual one
BURST = 30.0  # a single output sample may be this much louder than the recent input
FORGETTING = 1.02  # the usual ratio follows a worse one by this factor a frame


@inner
def limit_bursts(
    memory: Memory, desired: np.ndarray, estimate: np.ndarray, error: np.ndarray
) -> None:
    """Pass the input in place of far louder output: weights can explode before the frame ends."""
    bound = np.float32(math.sqrt(BURST * memory.record[0].desired_power))
    if bound > 0 and exceeds(error, bound):
        for i in range(error.size):
            if not abs(error[i]) <= 2 * (bound + abs(desired[i])):
                estimate[i], error[i] = 0, desired[i]


@inner
def guard(state: State, memory: Memory, powers: Powers) -> None:
    v, m, good = state.variables[0], memory.record[0], memory.saved[GOOD]
    if m.wake & ONSET:  # what was learnt so far below this level is mostly noise
        m.has_good = False
    if m.error_power <= LOUD * m.desired_power and math.isfinite(v.noise + v.dc[0] + v.dc[1]):
        if powers.desired > 0:
            ratio = powers.error / powers.desired
            m.usual_ratio = min(
                m.usual_ratio * FORGETTING, max(m.error_power / m.desired_power, 1e-30)
            )
            if ratio < min(TOLERANCE * m.usual_ratio, 1 / LOUD):
                blend(good, 1.0, state.weights, 0.0, state.weights)
                m.good_dc[0], m.good_dc[1], m.has_good = v.dc[0], v.dc[1], True
    elif m.guard:
        # Good weights get one chance. If they are too loud as well, the channel has changed.
        share = 1.0 if m.has_good else 0.0
        blend(state.weights, share, good, 0.0, good)
        v.dc[0], v.dc[1] = m.good_dc[0], m.good_dc[1]
        m.wake |= ROLLED_BACK if m.has_good else CLEARED
        m.has_good = False
        m.error_power = m.desired_power = powers.desired
        m.echo_power = m.overlap = 0.0
        restart_step(state, memory)
