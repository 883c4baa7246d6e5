"""Step control: adapt in proportion to the share of the error that is still echo.

With p the variance of a weight's error, the kernel uses the gain of a scalar Kalman filter,

    step = mu · p‖x‖² / (p‖x‖² + error power)

which no change of either input's level alters. It shrinks by itself when a wanted signal swells
the error or the reference fades. p falls as the filter learns. It rises only on evidence that the
channel has changed: noise moves the weights at random, whereas a wrong channel moves them the same
way twice running.

Where the reference is weak, as at the edges of its band, the weights creep the same way for a long
time. Momentum carries them on, once the cancellation is deep and while the step is large.
"""

import math

from ..core.jit import inner
from ..core.state import State
from .memory import ANCHOR, MOVE, VELOCITY, Memory, Powers
from .vectors import blend, dot

# p falls at a share of the rate that white input would allow. The deeper the cancellation, the
# likelier that the rest lies in slow modes, so the share is proportional to the power that is left.
LEARNING, SLOWEST_LEARNING, FASTEST_LEARNING = 3.0, 0.02, 0.5
SMALL_STEP = 0.15  # of mu: below it the slow modes are out of reach, and p falls quickly again
HEADROOM, FRAME_HEADROOM = (
    15.0,
    100.0,
)  # p‖x‖² is at most this many times the smoothed or latest error
SMOOTHING = 0.3  # of the cosine between successive moves, and of the velocity
RISE = 0.4  # of log p, for each standard deviation of that cosine after the first
MOMENTUM = 0.8
REACH = 3.0  # a push has at most this many times the energy that would explain the error
DEEP = 0.003  # momentum starts once no more than this share of the desired power is left
RESOLUTION = 2e-7  # the least relative move of the weights that single precision records


@inner
def _evidence(state: State, memory: Memory) -> float:
    """By how many standard deviations, less one, the weights' recent moves agree."""
    m, anchor, move = memory.record[0], memory.saved[ANCHOR], memory.saved[MOVE]
    blend(anchor, 1.0, state.weights, -1.0, anchor)
    sizes = math.sqrt(dot(anchor, anchor) * dot(move, move))
    cosine = dot(anchor, move) / sizes if 0 < sizes < math.inf else 0.0
    blend(move, 1.0, anchor, 0.0, anchor)
    # The spread comes from successive differences, which a steady drift does not inflate.
    m.scatter += ((cosine - m.last_cosine) ** 2 / 2 - m.scatter) / 16
    m.last_cosine = cosine
    m.coherence += SMOOTHING * (cosine - m.coherence)
    chance = math.sqrt(m.scatter * SMOOTHING / (2 - SMOOTHING)) + 1e-3
    return m.coherence / chance - 1


@inner
def _coast(state: State, memory: Memory, progress: float, largest: float) -> None:
    """Push the weights along their recent velocity, unless its energy is over `largest`."""
    m, velocity = memory.record[0], memory.saved[VELOCITY]
    blend(velocity, 1 + SMOOTHING * (m.momentum - 1), velocity, SMOOTHING, memory.saved[MOVE])
    m.momentum = (
        MOMENTUM
        * progress**2
        / (progress**2 + 0.1)
        / (1 + m.error_power / (DEEP * m.varying_power))
    )
    if not dot(velocity, velocity) <= largest:  # a quick convergence, which a push would overshoot
        velocity[:] = 0
    blend(state.weights, 1.0, state.weights, m.momentum, velocity)
    blend(memory.saved[ANCHOR], 1.0, state.weights, 0.0, state.weights)


@inner
def control_step(state: State, memory: Memory, powers: Powers) -> None:
    v, m, count = state.variables[0], memory.record[0], memory.frame.shape[1]
    energy = v.taps * powers.reference
    m.step = v.mu * energy / (energy + v.caution * powers.error) if energy > 0 else 0.0
    if not (m.step_control and energy > 0 and powers.error > 0 and m.varying_power > 0):
        return
    unexplained = powers.error / powers.reference  # the energy of weights that would give the error
    ceiling = (
        min(HEADROOM * m.error_power / m.reference_power, FRAME_HEADROOM * unexplained) / v.taps
    )
    floor = RESOLUTION * math.sqrt(dot(state.weights, state.weights) * unexplained) / v.mu
    subsets = -(-v.taps // v.update_taps)
    time_constant = state.line.shape[0] * v.taps * subsets  # at a step of 1
    progress = m.step * count / time_constant

    # Evidence raises p on suspicion, which later frames can take back until the weights have
    # acted on it. So chance agreements during a long double talk do not add up.
    confirmed = m.suspicion * min(1.0, progress)
    m.suspicion -= confirmed
    p = max(m.uncertainty, floor) * math.exp(confirmed) if confirmed > 1e-3 else m.uncertainty
    left = m.error_power / m.varying_power
    learning = min(
        max(LEARNING * left, SLOWEST_LEARNING * subsets, 1 - m.step / (SMALL_STEP * v.mu)),
        FASTEST_LEARNING,
    )
    m.uncertainty = min(p / (1 + learning * progress), ceiling)

    m.unjudged += count
    if m.unjudged >= time_constant / 4:
        m.suspicion = max(0.0, m.suspicion + RISE * _evidence(state, memory))
        _coast(state, memory, progress * m.unjudged / count, REACH * unexplained)
        m.unjudged = 0
    p = max(m.uncertainty, floor)
    v.caution = 1 / p
    if m.suspicion > 0:
        m.suspicion = min(m.suspicion, max(0.0, math.log(ceiling / p)))
        v.caution *= math.exp(-m.suspicion)


@inner
def restart_step(state: State, memory: Memory) -> None:
    """Take the weights for unknown again."""
    m = memory.record[0]
    m.uncertainty = math.inf
    state.variables[0].noise = m.suspicion = m.coherence = m.last_cosine = 0.0
    m.unjudged = 0
    blend(memory.saved[ANCHOR], 1.0, state.weights, 0.0, state.weights)
    memory.saved[MOVE][:] = 0
    memory.saved[VELOCITY][:] = 0
