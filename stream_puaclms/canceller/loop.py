"""The compiled loop: delay the reference, keep unusable samples out, and run the kernel."""

import numpy as np

from ..core.jit import FLUSH_DENORMALS, compiled, inner, prefetch, swap_float_mode
from ..core.kernel import LARGEST_SAMPLE, advance, exceeds, settle
from ..core.state import State
from .frames import end_frame
from .guard import limit_bursts
from .memory import DESIRED, ERROR, ESTIMATE, REFERENCE, Memory
from .vectors import copy

_LIMIT = np.float32(LARGEST_SAMPLE)


@inner
def _keep(memory: Memory, target: np.ndarray, samples: np.ndarray, position: int) -> None:
    m = memory.record[0]
    if samples.strides[0] == samples.itemsize:
        copy(target, samples)
    else:  # a column of a stream of pairs
        for i in range(target.size):
            target[i] = samples[i]
    for i in range(target.size, 2 * target.size, 64 // target.itemsize):
        prefetch(target, i)  # the ring is larger than the cache, and the kernel has time to wait
    if exceeds(target, _LIMIT):
        for i in range(target.size):
            if exceeds(target[i : i + 1], _LIMIT):
                target[i] = np.nan
                m.last_unusable = max(m.last_unusable, position + i)
                m.unusable += 1


@inner
def _receive(memory: Memory, signal: int, samples: np.ndarray) -> None:
    m, ring = memory.record[0], memory.ring[signal]
    at = m.received % ring.size
    _keep(memory, ring[at : at + samples.size], samples[: ring.size - at], m.received)
    if at + samples.size > ring.size:
        _keep(
            memory,
            ring[: at + samples.size - ring.size],
            samples[ring.size - at :],
            m.received + ring.size - at,
        )


@inner
def _recall(target: np.ndarray, ring: np.ndarray, position: int) -> None:
    at = position % ring.size
    copy(target, ring[at : at + target.size])
    copy(target[ring.size - at :], ring[: max(0, at + target.size - ring.size)])


@inner
def _clean(memory: Memory, u: np.ndarray, d: np.ndarray, taps: int) -> tuple[int, bool, bool]:
    """Zero the unusable samples in the longest run from the start that can be treated alike.

    Returns its length, whether it must be kept from the weights, and whether it has no desired
    signal.
    """
    m = memory.record[0]
    kind = (False, False)
    for i in range(u.size):
        missing = np.isnan(d[i])
        this = (missing or np.isnan(u[i]) or m.position + i < m.held_until, missing)
        if i and this != kind:
            return i, kind[0], kind[1]
        kind = this
        if np.isnan(u[i]):
            u[i], m.held_until = 0, m.position + i + taps
        if missing:
            d[i] = 0
    return u.size, kind[0], kind[1]


@inner
def _filter(
    state: State, memory: Memory, count: int, estimate: np.ndarray, error: np.ndarray
) -> int:
    """Take up to `count` samples from the ring through the filter. Returns how many it put out."""
    v, m, frame = state.variables[0], memory.record[0], memory.frame
    start = m.filled
    u, d = frame[REFERENCE, start : start + count], frame[DESIRED, start : start + count]
    _recall(u, memory.ring[REFERENCE], m.position - m.delay)
    _recall(d, memory.ring[DESIRED], m.position)
    held = missing = False
    if m.last_unusable >= m.position - max(m.delay, 0) or m.position < m.held_until:
        count, held, missing = _clean(memory, u, d, v.taps)
    u, d = u[:count], d[:count]
    skip = min(count, m.emitted - m.position)  # these were put out early, by a flush
    given = count - skip
    estimate, error, e = estimate[:given], error[:given], frame[ERROR, start : start + count]
    y = frame[ESTIMATE, :count] if skip else estimate
    # A normalised step on the first faint samples of a signal would throw the weights far off,
    # so the guard listens for a frame before it lets them move.
    frozen = held or m.frozen or (m.guard and m.reference_peak == 0)
    if v.frozen != frozen:
        settle(state, e)
        v.frozen = frozen
    advance(state, u, d, y, e)

    if skip:
        copy(estimate, y[skip:])
    copy(error, d[skip:] if m.bypass or missing else e[skip:])
    if m.bypass:
        estimate[:] = 0
    elif m.guard:
        limit_bursts(memory, d[skip:], estimate, error)
    if held:  # they say nothing about the weights, so they are not measured
        u[:], d[:], e[:] = 0, 0, 0
    m.position += count
    m.filled += count
    m.emitted += given
    return given


@compiled
def run(
    state: State,
    memory: Memory,
    reference: np.ndarray,
    desired: np.ndarray,
    estimate: np.ndarray,
    error: np.ndarray,
) -> tuple[int, int, int]:
    """Run until the input is used up or a frame needs Python.

    Returns the samples taken, the samples put out, and the reasons for waking Python.
    """
    m, size = memory.record[0], memory.frame.shape[1]
    mode = swap_float_mode(FLUSH_DENORMALS)
    taken = given = m.wake = 0
    while not m.wake:
        # A negative delay needs the reference from ahead of the desired signal.
        ahead, room = max(0, -m.delay), size - m.filled
        count = min(max(0, m.position + room + ahead - m.received), reference.size - taken)
        _receive(memory, REFERENCE, reference[taken : taken + count])
        _receive(memory, DESIRED, desired[taken : taken + count])
        m.received += count
        taken += count
        count = min(m.received - ahead - m.position, room)
        if count <= 0:
            break
        given += _filter(state, memory, count, estimate[given:], error[given:])
        if m.filled == size:
            settle(state, error)
            end_frame(state, memory)
            m.filled = 0
    swap_float_mode(mode)
    return taken, given, m.wake
