"""The recursion, in an exact block form.

The paper's equations, with J selecting the sample's subset of the taps, are

    y = uᵀh + uᴴg      e = d − y      h += μ e J u*      g += μ e J u

With u = a + jb, x = [a; b] and w = [h + g; j(h − g)] they are, at half the arithmetic,

    y = xᵀw            e = d − y      w += 2μ e J x

`_run_block` filters BLOCK samples with the same weights. Sample k has then missed the updates of
the samples i before it, and these change its error by exactly

    e[k] −= step[i] · e[i] · ⟨J[i] x[i], x[k]⟩

so it corrects the errors in order, and applies all the updates at the end. The weights are read
once a block instead of once a sample, and the result is the plain recursion's, to rounding.

Blocks do not follow the chunks. The samples of an unfinished block get their errors at once and
are run again when it fills, so the output is the same, bit for bit, however the stream is cut.
"""

from typing import Any

import numpy as np

from .gram import LAST_SUBSET, SUBSET, WHOLE, tabulate
from .jit import (
    FLUSH_DENORMALS,
    compiled,
    compose,
    inlined,
    inner,
    integer,
    real_view,
    swap_float_mode,
)
from .passes import book_subsets, filter_block, update_all
from .schedule import choose
from .simd import BLOCK, fma, keep, lane, load, load_block, quotient, splat, store, total, width
from .state import State

DONE, REFUSED, DIVERGED = range(3)

LARGEST_SAMPLE = 1e15  # in single precision, sums of squares of larger ones could overflow
NOISE_SMOOTHING = 1 / 8  # for each block
OUTLIER_WEIGHT = 1 / 32  # of a sample's own error power, so that the start of a burst does no harm


@inlined
def _inner_products(state: State, at: int, k: int, whole: bool) -> Any:
    """A block whose lane j ≥ k is ⟨J[k] x[k], x[j]⟩."""
    v = state.variables[0]
    row, table = v.span + at + k, WHOLE
    if not whole:
        first_tap = state.chosen[np.uint64(at + k)] * v.update_taps
        row -= first_tap
        table = SUBSET if first_tap + v.update_taps <= v.taps else LAST_SUBSET
    return load_block(state.sums[table], row * BLOCK - k)


@inlined
def _steps(state: State, at: int, power: Any, zero: Any) -> tuple[Any, Any]:
    """Each sample's step, and the energy of the DC tap's input."""
    v = state.variables[0]
    if not v.normalized:
        return zero + 2 * v.mu, zero + v.dc_tap
    energy = zero
    for k in range(BLOCK):
        energy = energy + keep(_inner_products(state, at, k, True), k, k + 1)
    constant = zero + v.dc_energy if v.dc_energy else energy * (v.dc_tap / v.taps)
    norm = energy + constant + (v.regularization + v.caution * v.noise)
    if v.caution:
        norm = fma(power, splat(v.caution * OUTLIER_WEIGHT, zero), norm)
    return quotient(zero + v.mu, norm), constant


@inlined
def _run_block(state: State, at: int, count: int, decay: Any, iq: bool) -> None:
    """Compute the errors of a block, and apply the updates of its first `count` samples."""
    v, zero = state.variables[0], keep(decay, 0, 0)
    whole = v.update_taps == v.taps
    if whole or v.frozen:  # a constant argument gives each case a loop of its own
        re, im = filter_block(state, at, zero, iq, False)
    else:
        re, im = filter_block(state, at, zero, iq, True)
    wanted_re, wanted_im = load_block(state.wanted[0], at), load_block(state.wanted[-1], at)
    leaks = v.leakage > 0 and not v.frozen
    if leaks:  # in terms of w / decay, d / decay and e / decay, the recursion has no leak
        wanted_re, wanted_im = quotient(wanted_re, decay), quotient(wanted_im, decay)
    re, im = wanted_re - v.dc[0] - re, (wanted_im - v.dc[1] - im if iq else zero)
    power = fma(re, re, im * im)
    step = constant = zero
    if not v.frozen:
        step, constant = _steps(state, at, power, zero)
        if leaks:
            step = step * (1 / (1 - v.leakage))
        for k in range(BLOCK - 1):
            missed = (_inner_products(state, at, k, whole) + lane(constant, k)) * -lane(step, k)
            missed = keep(missed, k + 1, BLOCK)
            re = fma(splat(lane(re, k), re), missed, re)
            im = fma(splat(lane(im, k), im), missed, im)
    store(state.errors[0], at, re * decay)
    if iq:
        store(state.errors[1], at, im * decay)
    if v.frozen or count == 0:
        return
    re, im = keep(re * step, 0, count), keep(im * step, 0, count)
    if whole:
        update_all(state, at, re, im, iq)
    else:
        book_subsets(state, at, count, re, im, iq)
    if v.dc_tap:
        v.dc[0] += total(re * constant)
        v.dc[1] += total(im * constant)
    if v.normalized:
        v.noise += NOISE_SMOOTHING / BLOCK * (total(keep(power, 0, count)) - count * v.noise)
    if leaks:
        _scale_weights(state, (1 - v.leakage) ** count)


@inner
def _scale_weights(state: State, factor: float) -> None:
    weights = state.weights
    for i in range(0, weights.size, width(weights)):
        store(weights, i, load(weights, i) * factor)
    for i in range(0, 2 * BLOCK, BLOCK):
        store(state.gains, i, load_block(state.gains, i) * factor)
    state.variables[0].dc[0] *= factor
    state.variables[0].dc[1] *= factor


@inner
def _split(planes: np.ndarray, first: int, at: int, samples: np.ndarray) -> None:
    """Write samples to their planes, and zeros where their last block reads past them."""
    iq = np.iscomplexobj(samples)
    re, im = planes[first, at:], planes[first + iq, at:]
    for i in range(samples.size):
        re[i] = samples[i].real
        if iq:
            im[i] = samples[i].imag
    for plane in range(first, first + iq + 1):
        store(planes[plane], at + samples.size, keep(load_block(planes, 0), 0, 0))


@inner
def _discard(planes: np.ndarray, count: int, kept: int) -> None:
    for plane in range(planes.shape[0]):
        for i in range(0, kept, BLOCK):
            store(planes[plane], i, load_block(planes[plane], count + i))


@inner
def _run_tile(state: State, count: int, finish: np.bool_, signal: np.ndarray) -> None:
    """Run the first `count` samples of the tile. `signal` gives their type."""
    v = state.variables[0]
    padded = -(-count // BLOCK) * BLOCK
    if not v.frozen:
        tabulate(state, padded)
        if v.update_taps < v.taps:
            subsets = -(-v.taps // v.update_taps)
            choose(state.chosen[:padded], v.position, subsets, v.stochastic, v.seed)
    decay = keep(load_block(state.wanted, 0), 0, 0) + 1
    if v.leakage > 0 and not v.frozen:
        for k in range(1, BLOCK):
            decay = decay - keep(decay, k, BLOCK) * v.leakage
    done = count if finish else count - count % BLOCK
    for at in range(0, count, BLOCK):
        _run_block(state, at, min(done - at, BLOCK), decay, np.iscomplexobj(signal))
    if v.update_taps < v.taps and not v.frozen:
        if done == count:  # no later block has applied the last booked updates
            filter_block(state, padded, keep(decay, 0, 0), np.iscomplexobj(signal), True)
        state.toggles[:] = 0
    v.position += done
    v.pending = count - done
    _discard(state.line, done, v.span + v.pending)
    _discard(state.wanted, done, v.pending)


@inner
def advance(
    state: State, regressors: np.ndarray, first: int, desired: np.ndarray, error: np.ndarray
) -> None:
    """Run a chunk, a *tile* at a time: as many samples as the state has room for.

    `regressors` is [branch, time], and its column `first` goes with the first desired sample.
    """
    v, span, start = state.variables[0], state.variables[0].span, 0
    while start < desired.size:
        skip = v.pending
        stop = min(desired.size, start + state.chosen.size - 2 * BLOCK - skip)
        for branch in range(regressors.shape[0]):
            x = regressors[branch][first + start : first + stop]
            _split(state.line, branch * state.wanted.shape[0], span + skip, x)
        _split(state.wanted, integer(0), skip, desired[start:stop])
        _run_tile(state, skip + stop - start, np.bool_(False), error)
        re, im, e = state.errors[0, skip:], state.errors[-1, skip:], error[start:stop]
        for i in range(e.size):
            e[i] = compose(re[i], im[i], e)
        start = stop


@inner
def subtract(result: np.ndarray, whole: np.ndarray, part: np.ndarray) -> None:
    rest, a, b = real_view(result), real_view(whole), real_view(part)
    for i in range(a.size):
        rest[i] = a[i] - b[i]


@inner
def settle(state: State, signal: np.ndarray) -> None:
    """Apply the updates of an unfinished block. The next block starts at the next sample."""
    if state.variables[0].pending:
        _run_tile(state, state.variables[0].pending, np.bool_(True), signal)


@inner
def exceeds(samples: np.ndarray, limit: Any) -> bool:
    """Whether any real or imaginary part is NaN or larger than `limit`."""
    parts, found = real_view(samples), False
    for i in range(parts.size):
        found |= not abs(parts[i]) <= limit
    return found


@compiled
def process(
    state: State,
    reference: np.ndarray,
    desired: np.ndarray,
    estimate: np.ndarray,
    error: np.ndarray,
    then_settle: bool,
) -> int:
    """Run a chunk, unless it holds a non-finite sample. Returns a status."""
    largest = np.finfo(state.line.dtype).max
    if exceeds(reference, largest) or exceeds(desired, largest):
        return REFUSED
    mode = swap_float_mode(FLUSH_DENORMALS)
    advance(state, reference.reshape((1, reference.size)), integer(0), desired, error)
    subtract(estimate, desired, error)
    if then_settle:
        settle(state, error)
    swap_float_mode(mode)
    # Whatever overflows stays non-finite, so the end of the chunk tells.
    return DIVERGED if exceeds(error[-BLOCK:], largest) else DONE
