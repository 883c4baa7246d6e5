"""The two noises of the Kalman filter, estimated from the signals.

**The channel's.** A filter whose P is right moves its weights at random. If it lags, it moves them
the same way again, and if it is too eager it takes its moves back. So each interval's move is
compared with the earlier ones, in the metric 1/P, and their cosine steers the process noise:

    Σ Q = q · (the response's energy + a floor)        log q += STEERING · cosine

The segments share it by amplitude, as in proportionate NLMS; by energy, weak ones would starve.
A talker or a wanted signal does not bias that cosine. A large one means a new channel, and raises P
at once. A bin whose own moves agree has its P raised too: a tone teaches one combination of the
partitions only, which a diagonal covariance cannot record.

**The error's.** Once the filter has cancelled, a swell of the error is a talker, and Ψ follows it
quickly. Until then it may as well be the echo itself, as behind a microphone's noise gate. Ψ is
then slow, so that all blocks count alike, as they do in least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.simd import (
    fma,
    load,
    minimum,
    quotient,
    root,
    splat,
    store,
    total,
    width,
    zeros,
)
from ....core.state import aligned_zeros
from ...common.records import record
from ...common.vectors import blend, copy, dot, squared
from ...fast.frames import SUDDEN, Frame, Powers
from .kalman import Kalman
from .partitions import Partitions, clear

# The prior: how the energy of an unknown response is shared out.
DECAY = 4.0  # nepers of power over the taps
IMAGE = 0.1  # of g, relative to h
OVERRATED = 30.0  # a prior this many times the signals' own ratio was taken from noise

# q is the share of the response's energy that is renewed in an interval.
FIRST_Q, LARGEST_Q = 0.03, 0.16
SLOWEST = 0.01  # P grows by at least this share in an interval, so that q can be felt
FLOOR = 0.01  # of Q, so that a path can appear where there is none
STEERING = 5.0
COURSE = 0.75  # of the sum of earlier moves that is kept, in each interval
ALARM, LEAP = 0.3, 20.0  # a cosine beyond the first raises log P by the second times the excess
BIN_SMOOTHING, BIN_ALARM, BIN_LEAP = 0.3, 0.2, 2.0  # the same for a bin's smoothed cosine
HEADROOM = 15.0  # the expected echo is at most this many times the error
SETTLING = 4  # intervals after a start in which weak bins may learn at their own pace
PATIENCE = 8  # under `memory`, time constants within the stream so far, to forget the start

CANCELLING = 0.1  # Ψ is quick once no more than this share of the desired power has been left
DOUBT = 1.01  # that share is forgotten by this factor a frame
QUICK = 80.0  # Ψ then takes √B / QUICK from each block: a tenth from one of 64 samples
SLOW = 2**14  # samples over which it is smoothed otherwise
CLICK = 4.0  # Ψ forgets what is over this many times the desired signal's peak

# A new path is worth learning from the past if the old one was cancelled deeply.
DEEP = 0.01  # of the desired power was left
SUSPICION, SETBACK = 0.2, 10.0  # it shows as a cosine beyond the first, with that many times more


class Tracking(NamedTuple):
    record: np.ndarray
    prior: np.ndarray  # [segment]: shares
    anchor: np.ndarray  # W when the interval began
    course: np.ndarray  # the fading sum of its earlier moves
    cosines: np.ndarray  # [side · bin]: smoothed
    sums: np.ndarray  # [3, side · bin]: scratch for the cosines' three inner products


def allocate(fir: Partitions) -> Tracking:
    (count, branches, sides, _, size), real = fir.inputs.shape, fir.inputs.dtype
    prior = np.outer(np.exp(-DECAY * np.arange(count) / count), [1, IMAGE][:sides] * branches)
    return Tracking(
        record(
            interval=0,  # samples, in whole frames
            updates=1.0,  # of a segment, in an interval
            memory=0.0,  # samples, or 0 for automatic
            restart=np.inf,  # the misalignment to start again from: inf to measure it, 0 for none
            assumed=0.0,  # the misalignment at the last start
            level=0.0,  # the reference's power at first, or after it last rose a hundredfold
            white=0.0,  # ε, once it has settled
            age=0,  # samples since the last start
            elapsed=0,  # samples of the interval
            anchored=False,
            q=0.0,  # until the first interval ends
            least_left=1.0,  # share of the desired power
            unexplained=0.0,  # the energy of weights that would give the recent error
            step=0.0,
            deepest=1.0,  # as `least_left`, but it outlasts a restart
            new_path=False,  # until the end of the frame
        ),
        prior.ravel() / prior.sum(),
        aligned_zeros(fir.responses.shape, real),
        aligned_zeros(fir.responses.shape, real),
        aligned_zeros((sides * size,), real),
        aligned_zeros((3, sides * size), real),
    )


@inner
def restart(tracking: Tracking, kalman: Kalman) -> None:
    """Forget all but the weights. A misalignment that is yet to be measured stops the updates."""
    m, size = tracking.record[0], kalman.noise.shape[1]
    m.assumed = m.restart if m.restart < math.inf else 0.0
    for segment in range(tracking.prior.size):
        variance, share = real_view(kalman.variance[segment]), tracking.prior[segment]
        for i in range(variance.size):
            variance[i] = m.assumed * share
    clear(kalman.drift)
    clear(kalman.noise)
    clear(tracking.cosines)
    kalman.record[0].white = 0.0
    kalman.record[0].smoothing, kalman.record[0].noise = size / SLOW, 0.0
    m.new_path = m.deepest < DEEP
    m.restart, m.age, m.elapsed, m.anchored, m.q, m.least_left = 0.0, 0, 0, False, 0.0, 1.0


@inner
def _compare_moves(tracking: Tracking, kalman: Kalman, responses: np.ndarray) -> float:
    """The cosine between the interval's move and the course so far. Each bin's is smoothed."""
    m, sums, (segments, sides, _, size) = tracking.record[0], tracking.sums, responses.shape
    bins, lanes, anchor, course = sides * size, width(sums), tracking.anchor, tracking.course
    if not m.anchored:
        copy(anchor, responses)
        clear(course)
        m.anchored = True
    clear(sums)
    zero = zeros(sums)
    for n in range(segments * sides):
        for i in range(0, size, lanes):
            weight = quotient(zero + 1, load(kalman.variance, n * size + i))
            both = new = old = zero
            for part in range(2):
                at = (2 * n + part) * size + i
                move, earlier = load(responses, at) - load(anchor, at), load(course, at)
                store(anchor, at, load(responses, at))
                store(course, at, earlier * COURSE + move)
                both, new = fma(move, earlier, both), fma(move, move, new)
                old = fma(earlier, earlier, old)
            at = size * (n & (sides - 1)) + i
            store(sums, at, fma(both, weight, load(sums, at)))
            store(sums, bins + at, fma(new, weight, load(sums, bins + at)))
            store(sums, 2 * bins + at, fma(old, weight, load(sums, 2 * bins + at)))
    both = new = old = zero
    for i in range(0, bins, lanes):
        a, b, c = load(sums, i), load(sums, bins + i), load(sums, 2 * bins + i)
        cosine, smoothed = quotient(a, root(b) * root(c)), load(tracking.cosines, i)
        store(tracking.cosines, i, smoothed + (cosine - smoothed) * BIN_SMOOTHING)
        both, new, old = both + a, new + b, old + c
    sizes = math.sqrt(np.float64(total(new)) * total(old))
    return total(both) / sizes if 0 < sizes < math.inf else 0.0


@inner
def _rescale(tracking: Tracking, kalman: Kalman, gain: float, fastest: float, top: float) -> float:
    """Scale P, and raise it in the bins whose moves agree. Returns the misalignment."""
    factors, variance, lanes = tracking.sums[0], kalman.variance, width(tracking.sums)
    zero = sums = zeros(factors)
    for i in range(0, factors.size, lanes):
        excess = load(tracking.cosines, i) - BIN_ALARM
        rise = (excess - minimum(excess, zero)) * BIN_LEAP
        store(factors, i, (minimum(rise * rise * 0.5 + rise, splat(fastest, zero)) + 1) * gain)
    for i in range(0, variance.size, lanes):
        raised = minimum(load(variance, i) * load(factors, i & (factors.size - 1)), zero + top)
        store(variance, i, raised)
        sums = sums + raised
    return total(sums) / factors.size


@inner
def _steer(tracking: Tracking, kalman: Kalman, fir: Partitions, ratio: float) -> float:
    """Returns an interval's cosine. `ratio` is of the error to the echo that was expected."""
    m, weights = tracking.record[0], real_view(fir.weights)
    cosine, energy = _compare_moves(tracking, kalman, fir.responses), dot(weights, weights)
    slowest, fastest = SLOWEST, math.inf
    if m.memory:
        slowest, fastest = m.interval / m.memory, m.interval / min(m.memory, m.age / PATIENCE)
    top = energy + m.unexplained
    misalignment = _rescale(tracking, kalman, min(1.0, HEADROOM * ratio), fastest, top)
    level = misalignment / (energy + FLOOR * top)  # the q that would double P
    q = (m.q or FIRST_Q * min(level, 1.0)) * math.exp(STEERING * cosine)
    m.q = min(max(q, slowest * level), fastest * level, LARGEST_Q)
    leap = level * min(math.exp(LEAP * max(0.0, cosine - ALARM)) - 1, ratio, fastest)
    shares, drift = 0.0, kalman.drift
    for segment in range(drift.size):
        own = real_view(fir.weights[segment])
        drift[segment] = math.sqrt(dot(own, own) + FLOOR * top * tracking.prior[segment])
        shares += drift[segment]
    for segment in range(drift.size):
        drift[segment] *= (m.q + leap) * (energy + FLOOR * top) / m.updates / shares
    return cosine


@inner
def track(
    tracking: Tracking, kalman: Kalman, fir: Partitions, frame: Frame, now: Powers, lately: Powers
) -> bool:
    """At the end of a frame. True if the weights were learnt from noise, and should be dropped."""
    m, k, peaks = tracking.record[0], kalman.record[0], frame.record[0]
    count, (sides, size) = frame.signals.shape[1], kalman.noise.shape
    expected, k.expected, m.step = k.expected * size / count, 0.0, 0.0
    if not (now.input > 0 and now.error > 0 and now.desired > 0):
        clear(kalman.drift)
        return False
    m.level = m.level or now.input
    if not m.assumed:
        m.restart = now.error / now.input
        return False
    m.age, m.elapsed = m.age + count, m.elapsed + count
    m.step = k.mu * expected / (expected + 2 * k.noise) if expected > 0 else 0.0
    m.unexplained = lately.error / max(lately.input, peaks.reference_peak[0])
    remaining = lately.error / lately.desired
    m.least_left = min(1.0, m.least_left * DOUBT, remaining)
    m.deepest = min(1.0, m.deepest * DOUBT, remaining)
    k.smoothing = size / SLOW + math.sqrt(size) / QUICK / (
        1 + squared(squared(m.least_left / CANCELLING))
    )

    unit = sides * size * size  # the sum of |E|² for an error of unit power
    loudest, noise = CLICK * unit * peaks.desired_peak[0], real_view(kalman.noise)
    if 0 < loudest < k.noise:
        blend(noise, loudest / k.noise, noise, 0.0, noise)
        k.noise = loudest
    # The echo of a reference that has just begun may not have reached its own peak twice yet.
    coupling = max(peaks.desired_peak[1], now.desired) / peaks.reference_peak[0]
    swell = peaks.reference_peak[0] > SUDDEN * m.level  # so far it may have been only hiss
    if swell:
        m.level = peaks.reference_peak[0]
    if m.least_left > CANCELLING and (swell or 0 < OVERRATED * coupling < m.assumed):
        energy = dot(real_view(fir.weights), real_view(fir.weights))
        if not swell or 0 < 2 * coupling < energy:  # a true response has about `coupling`
            m.restart = coupling
            return energy > coupling
    if m.elapsed >= m.interval and expected > 0:
        m.elapsed, k.white = 0, m.white * (m.age > SETTLING * m.interval)
        ratio = max(k.noise, unit * max(now.error, lately.error)) / expected
        if _steer(tracking, kalman, fir, ratio) > SUSPICION and remaining > SETBACK * m.deepest:
            m.new_path = m.deepest < DEEP
    return False
