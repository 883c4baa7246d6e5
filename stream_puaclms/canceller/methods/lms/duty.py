"""The duty cycle: a filter that has little to learn updates in only some of its frames.

The share of frames grows as the step squared, so a channel that fades keeps them all. So does
any frame that follows a rise of the error.
"""

import math

import numpy as np

from ....core.jit import inner
from ....core.schedule import is_taken
from ...common.records import record
from ...common.vectors import squared
from ...fast.frames import Powers

CYCLE = 64  # frames, of which at least one is taken
FULL_STEP = 0.05  # of mu; from this step on, every frame is taken
LEAP, CREEP = 1.5, 1.2  # times the usual error power: a rise in one frame, and in the recent ones
FORGETTING = 1.002  # the usual error follows a larger one by this factor a frame
SMOOTHING = 1 / 256  # of the reported share, for each frame


def allocate() -> np.ndarray:
    return record(on=False, rests=False, usual=np.inf, share=1.0)


@inner
def plan(duty: np.ndarray, frame: int, step: float, now: Powers, lately: Powers) -> None:
    """Decide whether the next frame rests. `step` is a share of mu."""
    m = duty[0]
    m.share += SMOOTHING * ((not m.rests) - m.share)
    m.usual = min(FORGETTING * m.usual or math.inf, lately.residual)
    has_risen = not (now.residual <= LEAP * m.usual and lately.residual <= CREEP * m.usual)
    m.rests = m.on and step < FULL_STEP and not has_risen
    if m.rests:
        m.rests = not is_taken(frame, int(CYCLE * squared(step / FULL_STEP)) + 1, CYCLE, 0)
