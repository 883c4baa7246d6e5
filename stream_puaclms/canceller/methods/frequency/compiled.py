"""The compiled half of `frequency`."""

from typing import NamedTuple

import numpy as np

from ....core.jit import inner, integer, real_view
from ....core.schedule import choose, is_taken
from ...common.records import CHANGED
from ...common.vectors import blend, copy
from ...fast.frames import Frame, Powers
from .dc import follow_dc
from .kalman import Kalman, correct, weigh
from .partitions import (
    Partitions,
    clear,
    close_block,
    open_block,
    predict,
    receive,
    subtract_estimate,
)
from .tracking import Tracking, restart, track
from .transform import forward


class Memory(NamedTuple):
    record: np.ndarray
    fir: Partitions
    kalman: Kalman
    tracking: Tracking
    dc_tracker: np.ndarray
    errors: np.ndarray  # [1, part, time]: of the present block; zero where nothing is to be learnt
    past: np.ndarray  # [branch, time]: regressors that are to replace the filter's
    chosen: np.ndarray  # [1]: the block's subset


@inner
def _catch_up(memory: Memory, at: int) -> None:
    """Take up the weights, and any past, that Python has left. The block has `at` samples."""
    m, fir, past = memory.record[0], memory.fir, memory.past
    size = fir.weights.shape[2]
    if m.new_past:
        for start in range(size - at, past.shape[1] - at, size):
            receive(fir, past, start, size, integer(0))
            close_block(fir)
            open_block(fir)
        receive(fir, past, past.shape[1] - at, at, integer(0))
    forward(fir.transform, fir.weights, fir.responses)
    if m.has_jumped:
        anchor = real_view(memory.tracking.anchor)
        blend(anchor, 1.0, anchor, 1.0, real_view(fir.responses))
    predict(fir)
    m.new_past = m.new_weights = m.has_jumped = False


@inner
def _learn(memory: Memory) -> None:
    m, fir = memory.record[0], memory.fir
    segments, _, size = fir.weights.shape
    if memory.dc_tracker[0].on:
        follow_dc(
            memory.dc_tracker, memory.errors, m.usable, fir.record[0].dc, memory.kalman.record[0].mu
        )
    if not m.periodic or is_taken(m.updates, m.subset, segments, m.seed):
        subset = segments if m.periodic else m.subset
        weigh(memory.kalman, fir, memory.errors, m.usable / size)
        choose(memory.chosen, m.updates, -(-segments // subset), m.stochastic, m.seed)
        first = memory.chosen[0] * subset
        correct(memory.kalman, fir, first, min(first + subset, segments), m.taps)
    m.updates += 1
    m.usable = 0
    clear(memory.errors)


@inner
def run(
    memory: Memory, frame: Frame, start: int, target: np.ndarray, error: np.ndarray, adapt: bool
) -> None:
    m, fir, done = memory.record[0], memory.fir, integer(0)
    size = fir.weights.shape[2]
    if m.new_weights or m.new_past:
        _catch_up(memory, start % size)
    if memory.tracking.record[0].restart:
        restart(memory.tracking, memory.kalman)
        memory.dc_tracker[0].blocks = 0
    while done < target.size:
        at = (start + done) % size
        count = min(size - at, target.size - done)
        e = error[done : done + count]
        receive(fir, frame.regressors, start + done, count, at)
        subtract_estimate(fir, at, target[done : done + count], e)
        if adapt:
            m.usable += count
            re, im = memory.errors[0, 0][at:], memory.errors[0, -1][at:]
            for i in range(count):
                re[i] = e[i].real
                if np.iscomplexobj(e):
                    im[i] = e[i].imag
        done += count
        if at + count == size:
            close_block(fir)
            if m.usable:
                _learn(memory)
            open_block(fir)
            predict(fir)


@inner
def end_frame(memory: Memory, frame: Frame, now: Powers, lately: Powers) -> tuple[int, float]:
    if track(memory.tracking, memory.kalman, memory.fir, frame, now, lately):
        clear(memory.fir.weights)
        memory.record[0].new_weights = True
    m = memory.tracking.record[0]
    news, m.new_path = CHANGED * m.new_path, False
    return news, m.step


@inner
def copy_weights(memory: Memory, target: np.ndarray) -> None:
    copy(target, memory.fir.weights)
    dc = memory.fir.record[0].dc
    target[-2], target[-1] = dc[0], dc[1]
