"""The carrier: a frame of reference in which the channel between two radios stands still.

With an offset, the receiver hears  d = dc + z + image·conj(z),  where z is the echo turned by the
carrier's phase. The echo holds the transmitter's image and leak, which the method cancels. So the
receiver's own terms are taken out of d, the rest is turned back, and the method's error is put
through the same steps in reverse. What is put out is still d less an estimate.

A Kalman filter follows the phase and the frequency from frame to frame. Its process noise rises
while its innovations are correlated, and falls while they are not. Phase noise that is too quick
for it is followed by a fine loop of the first order, tuned in the same way, which turns the
estimate on its way out.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...core.jit import compose, inner
from ...core.state import aligned_zeros
from ..common.records import record
from ..common.vectors import squared
from .frames import ERROR, ESTIMATE, Frame, Powers

RAW_DESIRED, RAW_ERROR, PHASOR = range(3)  # rows of `signals`; the phasor is exp(j·phase)
WANDER = 1 / 64  # the variance that a frame adds to the phase advance, over that of the phase
SWEEP, SWEEP_KEPT = 1 / 16, 31 / 32  # a correction to the frequency is expected again, fadingly
LEAST_NOISE, MOST_NOISE = 1e-14, 0.1  # rad² a frame
ADAPTATION = 0.5  # of the log of that noise, for each frame
WHITE = 0.1  # the correlation of innovations that is aimed at, a little above what chance gives
LARGEST_IMAGE = 0.5  # of the receiver, as an amplitude
BLOCK = 16  # samples between steps of the fine loop


class Carrier(NamedTuple):
    record: np.ndarray
    signals: np.ndarray  # [signal, time]
    log: np.ndarray  # [frame, (phase, frequency)]: a ring of what was applied


def allocate(size: int, frames: int, dtype: np.dtype) -> Carrier:
    return Carrier(
        record(
            on=False,
            tracks=True,
            stale=True,  # the PHASOR row
            phase=0.0,  # radians, at the start of the frame
            frequency=0.0,  # radians a sample
            sweep=0.0,  # what a frame adds to that
            covariance=[0.0, 0.0, 0.0],  # of the phase, of both, and of its advance in a frame
            noise=0.0,
            most_noise=MOST_NOISE,  # of both loops
            innovation=0.0,  # the last one, over its expected size
            spread=1.0,  # the mean square of that
            image=[0.0, 0.0],
            dc=[0.0, 0.0],
            fine=0.0,  # the fine loop's phase
            fine_noise=1e-9,  # rad² a block
            block=[0.0, 0.0, 0.0],  # sums of Im(e·conj(y)), |y|² and |e|²
            angles=[0.0, 0.0, 0.0],  # the last block's, and sums of successive products and squares
        ),
        aligned_zeros((3, size), dtype),
        np.zeros((frames, 2)),
    )


@inner
def derotate(carrier: Carrier, desired: np.ndarray, start: int, stop: int) -> None:
    """From the frame's raw desired signal to the method's."""
    m, phasors = carrier.record[0], carrier.signals[PHASOR]
    if m.stale:
        phasor, step, m.stale = cmath.rect(1.0, m.phase), cmath.rect(1.0, m.frequency), False
        for i in range(phasors.size):
            phasors[i] = compose(phasor.real, phasor.imag, phasors)
            phasor *= step
    image, dc = compose(m.image[0], m.image[1], phasors), compose(m.dc[0], m.dc[1], phasors)
    raw, target = carrier.signals[RAW_DESIRED][start:stop], desired[start:stop]
    phasors = phasors[start:stop]
    for i in range(raw.size):
        z = raw[i] - dc
        target[i] = (z - image * z.conjugate()) * phasors[i].conjugate()


@inner
def _step_fine(record: np.ndarray, learns: bool) -> None:
    m = record[0]
    across, energy, error = m.block[0], m.block[1], m.block[2]
    m.block[0] = m.block[1] = m.block[2] = 0.0
    if learns and m.tracks and 0 < energy < math.inf and 0 < error < math.inf:
        variance = error / (2 * BLOCK * energy)
        # The steady gain of a Kalman filter, for a phase that walks at random.
        gain = 2 / (1 + math.sqrt(1 + 4 * variance / m.fine_noise))
        m.fine = min(max(m.fine + gain * across / energy, -1.0), 1.0)
        angle = across / math.sqrt(energy * error)
        m.angles[1] += angle * m.angles[0]
        m.angles[2] += angle * angle
        m.angles[0] = angle
    else:
        m.fine = 0.0


@inner
def rotate(
    carrier: Carrier, desired: np.ndarray, error: np.ndarray, start: int, stop: int, learns: bool
) -> None:
    """From the method's error to the raw one."""
    m, raw_error, phasors = carrier.record[0], carrier.signals[RAW_ERROR], carrier.signals[PHASOR]
    image = complex(m.image[0], m.image[1])
    gain = 1 / (1 - squared(image))
    for block in range(start - start % BLOCK, stop, BLOCK):
        fine = complex(-(m.fine**2) / 2, m.fine)  # exp(j·fine) − 1
        across, energy, power = m.block[0], m.block[1], m.block[2]
        for i in range(max(block, start), min(block + BLOCK, stop)):
            y = desired[i] - error[i]
            e = error[i] - fine * y
            across += (e * y.conjugate()).imag
            energy, power, z = energy + squared(y), power + squared(e), e * phasors[i]
            z = gain * (z + image * z.conjugate())
            raw_error[i] = compose(z.real, z.imag, raw_error)
        m.block[0], m.block[1], m.block[2] = across, energy, power
        if block + BLOCK <= stop:
            _step_fine(carrier.record, learns)


@inner
def _adapted(noise: float, correlation: float, most: float) -> float:
    noise *= math.exp(ADAPTATION * (min(max(correlation, -2.0), 2.0) - WHITE))
    return min(max(noise, LEAST_NOISE), most)


@inner
def _track(record: np.ndarray, angle: float, variance: float, size: int) -> None:
    """Take in the phase error that was measured at the middle of the frame."""
    m = record[0]
    p, expected = m.covariance, m.covariance[0] + variance
    advance = p[1] / expected * angle
    m.phase += p[0] / expected * angle - advance / 2
    m.fine -= p[0] / expected * angle + advance / 2
    m.frequency += advance / size
    m.sweep = SWEEP_KEPT * m.sweep + SWEEP * advance / size
    m.frequency += m.sweep
    p[2] -= p[1] ** 2 / expected
    p[0], p[1] = p[0] * variance / expected, p[1] * variance / expected
    innovation = angle / math.sqrt(expected)
    m.spread += (innovation**2 - m.spread) / 8
    m.noise = _adapted(m.noise, innovation * m.innovation / (m.spread + 1e-30), m.most_noise)
    m.innovation = innovation


@inner
def follow(carrier: Carrier, frame: Frame, now: Powers) -> None:
    """Learn from a frame in which the filter cancels."""
    m, size = carrier.record[0], frame.signals.shape[1]
    y, e = frame.signals[ESTIMATE], frame.signals[ERROR]
    along, energy = 0j, 0.0
    for i in range(size):
        along += e[i] * y[i].conjugate()
        energy += squared(y[i])
    if m.tracks and 0 < energy < math.inf and 0 < now.residual < math.inf:
        _track(carrier.record, cmath.phase(energy + along), now.residual / (2 * energy), size)
        m.fine_noise = _adapted(m.fine_noise, 2 * m.angles[1] / (m.angles[2] + 1e-30), m.most_noise)
    m.angles[1] = m.angles[2] = 0.0


@inner
def advance(carrier: Carrier, position: int) -> None:
    """To the frame that starts at this position."""
    m, size = carrier.record[0], carrier.signals.shape[1]
    m.phase, m.stale = (m.phase + m.frequency * size) % (2 * math.pi), True
    p = m.covariance
    if p[0] < math.pi**2:  # beyond that the phase is simply unknown
        p[0] += 2 * p[1] + p[2] + m.noise
        p[1] += p[2]
        p[2] += WANDER * m.noise
    row = carrier.log[position // size % carrier.log.shape[0]]
    row[0], row[1] = m.phase, m.frequency
