"""Finding the lags at which one signal holds the other."""

import math

import numpy as np

from ...common.clicks import excess

POOR = 0.1  # with more of the desired power left than this, a search is worth its time
_FLOOR = 1e-3  # whitening lifts a band by at most this much power, relative to the mean
_COHERENT = 0.1  # a path that holds this share of the desired signal
_SIDE_LOBES = 14.0  # need only be this many times the usual correlation
_BANDS, _OVERLAP = 256, 16
_FADE = 32  # samples


def _fade(size: int) -> np.ndarray:
    window, edge = np.ones(size), min(_FADE, size // 8)
    window[:edge] = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / max(edge, 1)) ** 2
    return window * window[::-1]


def _whitened(signal: np.ndarray, size: int) -> np.ndarray:
    """The spectrum, flattened so that neither a tone nor a steep slope decides the result."""
    signal = signal / np.sqrt(excess(signal))
    # Whitening would turn an abrupt start or end into a spike.
    spectrum = np.fft.fft((signal - signal.mean()) * _fade(signal.size), size)
    bands = min(_BANDS, 1 << max(0, (signal.size // 32).bit_length() - 1))
    # The bands overlap. Side by side they would beat with the lines of a waveform in a loop.
    points = min(_OVERLAP * bands, size)
    power = (spectrum.real**2 + spectrum.imag**2).reshape(points, -1).mean(axis=1)
    if not power.any():
        return spectrum
    power = np.convolve(np.pad(power, _OVERLAP, "wrap"), np.hanning(2 * _OVERLAP + 1), "valid")
    gain = (power + _FLOOR * power.mean()) ** -0.5
    return (spectrum.reshape(points, -1) * gain[:, None]).ravel()


def evidence(reference: np.ndarray, desired: np.ndarray, first: int, last: int) -> np.ndarray:
    """For each lag from first to last, the evidence that desired[n] holds reference[n − lag].

    It is the squared correlation, with the reference or its conjugate, over the variance that the
    two envelopes would give it by chance; so speech and bursts are judged like steady signals.
    Chance stays below 1.
    """
    iq = bool(np.any(reference.imag) or np.any(desired.imag))
    size = (
        1
        << max(
            reference.size + last, desired.size - first, reference.size, desired.size
        ).bit_length()
    )
    u, d = (_whitened(signal.astype(complex), size) for signal in (reference, desired))
    lags = np.arange(first, last + 1)
    squared = abs(np.fft.ifft(d * u.conj())[lags]) ** 2
    if iq:
        squared += abs(np.fft.ifft(d * np.roll(u[::-1], 1))[lags]) ** 2
    u, d = (np.fft.rfft(abs(np.fft.ifft(spectrum)) ** 2) for spectrum in (u, d))
    variance = np.fft.irfft(d * u.conj(), size)[lags]
    overlapping = variance > 1e-3 * variance.max()
    if not overlapping.any():
        return np.zeros(lags.size)
    ratio = squared / np.maximum(variance, 1e-3 * variance.max())
    # A narrow band correlates more by chance, which the median shows.
    median = 1.68 if iq else 0.455  # of chance, for a white signal
    spread = max(1.0, float(np.median(ratio[overlapping])) / median)
    chance = 2 * (math.log(lags.size) + 12)
    # A short waveform in a loop correlates at every lag, but has too few to reach that by chance.
    looped = max(chance, _COHERENT * desired.size, _SIDE_LOBES * spread)
    return ratio / min(spread * chance, looped)
