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

from .cost import LONGEST_MASKED
from .gram import CHOSEN, WHOLE, tabulate
from .jit import (
    FLUSH_DENORMALS,
    boolean,
    compiled,
    compose,
    inlined,
    inner,
    integer,
    real_view,
    swap_float_mode,
    unrolled,
)
from .passes import book_subsets, filter_block, filter_run, update_all
from .schedule import STRETCH, choose, is_taken, label_taps
from .simd import (
    BLOCK,
    HALF,
    RUN,
    fma,
    gather,
    half_totals,
    halves,
    in_halves,
    keep,
    keep_in_halves,
    load,
    load_block,
    load_twice,
    quotient,
    splat,
    store,
    width,
)
from .state import State

DONE, REFUSED, DIVERGED = range(3)
ALL, MASKED, BOOKED = range(3)  # how a block's updates reach the weights

LARGEST_SAMPLE = 1e15  # in single precision, sums of squares of larger ones could overflow
NOISE_SMOOTHING = 1 / 8  # for each block
OUTLIER_WEIGHT = 1 / 32  # of a sample's own error power, so that the start of a burst does no harm


@inlined
def _both(block: Any) -> tuple[Any, Any]:
    """The halves of a block that applies to Re e and Im e alike."""
    return halves(block, block)


@inlined
def _errors(state: State, at: int, y: Any, decay: Any, iq: bool, leaks: bool) -> tuple[Any, Any]:
    """d − y, in halves. In terms of w / decay, d / decay and e / decay, nothing leaks."""
    re, im = load_block(state.wanted[0], at), load_block(state.wanted[-1], at)
    if leaks:
        re, im = quotient(re, decay), quotient(im, decay)
    dc = state.variables[0].dc
    early, late = halves(re - dc[0], im - dc[1] if iq else keep(im, 0, 0))
    return early - y[0], late - y[1]


@inlined
def _put(state: State, at: int, early: Any, late: Any, decay: Any, iq: bool) -> None:
    re, im = halves(early, late)
    store(state.errors[0], at, re * decay)
    if iq:
        store(state.errors[1], at, im * decay)


@inlined
def _steps(state: State, at: int, power: Any, zero: Any) -> tuple[Any, Any]:
    """Each sample's step, and the energy of the DC tap's input."""
    v = state.variables[0]
    if not v.normalized:
        return zero + 2 * v.mu, zero + v.dc_tap
    energy = gather(state.sums[WHOLE], (v.span + at) * BLOCK, BLOCK)
    constant = splat(v.dc_energy, zero) if v.dc_energy else energy * (v.dc_tap / v.taps)
    norm = energy + constant + (v.regularization + v.caution * v.noise)
    if v.caution:
        norm = fma(power, splat(v.caution * OUTLIER_WEIGHT, zero), norm)
    return quotient(splat(v.mu, zero), norm), constant


@inlined
def _pass_on(k: int, errors: Any, given: Any) -> tuple[Any, Any]:
    """Give the later errors sample k's update. The table's rows hold ⟨J[k] x[k], x[k + lag]⟩.

    Each link of this chain waits for the last, and a shuffle within half a vector is the quickest.
    That is why a block is in halves, each with its real parts beside its imaginary ones.
    """
    (early, late), (table, row, steps, offsets) = errors, given
    half, i, start = k // HALF, k % HALF, (row + k) * BLOCK - k
    error = in_halves(late if half else early, i)
    size, offset = in_halves(steps[half], i), in_halves(offsets[half], i)
    if k + 1 < HALF:
        missed = fma(load_twice(table, start), size, offset)
        early = fma(error, keep_in_halves(missed, k + 1, HALF), early)
    missed = fma(load_twice(table, start + HALF), size, offset)
    return early, fma(error, keep_in_halves(missed, k + 1 - HALF, HALF), late)


_correct = unrolled(_pass_on, BLOCK - 1)


@inlined
def _run_block(state: State, at: int, count: int, decay: Any, iq: bool, way: int) -> None:
    """Compute the errors of a block, and apply the updates of its first `count` samples."""
    v, zero = state.variables[0], keep(decay, 0, 0)
    if way == BOOKED:  # a constant argument gives each case a loop of its own
        y = filter_block(state, at, zero, iq, boolean(True))
    else:
        y = filter_block(state, at, zero, iq, boolean(False))
    early, late = _errors(state, at, y, decay, iq, v.leakage > 0)
    squares = halves(early * early, late * late)
    power = squares[0] + squares[1]
    step, constant = _steps(state, at, power, zero)
    if v.leakage:
        step = step * (1 / (1 - v.leakage))
    table = state.sums[WHOLE if way == ALL else CHOSEN]
    given = table, v.span + at, _both(step * -1), _both(step * constant * -1)
    early, late = _correct((early, late), given)
    _put(state, at, early, late, decay, iq)
    if count <= 0:
        return
    steps = _both(keep(step, 0, count))
    early, late = early * steps[0], late * steps[1]
    if way == ALL:
        update_all(state, at, early, late, iq, boolean(False))
    elif way == MASKED:
        update_all(state, at, early, late, iq, boolean(True))
    else:
        re, im = halves(early, late)
        book_subsets(state, at, count, re, im, iq)
    if v.dc_tap:
        inputs = _both(constant)
        moves = half_totals(fma(early, inputs[0], late * inputs[1]))
        v.dc[0] += moves[0]
        v.dc[1] += moves[1]
    if v.normalized:
        sums = half_totals(keep(power, 0, count))
        v.noise += NOISE_SMOOTHING / BLOCK * (sums[0] + sums[1] - count * v.noise)
    if v.leakage:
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
def _adapt(state: State, count: int, done: int, signal: np.ndarray) -> None:
    """Compute the errors of `count` samples, and learn from the first `done`."""
    v, padded, way = state.variables[0], -(-count // BLOCK) * BLOCK, ALL
    if v.update_taps < v.taps and not v.periodic:
        way = MASKED if v.span <= LONGEST_MASKED else BOOKED
        subsets = -(-v.taps // v.update_taps)
        choose(state.chosen[:padded], v.position, subsets, v.stochastic, v.seed)
    if way == MASKED:
        label_taps(state.subsets, v.taps, v.update_taps)
    tabulate(state, padded, way == ALL)
    decay = keep(load_block(state.wanted, 0), 0, 0) + 1
    if v.leakage:
        for k in range(1, BLOCK):
            decay = decay - keep(decay, k, BLOCK) * v.leakage
    # Booked updates are applied by the next block, so one more must follow.
    for at in range(0, count + BLOCK * (way == BOOKED and done == count), BLOCK):
        _run_block(state, at, min(done - at, BLOCK), decay, np.iscomplexobj(signal), way)
    if way == BOOKED:
        state.toggles[:] = 0
    v.adapted += done


@inlined
def _put_run(error: np.ndarray, desired: np.ndarray, at: int, dc: float, y: Any) -> None:
    for k in range(len(y)):
        i = at + k * width(error)
        store(error, i, load(desired, i) - dc - y[k])


@inner
def _filter(state: State, count: int, signal: np.ndarray) -> None:
    """Compute the errors of `count` samples, with the weights held still."""
    size, dc, iq = width(state.line), state.variables[0].dc, np.iscomplexobj(signal)
    for at in range(0, count, RUN * size):
        y = filter_run(state, at, iq)
        _put_run(state.errors[0], state.wanted[0], at, dc[0], y[0])
        if iq:
            _put_run(state.errors[1], state.wanted[1], at, dc[1], y[1])


@inner
def _run_tile(state: State, count: int, finish: bool, signal: np.ndarray) -> None:
    """Run the first `count` samples of the tile. `signal` gives their type."""
    v = state.variables[0]
    done, adapts = count if finish else count - count % BLOCK, not v.frozen
    if v.periodic and adapts:
        adapts = is_taken(v.position // STRETCH, v.update_taps, v.taps, v.seed)
    if adapts:
        _adapt(state, count, done, signal)
    else:
        _filter(state, count, signal)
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
        skip, room = v.pending, state.chosen.size - 2 * BLOCK
        if v.periodic:  # a tile ends with its stretch
            room = STRETCH - v.position % STRETCH
        stop = min(desired.size, start + room - skip)
        for branch in range(regressors.shape[0]):
            x = regressors[branch][first + start : first + stop]
            _split(state.line, branch * state.wanted.shape[0], span + skip, x)
        _split(state.wanted, integer(0), skip, desired[start:stop])
        _run_tile(state, skip + stop - start, skip + stop - start == room, error)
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
        _run_tile(state, state.variables[0].pending, boolean(True), signal)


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
    """Run a chunk, unless the sizes differ or a sample is not finite. Returns a status."""
    largest = np.finfo(state.line.dtype).max
    if not reference.size == desired.size == estimate.size == error.size:
        return REFUSED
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
