"""The sample clock: reading the reference at a delay that walks.

Sample n of a frame gets the reference from delay + fraction + rate·n samples ago, by windowed-sinc
interpolation. Whenever the fraction passes a half, a whole sample moves from it to the delay, so
the stream that the method sees has no seam.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.jit import compiled, inner, integer, real_view, specialise
from ...core.simd import RUN, accumulate, fma, load, load_run, splat, store, width
from ...core.state import aligned_zeros
from ..common.records import CRAMPED, record
from ..common.vectors import copy
from .history import History, read

LENGTH = 32  # of the interpolator. With this window, it errs by −70 dB up to 0.41 cycles a sample.
_KAISER = 7.0
_PHASES = 256  # fractions of a sample that have a row in the table
SEGMENT = 64  # samples that share a row, and the slope to the next
MARGIN = LENGTH // 2 + 2  # samples beyond either end of a stretch that its interpolation reads
ROOMY = MARGIN + 2  # a delay that can walk down a little further before it needs to wait
FASTEST = 1.1e-3  # clock offset
PADDING = 64  # samples that a run of registers may read or write past the end


Line = tuple[float, float, int]  # fraction, rate, margin


class Clock(NamedTuple):
    record: np.ndarray
    table: np.ndarray  # [phase, tap], and last a ramp that counts the samples in a register
    scratch: np.ndarray  # the input and the output of a frame


def allocate(size: int, dtype: np.dtype, floor: int, limit: int) -> Clock:
    """For frames of `size`, and a delay that may walk from `floor` to `limit`."""
    _resampler(dtype)  # compile it now
    return Clock(
        record(
            on=False,
            offset=0.0,  # the receiver's clock over the sender's, less 1
            rate=0.0,  # the same, unless the delay is at its limit
            fraction=0.0,
            floor=floor,
            limit=limit,
        ),
        _table(dtype),
        aligned_zeros((2, size + 2 * MARGIN + PADDING), dtype),
    )


@cache
def _table(dtype: np.dtype) -> np.ndarray:
    offsets = np.arange(LENGTH) - LENGTH // 2 + np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER * np.sqrt(1 - (2 * offsets / LENGTH) ** 2)) / np.i0(_KAISER)
    ramp = np.arange(LENGTH) // (1 + (dtype.kind == "c"))
    return np.vstack([np.sinc(offsets) * window, ramp]).astype(np.finfo(dtype).dtype)


@cache
def _resampler(dtype: np.dtype) -> Callable[..., None]:
    empty = np.empty(0, dtype)
    return specialise(resample, _table(dtype), empty, empty, 0, 0, (0.0, 0.0, 0))


def resampled(source: np.ndarray, first: int, count: int, line: Line) -> np.ndarray:
    """`resample`, for Python."""
    target = np.zeros(count + PADDING, source.dtype)
    _resampler(source.dtype)(_table(source.dtype), source, target, first, count, line)
    return target[:count]


def is_cramped(delay: int, limit: int) -> bool:
    """Whether a walking delay will soon need waiting for, or reach its limit."""
    return not ROOMY < delay < limit - limit // 16


_is_cramped = inner(is_cramped)


@compiled
def resample(
    table: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    first: int,
    count: int,
    line: Line,
) -> None:
    """target[i] = source(margin + i − fraction − rate·(first + i)), for such a `line`.

    It works in whole runs of registers, and leaves out any that would reach beyond either array.
    """
    fraction, rate, margin = line
    x, y, parts = real_view(source), real_view(target), 1 + np.iscomplexobj(source)
    ramp, lanes = load(table[-1], 0), width(table)
    zero = splat(0, ramp)
    for segment in range(first - first % SEGMENT, first + count, SEGMENT):
        middle = segment + SEGMENT // 2
        delay = fraction + rate * middle
        whole = math.floor(delay)
        phase = min(max(int((delay - whole) * _PHASES), 0), _PHASES - 1)
        beyond = (delay - whole) * _PHASES - phase
        stop = min(segment + SEGMENT, first + count)
        for n in range(max(segment, first), stop, RUN * lanes // parts):
            origin, at = (n - first + margin - whole - LENGTH // 2) * parts, (n - first) * parts
            readable = 0 <= origin <= x.size - RUN * lanes - (LENGTH - 1) * parts
            if not (readable and at + RUN * lanes <= y.size):
                continue
            low = high = zero, zero, zero, zero
            for k in range(LENGTH):
                samples = load_run(x, origin + k * parts)
                low = accumulate(low, splat(table[phase, k], ramp), samples)
                high = accumulate(high, splat(table[phase + 1, k], ramp), samples)
            for k in range(RUN):
                share = (ramp + (n + k * lanes // parts - middle)) * (rate * _PHASES) + beyond
                store(y, at + k * lanes, fma(high[k] - low[k], share, low[k]))


@inner
def read_reference(clock: Clock, history: History, r: int, target: np.ndarray, start: int) -> None:
    """Fill a frame's reference r from its sample `start` on."""
    m, at, ring = clock.record[0], history.record[0], history.references[r]
    position = at.position - at.delay - history.spread[r]
    if not m.on:
        read(target, ring, position)
        return
    source, result = clock.scratch[0], clock.scratch[1]
    read(source[: target.size + 2 * MARGIN], ring, position - MARGIN)
    line = m.fraction, m.rate, integer(MARGIN)
    resample(clock.table, source, result, start, target.size, line)
    copy(target, result[: target.size])


@inner
def walk(clock: Clock, history: History, samples: int) -> int:
    """At the end of a frame. Returns any news."""
    m, at = clock.record[0], history.record[0]
    m.fraction += m.rate * samples
    whole = math.floor(m.fraction + 0.5)
    m.fraction -= whole
    at.delay += whole
    earliest, latest = at.delay + at.earliest, at.delay + at.latest
    has_room = latest < m.limit if m.offset > 0 else earliest > m.floor
    m.rate = m.offset if has_room else 0.0
    is_near_end = _is_cramped(earliest, m.limit) or _is_cramped(latest, m.limit)
    return CRAMPED if whole and (is_near_end or not has_room) else 0
