"""The compiled loop: a sample's way through the stages."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.jit import FLUSH_DENORMALS, compiled, inlined, swap_float_mode
from ..core.kernel import subtract
from .common.records import DUE, LOUD, OVERFLOWED
from .common.vectors import copy, copy_with_energy
from .fast import carrier, clock, frames, guard, history, lock, screen
from .fast.carrier import RAW_DESIRED, RAW_ERROR, Carrier
from .fast.clock import Clock
from .fast.frames import DESIRED, ERROR, TARGET, Frame
from .fast.guard import Guard
from .fast.history import History
from .fast.meter import Meter, measure
from .methods import hooks
from .model import terms
from .model.regressors import form
from .model.terms import Terms


class Stages(NamedTuple):
    """The memory of each."""

    switches: np.ndarray
    screen: np.ndarray
    history: History
    clock: Clock
    carrier: Carrier
    lock: np.ndarray
    basis: np.ndarray
    terms: Terms
    frame: Frame
    method: Any
    guard: Guard
    meter: Meter


@inlined
def _filter(stages: Stages, count: int, estimate: np.ndarray, output: np.ndarray) -> int:
    """Take up to `count` samples of one frame through the stages. Returns how many it put out."""
    on, at, frame = stages.switches[0], stages.history.record[0], stages.frame
    start = at.position % frame.signals.shape[1]
    u, d, e = frame.references, frame.signals[DESIRED], frame.signals[ERROR]

    has_carrier = np.iscomplexobj(d) and stages.carrier.record[0].on
    raw = stages.carrier.signals  # as received; d and e have the carrier taken out
    raw_d, raw_e = (raw[RAW_DESIRED], raw[RAW_ERROR]) if has_carrier else (d, e)

    for r in range(u.shape[0]):
        clock.read_reference(stages.clock, stages.history, r, u[r][start : start + count], start)
    history.read(raw_d[start : start + count], stages.history.desired, at.position)
    count, held, missing = screen.clean(
        stages.screen,
        u[:, start:],
        raw_d[start : start + count],
        at.position,
        at.delay + at.latest + at.reach,
        on.taps,
    )
    stop, adapt = start + count, on.adapt and not held
    if has_carrier:
        carrier.derotate(stages.carrier, d, start, stop)
    target, rest = d[start:stop], frame.signals[TARGET][start:stop]
    for r in range(u.shape[0]):
        form(stages.basis, r, u[r][start:stop], frame.regressors, start)
        if stages.terms.record[r].on:
            terms.remove(terms.of_reference(stages.terms, r), u[r][start:stop], target, rest, start)
            target = rest
    hooks.run(stages.method, frame, start, target, e[start:stop], adapt)
    if has_carrier:
        carrier.rotate(stages.carrier, d, e, start, stop, adapt and stages.lock[0].locked)
    if missing:
        copy(e[start:stop], d[start:stop])
        copy(raw_e[start:stop], raw_d[start:stop])

    first = start + min(count, at.emitted - at.position)  # a flush has put out those before it
    output = output[: stop - first]
    energy = copy_with_energy(output, (raw_d if on.bypass else raw_e)[first:stop])
    if on.guard:
        guard.limit_bursts(stages.guard, raw_d[first:stop], output, energy)
        if on.adapt and not missing:  # a gap is not an input that has fallen silent
            guard.choose(stages.guard, raw_d, raw_e, output, start, stop)
    subtract(estimate, raw_d[first:stop], output)
    measure(stages.meter, u[0][first:stop], raw_d[first:stop], output, raw_e[first:stop])
    at.position += count
    at.emitted += output.size
    return output.size


@inlined
def _end_frame(stages: Stages) -> int:
    """Let each stage act on a full frame. Returns their reasons for waking Python."""
    on, frame = stages.switches[0], stages.frame
    now, lately, reasons = frames.close(frame, stages.history.record[0].position)
    if np.iscomplexobj(frame.signals) and stages.carrier.record[0].on:
        if on.adapt and stages.lock[0].locked:
            carrier.follow(stages.carrier, frame, now)
        carrier.advance(stages.carrier, stages.history.record[0].position)
    if stages.clock.record[0].on:
        reasons |= clock.walk(stages.clock, stages.history, frame.signals.shape[1])
    good, loud = guard.judge(stages.guard, now, lately, frame.record[0].desired_peak[0])
    if not (math.isfinite(now.error) or on.guard):
        return OVERFLOWED
    if not on.adapt:
        return 0
    reasons |= DUE * (stages.history.record[0].position >= on.due)
    if not frame.record[0].pause:
        reasons |= lock.watch(stages.lock, frame, now, lately)
    reasons |= LOUD * (loud and on.guard)
    if not math.isfinite(now.error):
        return reasons
    if good:
        hooks.copy_weights(stages.method, stages.guard.good)
    news, step = hooks.end_frame(stages.method, frame, now, lately)
    guard.set_threshold(stages.guard, step)
    return reasons | news


@compiled
def run(
    stages: Stages,
    reference: np.ndarray,
    desired: np.ndarray,
    estimate: np.ndarray,
    error: np.ndarray,
) -> tuple[int, int, int]:
    """Run until the input is used up, the outputs are full, or Python is needed.

    The reference is empty if the history has it already. Returns the samples taken, the samples
    put out, and the reasons for waking Python.
    """
    on, at, size = stages.switches[0], stages.history.record[0], stages.frame.signals.shape[1]
    mode = swap_float_mode(FLUSH_DENORMALS)
    available = min(reference.size or desired.size, desired.size)
    room = min(estimate.size, error.size)
    taken = given = reasons = 0
    while not reasons:
        wanted = size - at.position % size
        if on.adapt and at.position < on.due:
            wanted = min(wanted, on.due - at.position)
        count, ready = history.receive(
            stages.history,
            stages.screen,
            reference[taken:available],
            desired[taken:available],
            wanted,
        )
        taken += count
        ready = min(ready, room - given + at.emitted - at.position)
        if ready > 0:
            given += _filter(stages, ready, estimate[given:], error[given:])
            if at.position % size == 0:
                reasons = _end_frame(stages)
            elif on.adapt and at.position == on.due:
                reasons = DUE
        elif count == 0:
            break
    swap_float_mode(mode)
    return taken, given, reasons
