"""The filter: a convolution in partitions of B taps, with no latency.

With Z[t] the spectrum of the reference's block t, and W[p] that of the weights' partition p,

    X[t] = Z[t] − j Z[t − 1]        block t of the estimate = inverse of Σ W[p] · X[t − p]

All of that is known when the block begins, except Z[t]. What the block's own samples add is
computed from the first partition in the time domain, as they come.

A *segment* is one partition of h or of g, for one branch. g filters the conjugate, whose spectrum
is the same with its sides exchanged.
"""

from typing import NamedTuple

import numpy as np

from ....core.jit import compose, inner, real_view
from ....core.simd import fma, interleave, load, splat, store, width, zeros
from ....core.state import aligned_zeros
from ...common.records import record
from ...common.vectors import copy
from .transform import Transform, add_inverse, forward, plan

GROUP = 64  # samples: four of the widest registers, and the smallest block


class Partitions(NamedTuple):
    record: np.ndarray
    transform: Transform
    weights: np.ndarray  # [segment, part, tap], by partition, then branch, then h and g
    responses: np.ndarray  # [segment, side, part, bin]: W
    inputs: np.ndarray  # [partition, branch, side, part, bin]: a ring of X
    places: np.ndarray  # [segment · side]: where in `inputs` the X that goes with a W starts
    block: np.ndarray  # [branch, part, time]: the regressors of the present block
    padded: np.ndarray  # [branch · part, GROUP + time]: the same after zeros
    head: np.ndarray  # [branch · part, tap, part]: the first partition, as real filters
    tail: np.ndarray  # [1, part, time]: the estimate from earlier blocks
    estimate: np.ndarray  # [part, time]
    latest: np.ndarray  # [branch, side, part, bin]: Z of the block that has closed
    spectra: np.ndarray  # scratch: a batch


def allocate(taps: int, size: int, branches: int, dtype: np.dtype) -> Partitions:
    real, sides, count = np.finfo(dtype).dtype, 1 + (dtype.kind == "c"), -(-taps // size)
    transform, segments = plan(size, sides, real), count * branches * sides
    return Partitions(
        record(newest=0, dc=[0.0, 0.0]),
        transform,
        aligned_zeros((segments, sides, size), real),
        aligned_zeros((segments, sides, 2, size), real),
        aligned_zeros((count, branches, sides, 2, size), real),
        np.zeros(segments * sides, np.int64),
        aligned_zeros((branches, sides, size), real),
        aligned_zeros((branches * sides, GROUP + size), real),
        aligned_zeros((branches * sides, size, sides), real),
        aligned_zeros((1, sides, size), real),
        aligned_zeros((sides, size), real),
        aligned_zeros((branches, sides, 2, size), real),
        aligned_zeros(transform.scratch.shape, real),
    )


@inner
def clear(array: np.ndarray) -> None:
    parts = real_view(array)
    for i in range(parts.size):
        parts[i] = 0


@inner
def receive(fir: Partitions, regressors: np.ndarray, start: int, count: int, at: int) -> None:
    """Put the regressors' columns from `start` on into the block, from `at` on."""
    sides = 1 + np.iscomplexobj(regressors)
    for branch in range(regressors.shape[0]):
        x = regressors[branch][start : start + count]
        re, im = fir.block[branch, 0][at:], fir.block[branch, sides - 1][at:]
        for i in range(count):
            re[i] = x[i].real
            if np.iscomplexobj(regressors):
                im[i] = x[i].imag
        for part in range(sides):
            padded = fir.padded[branch * sides + part][GROUP + at :]
            copy(padded, fir.block[branch, part][at : at + count])


@inner
def subtract_estimate(fir: Partitions, at: int, target: np.ndarray, error: np.ndarray) -> None:
    """For the block's samples from `at` on. Whole groups are computed, however few are wanted."""
    tail, estimate, lanes = fir.tail, fir.estimate, width(fir.tail)
    iq, size = np.iscomplexobj(target), tail.shape[2]
    for first in range(at - at % (4 * lanes), at + target.size, 4 * lanes):
        a = b = c = d = p = q = r = s = zeros(tail)
        for plane in range(fir.head.shape[0]):
            line, head = fir.padded[plane], fir.head[plane]
            for tap in range(first + 4 * lanes):
                i = GROUP + first - tap
                w, x = load(line, i), load(line, i + lanes)
                y, z = load(line, i + 2 * lanes), load(line, i + 3 * lanes)
                k = splat(head[np.uint64(tap), 0], w)
                a, b, c, d = fma(k, w, a), fma(k, x, b), fma(k, y, c), fma(k, z, d)
                if iq:
                    k = splat(head[np.uint64(tap), 1], w)
                    p, q, r, s = fma(k, w, p), fma(k, x, q), fma(k, y, r), fma(k, z, s)
        sums = a, b, c, d, p, q, r, s
        for n in range(4 + 4 * iq):
            i = n // 4 * size + first + n % 4 * lanes
            store(estimate, i, load(tail, i) + sums[n])
    re, im = estimate[0][at:], estimate[-1][at:]
    for i in range(target.size):
        error[i] = target[i] - compose(re[i], im[i], error)


@inner
def close_block(fir: Partitions) -> None:
    """Complete the newest X with the block's spectrum."""
    forward(fir.transform, fir.block, fir.latest)
    newest = fir.inputs[fir.record[0].newest]
    for i in range(0, newest.size, width(newest)):
        store(newest, i, load(newest, i) + load(fir.latest, i))


@inner
def open_block(fir: Partitions) -> None:
    """Begin the next X, in place of the oldest, from the block that has closed."""
    count, size, m = fir.inputs.shape[0], fir.inputs.shape[4], fir.record[0]
    m.newest = (m.newest + count - 1) % count
    newest = fir.inputs[m.newest]
    for first in range(0, newest.size, 2 * size):
        for i in range(first, first + size, width(newest)):
            store(newest, i, load(fir.latest, i + size))
            store(newest, i + size, load(fir.latest, i) * -1)


@inner
def _locate_inputs(fir: Partitions) -> None:
    (count, branches, sides, _, size), newest, place = fir.inputs.shape, fir.record[0].newest, 0
    for partition in range(newest, newest + count):
        slot = partition - count * (partition >= count)
        for branch in range(slot * branches, (slot + 1) * branches):
            for conjugate in range(sides):
                for side in range(sides):
                    fir.places[place] = (branch * sides + (side ^ conjugate)) * 2 * size
                    place += 1


@inner
def predict(fir: Partitions) -> None:
    """Prepare the block's `tail` and `head` from the present weights."""
    (segments, sides, size), lanes = fir.weights.shape, width(fir.weights)
    total, responses, inputs = fir.spectra[:1], fir.responses, fir.inputs
    _locate_inputs(fir)
    clear(total)
    for n in range(segments * sides):
        w, x, y = 2 * size * n, fir.places[n], 2 * size * (n & (sides - 1))
        for i in range(0, size, lanes):
            w_re, w_im = load(responses, w + i), load(responses, w + size + i)
            x_re, x_im = load(inputs, x + i), load(inputs, x + size + i)
            store(total, y + i, fma(w_re, x_re, load(total, y + i)) - w_im * x_im)
            store(total, y + size + i, fma(w_re, x_im, fma(w_im, x_re, load(total, y + size + i))))
    for part in range(sides):
        for i in range(part * size, (part + 1) * size, lanes):
            store(fir.tail, i, splat(fir.record[0].dc[part], load(fir.tail, i)))
    add_inverse(fir.transform, total, fir.tail)
    _form_head(fir)


@inner
def _form_head(fir: Partitions) -> None:
    """With x = a + jb, hx + gx* = (h + g)·a + j(h − g)·b."""
    (_, sides, size), lanes = fir.weights.shape, width(fir.weights)
    if sides == 1:
        copy(fir.head, fir.weights[: fir.head.shape[0]])
        return
    for plane in range(0, fir.head.shape[0], 2):
        h, g = fir.weights[plane], fir.weights[plane + 1]
        of_re, of_im = real_view(fir.head[plane]), real_view(fir.head[plane + 1])
        for i in range(0, size, lanes):
            h_re, h_im, g_re, g_im = load(h, i), load(h, size + i), load(g, i), load(g, size + i)
            low, high = interleave(h_re + g_re, h_im + g_im)
            store(of_re, 2 * i, low)
            store(of_re, 2 * i + lanes, high)
            low, high = interleave(g_im - h_im, h_re - g_re)
            store(of_im, 2 * i, low)
            store(of_im, 2 * i + lanes, high)
