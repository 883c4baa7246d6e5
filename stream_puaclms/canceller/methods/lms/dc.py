"""Help for the DC tap, which is as slow as the other taps, and still while the reference is silent.

The error's mean is added to it when Student's test finds that mean too steady to be chance. A
step so small that a frame would not move one tap that far slows this too.
"""

import numpy as np

from ....core.jit import inner
from ...common.records import record
from ...common.vectors import squared
from ...fast.frames import Frame, Powers

CREEP = 1.02  # by this factor a frame, the tap's input follows the reference's median power
FRAMES = 16  # in a test
DEVIATIONS = 6.0  # of the mean of that many frames


def allocate(listens: bool, follows: bool) -> np.ndarray:
    return record(listening=listens, follows=follows, heard=0, count=0, sum=[0.0, 0.0], squares=0.0)


@inner
def follow_dc(dc_tracker: np.ndarray, variables: np.ndarray, frame: Frame, now: Powers) -> None:
    m, v, mean = dc_tracker[0], variables[0], frame.record[0].error_mean
    if m.follows:
        # An input that rose and fell with the reference could pump the tap without bound.
        v.dc_energy = v.dc_energy or now.input
        v.dc_energy *= CREEP if now.input > v.dc_energy else 1 / CREEP
        v.dc_energy = min(v.dc_energy, v.taps * now.input)
    if m.listening:  # a large offset would else be learnt into the taps
        m.heard += 1
        m.listening = not now.input > 0
        for i in range(2 * v.dc_tap):
            v.dc[i] += mean[i] / m.heard
    elif m.follows and now.input <= 2 * now.reference:  # else the taps could be the cause
        m.count += 1
        for i in range(2):
            m.sum[i] += mean[i]
            m.squares += squared(mean[i])
        if m.count >= FRAMES:
            steady = (squared(m.sum[0]) + squared(m.sum[1])) / FRAMES
            significant = steady > squared(DEVIATIONS) * (m.squares - steady) / (FRAMES - 1)
            share = min(1.0, v.mu * frame.signals.shape[1]) if significant else 0.0
            for i in range(2):
                v.dc[i] += share * m.sum[i] / FRAMES
                m.sum[i] = 0.0
            m.count, m.squares = 0, 0.0
