"""The receiver's own image and DC, which rotate against the echo when there is a carrier offset."""

import numpy as np

from ...common.clicks import quantile
from ...fast.carrier import LARGEST_IMAGE
from ...fast.past import Alignment, phasors
from .. import hypothesis as claims
from ..excerpt import Excerpt
from ..hypothesis import Hypothesis
from ..work import CALLS_NS, PASS_NS, Work, slices
from .fourier import power

BLOCK = 64  # samples that share an estimate of the noise
CHANCE = 2.0  # a correction is shrunk by this many times its variance, after James and Stein
MATERIAL = 0.05  # a correction that changes the error by this share spoils earlier fits


def with_carrier(excerpt: Excerpt, alignment: Alignment, offset: float) -> Work[Alignment]:
    """A first offset sets the receiver's DC apart from the reference's mean, which rotates."""
    if not offset or excerpt.alignment.carrier_offset or not excerpt.problem.has_dc:
        return alignment.with_carrier(offset)
    d = excerpt.past.raw_desired.read(excerpt.last(16_384).start, excerpt.stop)
    tone = phasors(2 * np.pi * offset * np.arange(d.size))
    still = 1 - tone * tone.mean().conj()  # what the tone cannot express of a constant
    dc = np.vdot(still, d) / np.vdot(still, still).real
    if abs(offset) * d.size < 1:  # the two can hardly be told apart, so the filter's DC tap counts
        known, spread = excerpt.weights.dc * excerpt.locked, np.var(d) / np.vdot(still, still).real
    else:  # a chirp that passes through 0 Hz adds to the mean, but only in a few of the blocks
        rest = d - dc - tone * np.vdot(tone, d - dc) / d.size
        means = rest[: d.size // 16 * 16].reshape(16, -1).mean(axis=1)
        dc += complex(quantile(means.real, 0.5), quantile(means.imag, 0.5))
        known, spread = 0j, np.var(means) / means.size
    dc = known + (dc - known) * max(0, 1 - CHANCE**2 * spread / abs(dc - known) ** 2)
    yield 5 * CALLS_NS + 15 * PASS_NS * d.size
    return alignment._replace(carrier_offset=offset, receiver_dc=complex(np.nan_to_num(dc)))


def refit(excerpt: Excerpt, desired: np.ndarray, estimate: np.ndarray) -> Work[Hypothesis | None]:
    """Correct both, by regression of the error on what they would add.

    With a slow offset the method has taken part of them for the transmitter's, and gives it back.
    """
    error, size = desired - estimate, 5 if excerpt.problem.has_dc else 3
    noise = power(error).reshape(-1, BLOCK).mean(axis=1)
    precision = np.repeat(1 / (np.maximum(noise, quantile(noise, 0.5)) + 1e-300), BLOCK)
    yield 2 * CALLS_NS + 3 * PASS_NS * error.size
    # The estimate's conjugate is taken without its part along the estimate, which for BPSK is all.
    along = np.vdot(estimate, estimate.conj()) / (np.vdot(estimate, estimate).real or 1)
    sums = np.zeros((6, 6), complex)
    for part, cost in slices(error.size, 30 * PASS_NS):
        back = excerpt.past.carrier(excerpt.start + part.start, excerpt.start + part.stop).conj()
        y, ones = estimate[part], np.ones(back.size)
        x = np.array([y, y.conj() * back**2, y.conj() - along * y, back, ones, error[part]])
        sums += (x.conj() * precision[part]) @ x.T
        yield cost + 2 * CALLS_NS
    gram, right = sums[:size, :size], sums[:size, -1]
    if not np.isfinite(sums).all() or not sums.diagonal().all():
        return None
    scale = np.outer(*[gram.diagonal().real ** -0.5] * 2)
    covariance = np.linalg.inv(gram * scale + 1e-9 * np.eye(size)) * scale
    found, fix = covariance @ right, np.zeros(5, complex)
    for own in range(1, size, 2):  # each with the transmitter's term that it can pass for
        share = max(0.0, 1 - CHANCE * covariance[own, own].real / (abs(found[own]) ** 2 or 1))
        fix[own : own + 2] = share * found[own : own + 2]
    present, w = excerpt.alignment, excerpt.weights
    image, dc = complex(present.receiver_image + fix[1]), complex(present.receiver_dc + fix[3])
    if not fix.any() or abs(image) > LARGEST_IMAGE:
        return None
    kept = w.scaled(1 - fix[2] * along)
    h, g = kept.h + fix[2] * w.g.conj(), kept.g + fix[2] * w.h.conj()
    weights = kept._replace(h=h, g=g, dc=complex(kept.dc + fix[2] * np.conj(w.dc) + fix[4]))
    is_material = np.vdot(fix, sums[:5, :5] @ fix).real > MATERIAL * sums[-1, -1].real
    claim = claims.CORRECTION if is_material else claims.REFINEMENT
    return Hypothesis(claim, present._replace(receiver_image=image, receiver_dc=dc), weights)
