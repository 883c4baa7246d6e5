"""Measuring how the echo's phase and delay drift against an estimate that stands still.

In block b and at frequency f, the desired signal is taken to be the estimate times

    G[f] · exp(2πj · (carrier − f · clock) · t[b])

and this is fitted by weighted least squares. G is free, so the estimate need not be a good one: a
filter that chases a drift has learnt each frequency at another time. The jackknife over blocks
gives the standard errors, so a change of the channel that is no steady drift counts as noise.
"""

from typing import NamedTuple

import numpy as np

from ...common.clicks import quantile
from ...fast.clock import FASTEST
from ...fast.past import phasors
from ..work import CALLS_NS, FFT_NS, PASS_NS, Work, slices
from .fourier import Fourier, power

BLOCKS = 32
GRID = 8 * BLOCKS  # rates of rotation in the first, coarse search
LEAST_SIGNAL = 0.1  # the fit's power over the noise, below which a drift could be chance
NEIGHBOURS = 16  # frequencies that share an estimate of the noise
EMPTY = 1e-3  # of the mean power, below which a band may hold only leakage
WIDE = 12  # frequencies that a block fills; a tone fills about three


class Rate(NamedTuple):
    value: float
    error: float  # standard


class Drift(NamedTuple):
    carrier: Rate  # cycles a sample
    clock: Rate
    is_wide: bool  # under a sweep or a few tones, a response's own phase can pass for a drift


def measure(desired: np.ndarray, estimate: np.ndarray) -> Work[Drift | None]:
    """The signals' size is a power of two."""
    fourier = Fourier(desired.size // BLOCKS, np.iscomplexobj(desired) and bool(desired.imag.any()))
    d = yield from _spectra(desired, fourier)
    y = yield from _spectra(estimate, fourier)
    if not (d.any() and y.any() and np.isfinite(y).all()):
        return None
    frequency = np.fft.fftfreq(fourier.size, 1.0)[: d.shape[1]]
    t, one_pass = np.arange(BLOCKS)[:, None] - BLOCKS / 2, PASS_NS * d.size + CALLS_NS / 4
    basis = 2 * np.pi * np.array([np.full(frequency.size, fourier.iq), -frequency])
    precision, level = _precision(d), power(y)
    yield 5 * one_pass
    rates = yield from _coarse(d * y.conj() * precision, level * precision, frequency, fourier)
    for _ in range(3):  # steps of Gauss and Newton
        fit = y * phasors(t * (rates @ basis))
        yield 4 * one_pass
        fit *= np.sum(d * fit.conj() * precision, 0) / (np.sum(level * precision, 0) + 1e-300)
        yield 4 * one_pass
        precision = _precision(d - fit)
        yield 4 * one_pass
        w, phase = power(fit) * precision, (d * fit.conj()).imag * precision
        terms = [w, w * t, w * t * t, phase, phase * t]
        sums = [term.sum(axis=0) for term in terms]
        rates += _regress(sums, basis)
        yield 6 * one_pass + 3 * CALLS_NS
    # Each frequency's own gain can fit its one loudest block by chance.
    if not (sums[0] - w.max(axis=0)).sum() >= LEAST_SIGNAL * w.size:
        return None
    without = _regress([total - term for total, term in zip(sums, terms, strict=True)], basis)
    errors = np.sqrt((BLOCKS - 1) * without.var(axis=0))
    yield 6 * one_pass + 3 * CALLS_NS
    carrier, clock = map(Rate, (rates / fourier.size).tolist(), (errors / fourier.size).tolist())
    return Drift(carrier, clock, width(level) > WIDE)


def width(powers: np.ndarray) -> float:
    """The number of frequencies that each of these spectra fills, on average."""
    return float(np.sum(np.sqrt(powers).sum(axis=-1) ** 2) / powers.sum())


def _spectra(signal: np.ndarray, fourier: Fourier) -> Work[np.ndarray]:
    blocks = (signal if fourier.iq else signal.real).reshape(BLOCKS, -1)
    mean, window = blocks.mean(), np.hanning(fourier.size)
    spectra = np.empty((BLOCKS, fourier.bins // NEIGHBOURS * NEIGHBOURS), complex)
    for part, cost in slices(BLOCKS, 1.2 * fourier.cost):
        spectra[part] = fourier.forward((blocks[part] - mean) * window)[:, : spectra.shape[1]]
        yield cost + CALLS_NS
    return spectra


def _precision(error: np.ndarray) -> np.ndarray:
    """1 / noise, by block and frequency.

    Neither a pause nor an empty band counts as precise. What leaks into such a band drifts as the
    frequency that it came from does.
    """
    bands = power(error).reshape(BLOCKS, -1, NEIGHBOURS).mean(axis=2)
    noise = bands + quantile(bands, 0.5) + EMPTY * bands.mean() + 1e-300
    return np.repeat(1 / noise, NEIGHBOURS, axis=1)


def _coarse(
    cross: np.ndarray, weights: np.ndarray, frequency: np.ndarray, fourier: Fourier
) -> Work[np.ndarray]:
    """The rotation of a block in cycles, and its drift in samples, that explain the most."""
    explained, total = np.empty((frequency.size, GRID)), weights.sum(axis=0) + 1e-300
    for part, cost in slices(frequency.size, FFT_NS * GRID):
        explained[part] = power(np.fft.fft(cross.T[part], GRID)) / total[part, None]
        yield cost
    rotation = int(np.argmax(explained.sum(axis=0))) * fourier.iq
    most = int(FASTEST * fourier.size * GRID / 2)
    drifts, sums = np.arange(-most, most + 1) * 2 / GRID, np.empty(2 * most + 1)
    for part, cost in slices(drifts.size, 5 * PASS_NS * frequency.size):
        rows = np.rint(rotation - GRID * drifts[part, None] * frequency).astype(int) % GRID
        sums[part] = explained[np.arange(frequency.size), rows].sum(axis=1)
        yield cost
    return np.array([(rotation / GRID + 0.5) % 1 - 0.5, drifts[np.argmax(sums)]])


def _regress(sums: list[np.ndarray], basis: np.ndarray) -> np.ndarray:
    """Phase on time, with an intercept for each frequency, from five sums by frequency."""
    w, wt, wtt, wp, wpt = sums
    mean_time, pairs = wt / (w + 1e-300), (basis[:, None] * basis).reshape(4, -1)
    normal = ((wtt - wt * mean_time) @ pairs.T).reshape(*w.shape[:-1], 2, 2)
    normal += np.eye(2) * (1e-12 * abs(normal).max() + 1e-300)  # real signals have no carrier
    return np.linalg.solve(normal, ((wpt - wp * mean_time) @ basis.T)[..., None])[..., 0]
