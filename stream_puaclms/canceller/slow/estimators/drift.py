"""Measuring how the echo turns and slides against an estimate that stands still.

In block b and at frequency f, the desired signal is taken to be the estimate times

    G[f] · exp(2πj · (carrier − f · clock) · t[b])

and this is fitted by weighted least squares. G is free, so the estimate need not be a good one: a
filter that chases a drift has learnt each frequency at another time. The jackknife over blocks
gives the standard errors, so a change of the channel that is no steady drift counts as noise.
"""

from typing import NamedTuple

import numpy as np

BLOCKS = 32
FASTEST = 1e-3  # the clock offset up to which it looks
_FINER = 8  # points of the first, coarse search, for each turn that the whole stretch can hold
_STEPS = 3  # of Gauss and Newton
_LEAST_SIGNAL = 0.1  # the fit's power over the noise, below which a drift could be chance
_NEIGHBOURS = 16  # frequencies that share an estimate of the noise


class Rate(NamedTuple):
    value: float
    error: float  # standard


class Drift(NamedTuple):
    carrier: Rate  # cycles a sample
    clock: Rate
    left: float  # the share of the desired signal's power that this does not explain


def _power(z: np.ndarray) -> np.ndarray:
    return z.real**2 + z.imag**2


def _noise(error: np.ndarray) -> np.ndarray:
    """By block and frequency. A pause is not taken for a moment of great precision."""
    bands = _power(error).reshape(BLOCKS, -1, _NEIGHBOURS).mean(axis=2)
    return np.repeat(bands + np.median(bands, axis=0) + 1e-12 * bands.mean(), _NEIGHBOURS, axis=1)


def _coarse(cross: np.ndarray, weights: np.ndarray, frequency: np.ndarray, iq: bool) -> np.ndarray:
    """The cycles by which a block turns, and the samples by which it slides, that explain most."""
    points = _FINER * BLOCKS
    explained = _power(np.fft.fft(cross, points, axis=0)) / (weights.sum(axis=0) + 1e-300)
    turn = int(np.argmax(explained.sum(axis=1))) * iq
    most = FASTEST * frequency.size * (2 - iq)
    slides = np.arange(-int(most * points / 2), int(most * points / 2) + 1) * 2 / points
    rows = np.rint(turn - points * slides[:, None] * frequency).astype(int) % points
    slide = slides[np.argmax(explained[rows, np.arange(frequency.size)].sum(axis=1))]
    return np.array([(turn / points + 0.5) % 1 - 0.5, slide])


def _regress(sums: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Phase on time, with an intercept for each frequency, from five sums by frequency."""
    w, wt, wtt, wp, wpt = sums
    mean_time = wt / (w + 1e-300)
    normal = np.einsum("...f,if,jf->...ij", wtt - wt * mean_time, basis, basis)
    return (np.linalg.pinv(normal) @ ((wpt - wp * mean_time) @ basis.T)[..., None])[..., 0]


def measure(desired: np.ndarray, estimate: np.ndarray) -> Drift | None:
    """The signals' size is a power of two."""
    size, iq = desired.size // BLOCKS, bool(desired.imag.any())
    bins = np.s_[: size if iq else size // 2]
    d, y = (
        np.fft.fft((x - x.mean()).reshape(BLOCKS, size).astype(complex) * np.hanning(size))[:, bins]
        for x in (desired, estimate)
    )
    if not (d.any() and y.any() and np.isfinite(y).all()):
        return None
    frequency, t = np.fft.fftfreq(size, 1.0)[bins], np.arange(BLOCKS)[:, None] - BLOCKS / 2
    basis, noise = 2 * np.pi * np.array([np.full(frequency.size, iq), -frequency]), _noise(d)
    rates = _coarse(d * y.conj() / noise, _power(y) / noise, frequency, iq)
    for _ in range(_STEPS):
        fit = y * np.exp(1j * t * (rates @ basis))
        fit *= np.sum(d * fit.conj() / noise, axis=0) / (np.sum(_power(y) / noise, axis=0) + 1e-300)
        noise = _noise(d - fit) + 1e-300
        w, phase = _power(fit) / noise, (d * fit.conj()).imag / noise
        terms = np.array([w, w * t, w * t * t, phase, phase * t])
        rates += _regress(terms.sum(axis=1), basis)
    # Each frequency's own gain can fit its one loudest block by chance.
    if (w.sum(axis=0) - w.max(axis=0)).sum() < _LEAST_SIGNAL * w.size:
        return None
    without = _regress(terms.sum(axis=1, keepdims=True) - terms, basis)
    errors = np.sqrt((BLOCKS - 1) * without.var(axis=0))
    turn, slide = map(Rate, (rates / size).tolist(), (errors / size).tolist())
    return Drift(turn, slide, float(_power(d - fit).sum() / _power(d).sum()))
