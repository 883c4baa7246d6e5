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

from ...core.jit import compose, inlined, inner, real_view
from ...core.simd import deinterleave, fma, load, total, width, zeros
from ...core.state import aligned_zeros
from ..common.records import record
from ..common.vectors import squared
from .frames import DESIRED, ERROR, Frame, Powers

RAW_DESIRED, RAW_ERROR, PHASOR = range(3)  # rows of `signals`; the phasor is exp(j·phase)
WANDER = 1 / 64  # the variance that a frame adds to the phase advance, over that of the phase
SWEEP, SWEEP_KEPT = 1 / 16, 31 / 32  # a correction to the frequency is expected again, fadingly
LEAST_NOISE, MOST_NOISE = 1e-14, 0.1  # rad² a frame
ADAPTATION = 0.5  # of the log of that noise, for each frame
WHITE = 0.1  # the correlation of innovations that is aimed at, a little above what chance gives
LARGEST_IMAGE = 0.5  # of the receiver, as an amplitude
BLOCK = 16  # samples between steps of the fine loop

Products = tuple[complex, float, float]  # Σ e·conj(y), Σ |y|² and Σ |e|²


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
            angles=[0.0, 0.0, 0.0],  # the last block's, and sums of successive products and squares
        ),
        aligned_zeros((3, size), dtype),
        np.zeros((frames, 2)),
    )


@inner
def _fill(phasors: np.ndarray, phase: float, frequency: float) -> None:
    """Each block is the first one, rotated."""
    phasor, step, first = cmath.rect(1.0, phase), cmath.rect(1.0, frequency), phasors[:BLOCK]
    turn = leap = 1 + 0j
    for i in range(BLOCK):
        first[i] = compose(phasor.real, phasor.imag, phasors)
        phasor, leap = phasor * step, leap * step
    for start in range(BLOCK, phasors.size, BLOCK):
        turn *= leap
        gain, block = compose(turn.real, turn.imag, phasors), phasors[start : start + BLOCK]
        for i in range(BLOCK):
            block[i] = first[i] * gain


@inlined
def _products(desired: np.ndarray, error: np.ndarray, start: int, count: int) -> Products:
    """Of whole blocks, with y the estimate."""
    d, e = real_view(desired), real_view(error)
    size = width(d)
    along = across = energy = power = zeros(d)
    for i in range(2 * start, 2 * (start + count), 2 * size):
        a, b = load(e, i), load(e, i + size)
        e_re, e_im = deinterleave(a, b)
        y_re, y_im = deinterleave(load(d, i) - a, load(d, i + size) - b)
        along, across = (
            fma(e_re, y_re, fma(e_im, y_im, along)),
            fma(e_im, y_re, across) - e_re * y_im,
        )
        energy, power = fma(y_re, y_re, fma(y_im, y_im, energy)), fma(a, a, fma(b, b, power))
    return complex(total(along), total(across)), float(total(energy)), float(total(power))


@inner
def derotate(carrier: Carrier, desired: np.ndarray, start: int, stop: int) -> None:
    """From the frame's raw desired signal to the method's."""
    m, phasors = carrier.record[0], carrier.signals[PHASOR]
    if m.stale:
        _fill(phasors, m.phase, m.frequency)
        m.stale = False
    image, dc = compose(m.image[0], m.image[1], phasors), compose(m.dc[0], m.dc[1], phasors)
    raw, target = carrier.signals[RAW_DESIRED][start:stop], desired[start:stop]
    phasors = phasors[start:stop]
    for i in range(raw.size):
        z = raw[i] - dc
        target[i] = (z - image * z.conjugate()) * phasors[i].conjugate()


@inner
def _step_fine(record: np.ndarray, products: Products, fine: complex, learns: bool) -> None:
    """The products are of the method's error, which still holds the block's `fine`·y."""
    m, (product, energy, error) = record[0], products
    across = product.imag - fine.imag * energy
    error += squared(fine) * energy - 2 * (product * fine.conjugate()).real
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
    gain = 1 / (1 - squared(m.image[0]) - squared(m.image[1]))
    image = compose(gain * m.image[0], gain * m.image[1], error)
    direct = compose(gain, 0.0, error).real
    for block in range(start - start % BLOCK, stop, BLOCK):
        fine = complex(-squared(m.fine) / 2, m.fine)  # exp(j·fine) − 1
        share = compose(fine.real, fine.imag, error)
        for i in range(np.uint64(max(block, start)), np.uint64(min(block + BLOCK, stop))):
            z = (error[i] - share * (desired[i] - error[i])) * phasors[i]
            raw_error[i] = compose(direct * z.real, direct * z.imag, error) + image * z.conjugate()
        if block + BLOCK <= stop:
            _step_fine(carrier.record, _products(desired, error, block, BLOCK), fine, learns)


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
    p[2] -= squared(p[1]) / expected
    p[0], p[1] = p[0] * variance / expected, p[1] * variance / expected
    innovation = angle / math.sqrt(expected)
    m.spread += (squared(innovation) - m.spread) / 8
    m.noise = _adapted(m.noise, innovation * m.innovation / (m.spread + 1e-30), m.most_noise)
    m.innovation = innovation


@inner
def follow(carrier: Carrier, frame: Frame, now: Powers) -> None:
    """Learn from a frame in which the filter cancels."""
    m, size = carrier.record[0], frame.signals.shape[1]
    along, energy, _ = _products(frame.signals[DESIRED], frame.signals[ERROR], 0, size)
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
    if p[0] < squared(math.pi):  # beyond that the phase is simply unknown
        p[0] += 2 * p[1] + p[2] + m.noise
        p[1] += p[2]
        p[2] += WANDER * m.noise
    row = carrier.log[position // size % carrier.log.shape[0]]
    row[0], row[1] = m.phase, m.frequency
