"""Inner products of nearby regressors: what the block form needs to correct its errors.

Row m of a table holds, for each lag below BLOCK, the sum of x[i]·x[i + lag] over the window of
samples that ends at m.
"""

import numpy as np

from .jit import inlined, inner
from .simd import BLOCK, fma, keep, load_block, splat, store
from .state import State

PRODUCTS, SUBSET, LAST_SUBSET, WHOLE = range(4)  # the tables in State.sums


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


@inner
def tabulate(state: State, count: int) -> None:
    """Fill the tables for the first `count` samples of the tile."""
    v, sums, line = state.variables[0], state.sums, state.line
    start = v.span
    stop, origin, products = start + count, v.position - start, sums[PRODUCTS]
    if line.shape[0] == 2:  # a constant lets the commonest case unroll
        _lag_products(products, line, start - v.taps, stop, 2)
    else:
        _lag_products(products, line, start - v.taps, stop, line.shape[0])
    if v.update_taps == v.taps or v.normalized:
        _window_sums(sums[WHOLE], products, start, stop, v.taps, origin)
    if v.update_taps < v.taps:
        rest = v.taps % v.update_taps
        even = v.taps - rest
        _window_sums(
            sums[SUBSET], products, start - even + v.update_taps, stop, v.update_taps, origin
        )
        if rest:
            _window_sums(sums[LAST_SUBSET], products, start - even, stop - even, rest, origin)
