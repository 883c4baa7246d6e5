"""The update: a Kalman filter for each bin, with a diagonal covariance.

P is the variance of a bin of W, Q its process noise, and E the spectrum of a block of errors:

    R = Σ P|X|²              the echo that is expected to be left, over all the segments
    S = ¼ R + ½ R̃ + 2 Ψ      Ψ is the smoothed |E|²
    W += mu · P X* E / S
    P += Q − LEARNING · P²(|X|² + ε · mean |X|²) / S

E covers only half of the transform's length, so each bin leaks into its neighbours. R̃ is R with
that leakage; without it a weak bin would take its neighbour's error for its own. R itself keeps
the step of a strong bin below 1. The change of W is cut to the partition's own taps in the time
domain, so the weights are always those of a plain FIR filter.

That cut mixes neighbouring bins. If P stayed large in an empty band, the weights there would grow
over millions of samples until they spoilt the rest. ε keeps it near the others'.
"""

from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.simd import fma, load, minimum, quotient, splat, store, total, width, zeros
from ....core.state import aligned_zeros
from ...common.records import record
from ...common.vectors import copy, dot
from .partitions import Partitions, clear
from .transform import add_inverse, forward

# It would be ½ for white input. Successive blocks of other signals are alike, and so teach less.
LEARNING = 0.4
MOST_ASSUMED = 0.1  # share of P that ε takes in a block; it is not in S, so it needs a bound
PROMPT = 3.0  # in S the newest |E|² counts this many times more, as a talker starts abruptly
WHITE = 0.3  # and the mean of Ψ this much: outside the band, X and E hold only leakage


class Kalman(NamedTuple):
    record: np.ndarray
    variance: np.ndarray  # [segment, side, bin]: P
    drift: np.ndarray  # [segment]: Q
    noise: np.ndarray  # [side, bin]: Ψ
    window: np.ndarray  # [lag]: of the leakage, for a one-sided autocorrelation
    lags: np.ndarray  # [1, part, lag]; this and the rest are scratch
    precision: np.ndarray  # [side, bin]: R, and then LEARNING / S
    innovation: np.ndarray  # [1, side, part, bin]: E, and then mu · E / S


def allocate(fir: Partitions) -> Kalman:
    (segments, sides, size), real = fir.weights.shape, fir.weights.dtype
    window = aligned_zeros((size,), real)
    window[:] = np.r_[1, 2 - 2 * np.arange(1, size) / size]
    return Kalman(
        record(
            mu=1.0,
            white=0.0,  # ε
            smoothing=0.0,  # the newest block's share of Ψ
            expected=0.0,  # S's part for the echo, summed over the bins and the frame's blocks
            noise=0.0,  # the sum of Ψ
        ),
        aligned_zeros((segments, sides, size), real),
        np.zeros(segments, real),
        aligned_zeros((sides, size), real),
        window,
        aligned_zeros((1, sides, size), real),
        aligned_zeros((sides, size), real),
        aligned_zeros((1, sides, 2, size), real),
    )


@inner
def _expect(kalman: Kalman, fir: Partitions) -> None:
    """Leave R in `precision`, and R̃ in the real part of the first scratch spectrum."""
    (segments, sides, size), lanes = fir.weights.shape, width(fir.weights)
    echo, leaked, lags = kalman.precision, fir.spectra[:1], kalman.lags
    clear(echo)
    for n in range(segments * sides):
        x, side = fir.places[n], size * (n & (sides - 1))
        for i in range(0, size, lanes):
            re, im = load(fir.inputs, x + i), load(fir.inputs, x + size + i)
            power, variance = fma(re, re, im * im), load(kalman.variance, n * size + i)
            store(echo, side + i, fma(variance, power, load(echo, side + i)))
    clear(leaked)
    clear(lags)
    for side in range(sides):
        copy(leaked[0, side, 0], echo[side])
    add_inverse(fir.transform, leaked, lags)
    for i in range(0, lags.size, lanes):
        store(lags, i, load(lags, i) * load(kalman.window, i & (size - 1)))
    forward(fir.transform, lags, leaked)


@inner
def weigh(kalman: Kalman, fir: Partitions, errors: np.ndarray, share: float) -> None:
    """Find S for a block of errors, of which this share is known and the rest is zero."""
    m, (_, sides, size), innovation = kalman.record[0], errors.shape, kalman.innovation
    _expect(kalman, fir)
    forward(fir.transform, errors, innovation)
    learning = LEARNING * share * m.mu * (2 - m.mu)
    floor = WHITE * m.noise / (sides * size)
    zero = expected = noises = zeros(errors)
    for side in range(0, sides * size, size):
        for i in range(side, side + size, width(errors)):
            re, im = load(innovation, side + i), load(innovation, side + size + i)
            new = fma(re, re, im * im) * (m.smoothing / share)
            noise = load(kalman.noise, i) * (1 - m.smoothing) + new
            echo = load(kalman.precision, i) * 0.25 + load(fir.spectra, side + i) * 0.5
            precision = quotient(zero + 1, echo + noise * 2 + new * PROMPT + floor)
            store(kalman.noise, i, noise)
            store(kalman.precision, i, precision * learning)
            store(innovation, side + i, re * precision * m.mu)
            store(innovation, side + size + i, im * precision * m.mu)
            expected, noises = expected + echo, noises + noise
    m.expected += total(expected)
    m.noise = total(noises)


@inner
def correct(kalman: Kalman, fir: Partitions, first: int, last: int, taps: int) -> None:
    """Update the segments first:last."""
    (segments, sides, size), lanes = fir.weights.shape, width(fir.weights)
    batch, change = fir.spectra.shape[0], fir.spectra
    in_last = segments - fir.head.shape[0]  # the first segment of the last partition
    for start in range(first, last, batch):
        stop = min(start + batch, last)
        for n in range(start * sides, stop * sides):
            x, side, to = fir.places[n], size * (n & (sides - 1)), 2 * size * (n - start * sides)
            drift, white = kalman.drift[n >> (sides - 1)], kalman.record[0].white
            if white:
                block = real_view(fir.inputs)[x : x + 2 * size]
                white *= dot(block, block) / size
            for i in range(0, size, lanes):
                variance = load(kalman.variance, n * size + i)
                x_re, x_im = load(fir.inputs, x + i), load(fir.inputs, x + size + i)
                e_re = load(kalman.innovation, 2 * side + i)
                e_im = load(kalman.innovation, 2 * side + size + i)
                re, im = variance * x_re, variance * x_im
                store(change, to + i, fma(re, e_re, im * e_im))
                store(change, to + size + i, re * e_im - im * e_re)
                precision = load(kalman.precision, side + i)
                assumed = minimum(variance * precision * white, splat(MOST_ASSUMED, variance))
                learnt = fma(fma(re, x_re, im * x_im), precision, assumed)
                store(kalman.variance, n * size + i, variance - variance * learnt + drift)
        add_inverse(fir.transform, change, fir.weights[start:stop])
        for segment in range(max(start, in_last), stop):
            for part in range(sides):
                clear(fir.weights[segment, part][(taps - 1) % size + 1 :])
        forward(fir.transform, fir.weights[start:stop], fir.responses[start:stop])
