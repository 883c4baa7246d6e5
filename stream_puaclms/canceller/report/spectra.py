"""What a stretch of both signals shows of the response, frequency by frequency.

Weights that are wrong by ΔH leave an error of power N + |ΔH|²·P, where N is the noise and P the
reference's power. The second part is coherent with the reference, which tells the two apart.
All spectra here are powers, in the order of an FFT.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

FEWEST_BINS = 256  # also the resolution of the noise, which is taken to be smooth
OVERLAP = 3  # segments that hold each sample; with fewer, a sweep's spectrum ripples by over 1 dB
QUIET = 0.1  # of the reference's usual power: a weaker stretch says too little
_BANDS = 32  # in which coherence is judged, since a single bin of a long filter is mostly chance
_DEVIATIONS = 4.0  # beyond which a coherence is not chance


class Spectra(NamedTuple):
    reference: np.ndarray  # its mean power
    variance: np.ndarray  # of the response, with the bias
    bias: np.ndarray  # |ΔH|², as far as it stands out of the noise
    non_circularity: float  # |E u²| / E |u|²
    samples: int  # behind these figures

    def merged(self, other: "Spectra") -> "Spectra":
        """At each frequency, the one that knows the response better, if it has seen enough."""
        shares = np.array([self.samples, other.samples]) / (self.samples + other.samples)
        powers = shares[:, None] * [self.reference, other.reference]
        is_better = (other.variance < self.variance) | (self.reference < QUIET * other.reference)
        return Spectra(
            powers.sum(axis=0),
            np.where(is_better, other.variance, self.variance),
            np.where(is_better, other.bias, self.bias),
            float(np.average([self.non_circularity, other.non_circularity], 0, powers.sum(1))),
            self.samples + other.samples,
        )


@cache
def _window(bins: int) -> np.ndarray:
    return np.blackman(bins) / np.linalg.norm(np.blackman(bins))


def without_mean(signal: np.ndarray, first: int) -> np.ndarray:
    """It is silent before `first`. A plain mean would take in what leaks from other frequencies."""
    result = signal.astype(np.result_type(signal, float))
    if first < signal.size - 1:
        window = _window(signal.size)[first:]
        result[first:] -= np.einsum("i,i", window, result[first:]) / window.sum()
    return result


def welch(signal: np.ndarray, bins: int) -> np.ndarray:
    """The power of a signal whose mean has been removed."""
    step, is_real = bins // OVERLAP, signal.dtype.kind == "f"
    shape = (signal.size - bins) // step + 1, bins
    segments = as_strided(signal, shape, (step * signal.strides[0], signal.strides[0]))
    return _power((np.fft.rfft if is_real else np.fft.fft)(segments * _window(bins)), is_real)


def _power(transforms: np.ndarray, is_real: bool) -> np.ndarray:
    """The mean over the rows, with the negative frequencies that a real transform leaves out."""
    parts = transforms.view(float)
    squares = np.einsum("ij,ij->j", parts, parts)
    power = (squares[::2] + squares[1::2]) / len(parts)
    return np.concatenate([power, power[-2:0:-1]]) if is_real else power


def coherence(reference: np.ndarray, error: np.ndarray, taps: int) -> np.ndarray:
    """The share of the error in each band that other weights would remove, beyond chance.

    The reference leads in by taps − 1 samples. Correlating with its phase alone keeps the error's
    power, and gathers the coherent part at the lags of the taps. Noise spreads over all lags.
    """
    chance = taps / reference.size * (1 + _DEVIATIONS / np.sqrt(max(taps / _BANDS, 1)))
    if chance > 0.5:  # the stretch is too short to tell, so none of it may be put down to noise
        return np.ones(_BANDS)
    size = -(-reference.size // 512) * 512  # a length that transforms quickly
    is_real = reference.dtype.kind == "f"
    forward, inverse = (np.fft.rfft, np.fft.irfft) if is_real else (np.fft.fft, np.fft.ifft)
    u, e = forward(reference, size), forward(np.concatenate([np.zeros(taps - 1), error]), size)
    cross = e * u.conj() * (1 / np.maximum(abs(u), 1e-300))
    within = forward(inverse(cross, size)[:taps], size)
    coherent, total = (
        np.roll(_power(x[None], is_real), size // _BANDS // 2).reshape(_BANDS, -1).sum(axis=1)
        for x in (within, cross)
    )
    # About half of a coherent error is gathered, as the reference's magnitude is rough.
    return np.clip((coherent / np.maximum(total, 1e-300) - chance) / (0.6 - chance), 0, 1)


def own_share(references: np.ndarray, r: int) -> np.ndarray:
    """By frequency, the share of reference r that the others do not hold too.

    Only that part tells its path from theirs.
    """
    segments = sliding_window_view(references, FEWEST_BINS, axis=1)[:, :: FEWEST_BINS // 2]
    x = np.fft.fft(segments * _window(FEWEST_BINS)).transpose(2, 0, 1)
    x /= np.maximum(np.linalg.norm(x, axis=2, keepdims=True), 1e-300)
    left = np.einsum("fit,fjt->fij", x, x.conj()) + 1e-12 * np.eye(len(references))
    # Eliminate the others. LAPACK would wake its threads for each frequency, and stall the stream.
    for other in {*range(len(references))} - {r}:
        pivot = np.maximum(left[:, other, other].real, 1e-12)[:, None, None]
        left = left - left[:, :, [other]] * left[:, [other]] / pivot
    return left[:, r, r].real.clip(1e-12, 1)


def resampled(values: np.ndarray, bins: int) -> np.ndarray:
    """The same spectrum on another grid."""
    if bins == values.size:
        return values.real.astype(float)
    places = np.arange(bins) * (values.size / bins)
    return np.interp(places, np.arange(values.size + 1), np.append(values, values[0]).real)


def moving_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` bins to each side."""
    around = np.concatenate([values[values.size - reach :], values, values[:reach]], dtype=float)
    return np.convolve(around, np.ones(2 * reach + 1), "valid") / (2 * reach + 1)
