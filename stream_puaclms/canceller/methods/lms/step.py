"""Step control: adapt in proportion to the share of the error that is still echo.

With p the variance of a weight's error, the kernel uses the gain of a scalar Kalman filter,

    step = mu · p‖x‖² / (p‖x‖² + error power)

which no change of either input's level alters. It shrinks by itself when a wanted signal swells
the error or the reference fades. p falls as the filter learns. It rises only when the innovations
fail a test of whiteness: noise moves the weights at random, whereas a wrong channel moves them the
same way twice running.

Where the reference is weak, as at the edges of its band, the weights creep the same way for a long
time. Momentum carries them on, once the cancellation is deep and while the step is large.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.state import State, aligned_zeros
from ...common.records import CHANGED, SURGE, record
from ...common.vectors import blend, dot, squared
from ...fast.frames import Frame, Powers

# p falls at a share of the rate that white input would allow. The deeper the cancellation, the
# likelier that the rest lies in slow modes, so the share is proportional to the power that is left.
LEARNING, SLOWEST_LEARNING, FASTEST_LEARNING = 3.0, 0.02, 0.5
SMALL_STEP = 0.15  # of mu: below it the slow modes are out of reach, and p falls quickly again
HEADROOM = 15.0  # p‖x‖² is at most this many times the error, which allows a step of 15/16 mu
FRAME_HEADROOM = 100.0  # or this many times one frame's error
SMOOTHING = 0.3  # of the correlation between successive moves, and of the velocity
RISE = 0.4  # of log p, for each standard deviation of that correlation after the first
MOMENTUM = 0.8
REACH = 3.0  # a push has at most this many times the energy that would explain the error
DEEP = 0.003  # momentum starts once no more than this share of the desired power is left
PATIENCE = 8  # under `memory`, time constants within the stream so far, to forget the start
RESOLUTION = 2e-7  # the least relative move of the weights that single precision records

ANCHOR, MOVE, VELOCITY = range(3)  # rows of `moves`


class Control(NamedTuple):
    record: np.ndarray
    moves: np.ndarray  # [row, weights]: where the last move ended, that move, and their mean


def allocate(state: State) -> Control:
    return Control(
        record(
            on=False,
            step=0.0,
            headroom=HEADROOM,
            memory=0.0,  # samples for which the channel is taken as constant, or 0
            alarm=0.0,  # a rise is ignored until it passes this
            loudest=np.inf,  # error power that is no surprise
            variance=np.inf,  # p
            rise=0.0,  # of log p, which may yet be taken back
            cosine=0.0,  # between the last two moves
            correlation=0.0,  # its mean
            spread=0.1,  # its variance
            momentum=0.0,
            since_anchor=0,  # samples
        ),
        aligned_zeros((3, state.weights.size), state.weights.dtype),
    )


@inner
def _whiteness_test(control: Control, weights: np.ndarray) -> float:
    """By how many standard deviations, less one, the weights' recent moves agree."""
    m, anchor, move = control.record[0], control.moves[ANCHOR], control.moves[MOVE]
    blend(anchor, 1.0, weights, -1.0, anchor)
    sizes = math.sqrt(dot(anchor, anchor) * dot(move, move))
    cosine = dot(anchor, move) / sizes if 0 < sizes < math.inf else 0.0
    blend(move, 1.0, anchor, 0.0, anchor)
    # The spread comes from successive differences, which a steady drift does not inflate.
    m.spread += (squared(cosine - m.cosine) / 2 - m.spread) / 16
    m.cosine = cosine
    m.correlation += SMOOTHING * (cosine - m.correlation)
    chance = math.sqrt(m.spread * SMOOTHING / (2 - SMOOTHING)) + 1e-3
    return m.correlation / chance - 1


@inner
def _push(
    control: Control, weights: np.ndarray, progress: float, remaining: float, largest: float
) -> None:
    """Move the weights along their recent velocity, unless its energy is over `largest`."""
    m, velocity = control.record[0], control.moves[VELOCITY]
    blend(velocity, 1 + SMOOTHING * (m.momentum - 1), velocity, SMOOTHING, control.moves[MOVE])
    m.momentum = MOMENTUM * squared(progress) / (squared(progress) + 0.1) / (1 + remaining / DEEP)
    if not dot(velocity, velocity) <= largest:  # a quick convergence, which a push would overshoot
        blend(velocity, 0.0, weights, 0.0, weights)
    blend(weights, 1.0, weights, m.momentum, velocity)
    blend(control.moves[ANCHOR], 1.0, weights, 0.0, weights)


@inner
def control_step(
    control: Control, state: State, frame: Frame, now: Powers, lately: Powers, rested: bool
) -> int:
    """Returns the reasons to doubt a channel that was found to be steady."""
    v, m, weights = state.variables[0], control.record[0], real_view(state.weights)
    count, taps = frame.signals.shape[1], v.taps * frame.references.shape[0]
    energy = taps * now.input
    m.step = v.mu * energy / (energy + v.caution * now.residual) if energy > 0 else 0.0
    if not (m.on and energy > 0 and now.residual > 0 and lately.desired > 0):
        return 0
    subsets, surge = -(-v.taps // v.update_taps), now.residual > m.loudest
    m.loudest = math.inf if surge else m.loudest
    if v.periodic and subsets > 1:  # a full update, for which only its own stretches exist
        count, subsets, v.adapted = min(count, v.adapted), 1, 0
    if rested or not count:
        return SURGE * surge
    unexplained = now.residual / now.input  # the energy of weights that would give the error
    if m.memory:  # the step may be no larger than would average over it, or over the past
        m.headroom = min(2 * taps / min(v.position / PATIENCE, m.memory), m.headroom)
    ceiling = min(m.headroom * lately.residual / lately.input, FRAME_HEADROOM * unexplained)
    ceiling /= taps
    floor = min(RESOLUTION * math.sqrt(dot(weights, weights) * unexplained) / v.mu, ceiling)
    time_constant = 2 * v.taps * state.weights.shape[0] * subsets  # at a step of 1
    progress, remaining = m.step * count / time_constant, lately.error / lately.desired

    # A rise of p can be taken back until the weights have acted on it. So chance agreements during
    # a long double talk do not add up.
    acted = 0.0 if m.alarm else m.rise * min(1.0, progress)
    m.rise -= acted
    p = max(m.variance, floor) * math.exp(acted) if acted > 1e-3 else m.variance
    slowest = max(SLOWEST_LEARNING * subsets, 1 - m.step / (SMALL_STEP * v.mu))
    learning = max(LEARNING * remaining, slowest)
    m.variance = min(p / (1 + min(learning, FASTEST_LEARNING) * progress), ceiling)

    m.since_anchor += count * (not frame.record[0].pause)
    if m.since_anchor >= time_constant / 4:
        m.rise = max(0.0, m.rise + RISE * _whiteness_test(control, weights))
        _push(control, weights, progress * m.since_anchor / count, remaining, REACH * unexplained)
        m.since_anchor = 0
    p = max(m.variance, floor)
    alarmed = 0 < m.alarm < m.rise
    if alarmed:  # the evidence says that p is too small, but not by how much
        m.alarm, m.rise = 0.0, 1.0
    v.caution = 1 / p
    if m.rise and not m.alarm:
        m.rise = min(m.rise, max(0.0, math.log(ceiling / p)))
        v.caution *= math.exp(-m.rise)
    return CHANGED * alarmed | SURGE * surge
