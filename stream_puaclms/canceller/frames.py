"""The end of a frame: measure it, then let each mechanism act."""

import math

import numpy as np

from ..core.jit import inner, real_view
from ..core.simd import fma, keep, load, total, width
from ..core.state import State
from .distortion import follow_level
from .guard import guard
from .memory import (
    CLEARED,
    DESIRED,
    DRIFTED,
    ERROR,
    LOST,
    ONSET,
    OVERFLOWED,
    REFERENCE,
    ROLLED_BACK,
    TIMER,
    Memory,
    Powers,
)
from .step import control_step

SMOOTHING = 1 / 4  # of the powers, for each frame
DRIFT_INTERVAL = 8  # frames between looks at where the weights' energy lies


@inner
def _squared(z: complex) -> float:
    return z.real**2 + z.imag**2


@inner
def _measure(state: State, memory: Memory) -> Powers:
    m, frame, dc = memory.record[0], memory.frame, state.variables[0].dc
    u, d, e = real_view(frame[REFERENCE]), real_view(frame[DESIRED]), real_view(frame[ERROR])
    zero = uu = dd = ee = yy = ey = sum_d = keep(load(u, 0), 0, 0)
    real_lanes = zero + 1  # 1 in the lanes that hold real parts, 0 in the others
    if np.iscomplexobj(frame):
        for i in range(1, width(u), 2):
            real_lanes = real_lanes - keep(real_lanes, i, i + 1)
    if not math.isfinite(dc[0] + dc[1]):
        dc[0] = dc[1] = 0.0
    offset = real_lanes * (dc[0] - dc[1]) + dc[1]
    for i in range(0, u.size, width(u)):
        reference, desired, error = load(u, i), load(d, i) - offset, load(e, i)
        echo = desired - error
        uu, dd, ee = fma(reference, reference, uu), fma(desired, desired, dd), fma(error, error, ee)
        yy, ey, sum_d = fma(echo, echo, yy), fma(error, echo, ey), sum_d + desired
    count, real_sum = frame.shape[1], total(sum_d * real_lanes)
    rest = complex(real_sum, total(sum_d) - real_sum) / count  # of the mean, beyond the DC tap
    mean, varying = rest + complex(dc[0], dc[1]), max(0.0, total(dd) / count - _squared(rest))
    whole = varying + _squared(mean)
    powers = Powers(total(uu) / count, min(whole, total(dd) / count), total(ee) / count)
    heard = powers.error if math.isfinite(powers.error) else whole
    for i, value in enumerate((1.0, powers.reference, whole, heard, mean.real, mean.imag)):
        m.totals[i] += value * count
    if m.reference_peak == 0 and m.guard and state.variables[0].dc_tap and not m.frozen:
        # While the guard listens. A large offset would else be learnt into the taps.
        dc[0], dc[1] = m.totals[4] / m.totals[0], m.totals[5] / m.totals[0]
        m.good_dc[0], m.good_dc[1] = dc[0], dc[1]
        powers = Powers(powers.reference, varying, min(varying, powers.error))
    m.varying_power += SMOOTHING * (varying - m.varying_power)
    if powers.reference > 100 * m.reference_peak and m.position > count:
        m.wake |= ONSET
    m.reference_peak = max(powers.reference, m.reference_peak)
    m.reference_power += SMOOTHING * (powers.reference - m.reference_power)
    m.desired_power += SMOOTHING * (powers.desired - m.desired_power)
    m.error_power += SMOOTHING * (powers.error - m.error_power)
    m.echo_power += SMOOTHING * (total(yy) / count - m.echo_power)
    m.overlap += SMOOTHING * (total(ey) / count - m.overlap)
    return powers


@inner
def _energy_centre(state: State) -> float:
    """The tap around which the energy of the linear weights lies."""
    weights, size = state.weights[0], width(state.weights)
    zero = energy = moment = ramp = keep(load(weights, 0), 0, 0)
    for i in range(1, size):
        ramp = ramp + keep(zero + 1, i, size)
    for register in range(weights.shape[0]):
        for i in range(0, weights[register].size, size):
            w = load(weights[register], i)
            energy, moment = fma(w, w, energy), fma(w * w, ramp + register * size, moment)
    return state.variables[0].span - 1 - total(moment) / total(energy)


@inner
def _watch_alignment(state: State, memory: Memory) -> None:
    m = memory.record[0]
    if m.position >= m.wake_at:
        m.wake |= TIMER
    # The error is orthogonal to a true estimate, however loud a wanted signal is, and is minus
    # an estimate that is no longer in the desired signal.
    chance = 2 * math.sqrt(m.echo_power * m.error_power / memory.frame.shape[1])
    if m.locked and -m.overlap > m.echo_power / 2 + chance:
        m.wake |= LOST
    if m.position // memory.frame.shape[1] % DRIFT_INTERVAL == 0 and math.isfinite(m.centre):  # noqa: SIM102
        if abs(_energy_centre(state) - m.centre) > max(1, state.variables[0].taps / 32):
            m.wake |= DRIFTED


@inner
def end_frame(state: State, memory: Memory) -> None:
    m = memory.record[0]
    powers = _measure(state, memory)
    if not m.frozen:
        _watch_alignment(state, memory)
        guard(state, memory, powers)
        if m.wake & (ROLLED_BACK | CLEARED):
            powers = Powers(powers.reference, powers.desired, powers.desired)
    if not math.isfinite(m.error_power):
        m.wake |= OVERFLOWED
    elif state.variables[0].normalized and not m.frozen and math.isfinite(powers.error):
        control_step(state, memory, powers)
        if state.weights.shape[0] > 1:
            follow_level(state, memory)
