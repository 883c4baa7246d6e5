"""The passes over the weights, where nearly all the time goes.

`at` is the block's first sample in the tile. `iq` is known when compiling: for a real signal it
removes three quarters of the arithmetic.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .jit import boolean, inlined, real_view
from .simd import (
    BLOCK,
    BUNDLE,
    HALF,
    accumulate,
    combine,
    fma,
    halves,
    keep,
    lane,
    load,
    load_run,
    matching,
    shifted_windows,
    splat,
    spread,
    store,
    totals,
    width,
    windows,
    zeros,
)
from .state import State

_WHOLE = BUNDLE == BLOCK


@inlined
def _branch(state: State, branch: int, iq: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A branch's weights, and its planes a = Re u and b = Im u."""
    return state.weights[branch], state.line[branch << iq], state.line[(branch << iq) + iq]


@inlined
def _read(weights: np.ndarray, i: int, iq: bool) -> tuple[Any, Any, Any, Any]:
    """Re p, Im p, Re q and Im q for the register of taps from i on, where y = aᵀp + bᵀq."""
    i, step = i << 2 * iq, width(weights) * iq
    return (
        load(weights, i),
        load(weights, i + step),
        load(weights, i + 2 * step),
        load(weights, i + 3 * step),
    )


@inlined
def _write(weights: np.ndarray, i: int, w: Any, iq: bool) -> None:
    i, step = i << 2 * iq, width(weights)
    store(weights, i, w[0])
    if iq:
        store(weights, i + step, w[1])
        store(weights, i + 2 * step, w[2])
        store(weights, i + 3 * step, w[3])


@inlined
def _add(w: Any, gain_re: float, gain_im: float, a: Any, b: Any) -> tuple[Any, Any, Any, Any]:
    """p += gain · a and q += gain · b."""
    re, im = splat(gain_re, a), splat(gain_im, a)
    return fma(re, a, w[0]), fma(im, a, w[1]), fma(re, b, w[2]), fma(im, b, w[3])


@inlined
def _filter_bundle(state: State, at: int, zero: Any, iq: bool, booked: bool) -> tuple[Any, Any]:
    """Two bundles, whose lanes add up to Re y and Im y.

    The previous block's booked updates are applied on the way, so that their loads and stores hide
    behind the filter's arithmetic.
    """
    size = width(state.line)
    re = im = spread(zero, 0)
    for branch in range(state.weights.shape[0]):
        weights, a, b = _branch(state, branch, iq)
        due = np.uint64(0)
        for register in range(np.uint64(state.weights.shape[1])):
            i = np.int64(register) * size
            w = _read(weights, i, iq)
            due ^= state.toggles[register]
            if booked and due:
                todo = due
                while todo:
                    k = trailing_zeros(todo)
                    todo &= todo - np.uint64(1)
                    source = at - BLOCK + np.int64(k) + 1 + i
                    gain_re, gain_im = state.gains.flat[k], state.gains.flat[k + np.uint64(BLOCK)]
                    w = _add(w, gain_re, gain_im, load(a, source), load(b, source))
                _write(weights, i, w, iq)
            x = shifted_windows(a, at + i) if booked else windows(a, at + i)
            re = accumulate(re, w[0], x)
            if iq:
                im = accumulate(im, w[1], x)
                x = shifted_windows(b, at + i) if booked else windows(b, at + i)
                re, im = accumulate(re, w[2], x), accumulate(im, w[3], x)
    return re, im


@inlined
def filter_block(state: State, at: int, zero: Any, iq: bool, booked: bool) -> tuple[Any, Any]:
    """The early and the late half of a block's y, each with Re y beside Im y."""
    re, im = _filter_bundle(state, at, zero, iq, booked)
    if _WHOLE:
        return totals(re[:4] + im[:4]), totals(re[4:] + im[4:])  # a tuple's slice must be literal
    early = totals(re + im)
    re, im = _filter_bundle(state, at + HALF, zero, iq, boolean(False))
    return early, totals(re + im)


@inlined
def _add_tap(y: Any, weights: np.ndarray, place: int, x: Any, iq: bool) -> tuple[Any, Any]:
    re = accumulate(y[0], splat(weights[np.uint64(place)], x[0]), x)
    if not iq:
        return re, y[1]
    return re, accumulate(y[1], splat(weights[np.uint64(place + width(weights))], x[0]), x)


@inlined
def filter_run(state: State, at: int, iq: bool) -> tuple[Any, Any]:
    """Re y and Im y for a run of samples, as four registers each, with the weights held still.

    Here time lies along the lanes, so no sum crosses them. Two taps that are a register apart read
    the same registers of the line but one, so they are taken together.
    """
    size, rows, zero = width(state.line), 1 + iq, zeros(state.line)
    registers, apart = state.weights.shape[1], rows * rows * size
    y = (zero, zero, zero, zero), (zero, zero, zero, zero)
    for plane in range(state.line.shape[0]):
        weights, line = real_view(state.weights[plane >> iq]), state.line[plane]
        for pair in range(np.uint64(registers + 1) // np.uint64(2)):
            register = 2 * np.int64(pair)
            i, place = at + 1 + register * size, register * apart + (plane & iq) * rows * size
            for tap in range(size):
                x = load_run(line, i + tap)
                y = _add_tap(y, weights, place + tap, x, iq)
                if size < 16 or register + 1 < registers:  # a span is a multiple of 16 taps
                    x = x[1], x[2], x[3], load(line, i + tap + 4 * size)
                    y = _add_tap(y, weights, place + tap + apart, x, iq)
    return y


@inlined
def _update_bundle(state: State, at: int, re: Any, im: Any, iq: bool, masked: bool) -> None:
    for branch in range(state.weights.shape[0]):
        weights, a, b = _branch(state, branch, iq)
        for register in range(np.uint64(state.weights.shape[1])):
            i = np.int64(register) * width(weights)
            w, x, y = _read(weights, i, iq), windows(a, at + i), windows(b, at + i)
            if masked:
                x = matching(x, state.subsets, i, state.chosen, at)
                y = matching(y, state.subsets, i, state.chosen, at)
            p = combine(w[0], re, x), combine(w[1], im, x)
            _write(weights, i, p + (combine(w[2], re, y), combine(w[3], im, y)), iq)  # noqa: RUF005


@inlined
def update_all(state: State, at: int, early: Any, late: Any, iq: bool, masked: bool) -> None:
    """w += Σ gain[k] x[k], or, if `masked`, with J[k] x[k]. The gains are in halves, as y is."""
    if _WHOLE:
        re, im = halves(early, late)
        _update_bundle(state, at, spread(re, 0), spread(im, 0), iq, masked)
    else:
        _update_bundle(state, at, spread(early, 0), spread(early, HALF), iq, masked)
        _update_bundle(state, at + HALF, spread(late, 0), spread(late, HALF), iq, masked)
    padding, size = state.variables[0].span - state.variables[0].taps, width(state.line)
    for branch in range(state.weights.shape[0] if padding and not masked else 0):
        weights = state.weights[branch]
        for i in range(0, padding, size):
            for part in range(1 << 2 * iq):
                place = (i << 2 * iq) + part * size
                store(weights, place, keep(load(weights, place), padding - i, size))


@inlined
def _update_part(
    state: State, at: int, start: int, stop: int, re: float, im: float, iq: bool
) -> None:
    """Update the taps start:stop, which lie within one register, for one sample."""
    i = start & -width(state.line)
    for branch in range(state.weights.shape[0]):
        weights, a, b = _branch(state, branch, iq)
        x = (
            keep(load(a, at + 1 + i), start - i, stop - i),
            keep(load(b, at + 1 + i), start - i, stop - i),
        )
        _write(weights, i, _add(_read(weights, i, iq), re, im, x[0], x[1]), iq)


@inlined
def book_subsets(state: State, at: int, count: int, re: Any, im: Any, iq: bool) -> None:
    """w += Σ (re[k] + j im[k]) J[k] x[k]: a subset's ragged ends now, its whole registers later."""
    v, size = state.variables[0], width(state.line)
    span, update_taps, padding = v.span, v.update_taps, v.span - v.taps
    store(state.gains, 0, re)
    store(state.gains, BLOCK, im)
    for mark in range(2 * BLOCK):
        state.toggles[state.marked[mark]] = 0
    for k in range(count):
        stop = span - state.chosen[np.uint64(at + k)] * update_taps
        start = max(stop - update_taps, padding)
        first = min((start + size - 1) & -size, stop)
        last = max(stop & -size, first)
        if start < first:
            _update_part(state, at + k, start, first, lane(re, k), lane(im, k), iq)
        if last < stop:
            _update_part(state, at + k, last, stop, lane(re, k), lane(im, k), iq)
        if first < last:
            for mark, tap in ((k, first), (k + BLOCK, last)):
                register = state.marked[mark] = np.uint64(tap) // np.uint64(size)
                state.toggles[register] ^= 1 << k
