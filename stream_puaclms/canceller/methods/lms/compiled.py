"""The compiled half of `lms`."""

from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.kernel import advance, settle
from ....core.state import State
from ...common.vectors import copy
from ...fast.frames import Frame, Powers
from .dc import follow_dc
from .duty import plan
from .step import Control, control_step


class Memory(NamedTuple):
    state: State
    control: Control
    dc_tracker: np.ndarray
    duty: np.ndarray


@inner
def run(
    memory: Memory, frame: Frame, start: int, target: np.ndarray, error: np.ndarray, adapt: bool
) -> None:
    state = memory.state
    # A normalised step on the first faint samples of a signal would throw the weights far off, so
    # the filter listens for a frame before it moves them.
    frozen = not adapt or memory.dc_tracker[0].listening or memory.duty[0].rests
    if state.variables[0].frozen != frozen:
        settle(state, error)
        state.variables[0].frozen = frozen
    advance(state, frame.regressors, start, target, error)
    if start + target.size == frame.signals.shape[1]:
        settle(state, error)


@inner
def end_frame(memory: Memory, frame: Frame, now: Powers, lately: Powers) -> tuple[int, float]:
    v, control, reasons = memory.state.variables[0], memory.control.record[0], 0
    follow_dc(memory.dc_tracker, memory.state.variables, frame, now)
    if v.normalized:
        reasons = control_step(
            memory.control, memory.state, frame, now, lately, memory.duty[0].rests
        )
    # While the test of whiteness is in doubt, it needs every frame to decide.
    step = 1.0 if control.rise > 1 or memory.dc_tracker[0].listening else control.step / v.mu
    plan(memory.duty, v.position // frame.signals.shape[1], step, now, lately)
    return reasons, control.step


@inner
def copy_weights(memory: Memory, target: np.ndarray) -> None:
    copy(target, real_view(memory.state.weights))
    dc = memory.state.variables[0].dc
    target[-2], target[-1] = dc[0], dc[1]
