"""Inner products of nearby regressors: what the block form needs to correct its errors.

Row m of a table holds, for each lag below BLOCK, the sum of x[i]·x[i + lag] over the window of
samples that ends at m.
"""

import numpy as np

from .jit import inlined, inner, integer
from .simd import BLOCK, fma, keep, load_block, splat, store
from .state import State

PRODUCTS, SUBSET, LAST_SUBSET, WHOLE = range(4)  # the tables in State.sums
CHOSEN = PRODUCTS  # which in the end gives way to the sums over each sample's own subset
FEW = 8  # taps in a subset that are quicker to add up than to tabulate


@inlined
def _lag_products(
    products: np.ndarray, line: np.ndarray, start: int, stop: int, planes: int
) -> None:
    for m in range(start, stop):
        ahead = load_block(line[0], m)
        row = ahead * line[0, np.uint64(m)]
        for plane in range(1, planes):
            row = fma(load_block(line[plane], m), splat(line[plane, np.uint64(m)], row), row)
        store(products, m * BLOCK, row)


@inner
def _window_sums(
    table: np.ndarray, products: np.ndarray, start: int, stop: int, size: int, origin: int
) -> None:
    """Fill rows start:stop with the sums of `size` rows of products.

    The stream is cut into segments of `size`, so a window is the tail of one and the head of the
    next. Nothing is ever subtracted: a sum cannot drift, and a loud past leaves no trace in it.
    `origin`, the stream position of row 0, keeps the cuts in place whatever the chunking.
    """
    zero = keep(load_block(products, start * BLOCK), 0, 0)
    for cut in range(start - (origin + start) % size, stop, size):
        first, last = max(cut, start), min(cut + size, stop)
        tail = head = zero
        for m in range(cut + size - 1, last - 1, -1):
            tail = tail + load_block(products, (m - size) * BLOCK)
        for m in range(last - 1, first - 1, -1):
            store(table, m * BLOCK, tail)
            tail = tail + load_block(products, (m - size) * BLOCK)
        for m in range(cut, first):
            head = head + load_block(products, m * BLOCK)
        for m in range(first, last):
            head = head + load_block(products, m * BLOCK)
            store(table, m * BLOCK, head + load_block(table, m * BLOCK))


@inlined
def _add_up_subsets(state: State, count: int) -> None:
    """Last sample first, since each row replaces products that only later ones need."""
    v, products = state.variables[0], state.sums[PRODUCTS]
    span, taps, size = v.span, v.taps, v.update_taps
    for n in range(count - 1, -1, -1):
        tap = state.chosen[np.uint64(n)] * size
        row = load_block(products, (span + n - tap) * BLOCK)
        for i in range(1, FEW):
            if i >= min(size, taps - tap):
                break
            row = row + load_block(products, (span + n - tap - i) * BLOCK)
        store(products, (span + n) * BLOCK, row)


@inlined
def _look_up_subsets(state: State, count: int) -> None:
    v, sums = state.variables[0], state.sums
    start, taps, size, products = v.span, v.taps, v.update_taps, sums[PRODUCTS]
    stop, origin, even = start + count, v.position - start, taps - taps % size
    _window_sums(sums[SUBSET], products, start - even + size, stop, size, origin)
    if even < taps:
        _window_sums(sums[LAST_SUBSET], products, start - even, stop - even, taps - even, origin)
    for n in range(count):
        tap = state.chosen[np.uint64(n)] * size
        table = sums[SUBSET if tap < even else LAST_SUBSET]
        store(products, (start + n) * BLOCK, load_block(table, (start + n - tap) * BLOCK))


@inner
def tabulate(state: State, count: int, whole: bool) -> None:
    """Fill the tables for the first `count` samples of the tile, which update all taps or not."""
    v, sums, line = state.variables[0], state.sums, state.line
    start = v.span
    stop, origin, products = start + count, v.position - start, sums[PRODUCTS]
    if line.shape[0] == 2:  # a constant lets the commonest case unroll
        _lag_products(products, line, start - v.taps, stop, integer(2))
    else:
        _lag_products(products, line, start - v.taps, stop, line.shape[0])
    if whole or v.normalized:
        _window_sums(sums[WHOLE], products, start, stop, v.taps, origin)
    if not whole and v.update_taps <= FEW:
        _add_up_subsets(state, count)
    elif not whole:
        _look_up_subsets(state, count)
