"""The compiled half of `lms`."""

from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.kernel import advance, settle
from ....core.state import State
from ...common.vectors import copy
from ...fast.frames import Frame, Powers
from .offset import follow_offset
from .step import Control, control_step


class Memory(NamedTuple):
    state: State
    control: Control
    offset: np.ndarray


@inner
def run(
    memory: Memory, frame: Frame, start: int, target: np.ndarray, error: np.ndarray, adapt: bool
) -> None:
    state = memory.state
    # A normalised step on the first faint samples of a signal would throw the weights far off, so
    # the filter listens for a frame before it moves them.
    frozen = not adapt or memory.offset[0].listening
    if state.variables[0].frozen != frozen:
        settle(state, error)
        state.variables[0].frozen = frozen
    advance(state, frame.regressors, start, target, error)
    if start + target.size == frame.signals.shape[1]:
        settle(state, error)


@inner
def end_frame(memory: Memory, frame: Frame, now: Powers, lately: Powers) -> tuple[int, float]:
    follow_offset(memory.offset, memory.state.variables, frame, now)
    reasons = 0
    if memory.state.variables[0].normalized:
        reasons = control_step(memory.control, memory.state, frame, now, lately)
    return reasons, memory.control.record[0].step


@inner
def copy_weights(memory: Memory, target: np.ndarray) -> None:
    copy(target, real_view(memory.state.weights))
    dc = memory.state.variables[0].dc
    target[-2], target[-1] = dc[0], dc[1]
