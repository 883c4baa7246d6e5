"""Linear models of the error: other weights for the same taps, and echo at lags outside them."""

from typing import NamedTuple

import numpy as np

from .stretch import Stretch, power

_STEPS, _STALLED = 24, 0.01  # a fit stops when three steps remove only this share of the error
_ROUNDS = 3  # each uncovers echo that the louder echo had hidden
_STANDS_OUT = {16: 4.0, 256: 2.0}  # times chance, for the mean over so many lags
_RESOLUTION = 256  # lags, of a reference's autocorrelation


class Window(NamedTuple):
    first: int
    taps: int


class _Convolution:
    """Filters on the references and their conjugates, with taps at the lags first to last."""

    def __init__(
        self, stretch: Stretch, first: int, last: int, count: int, resolution: int = _RESOLUTION
    ) -> None:
        u = stretch.at_lags(first, last)[:, : count + last - first]
        self._is_iq = np.iscomplexobj(u)
        self._lags, self._count, self._size = last - first + 1, count, _fft_size(u.shape[1])
        self._spectra = self._forward(np.vstack([u, u.conj()]) if self._is_iq else u, self._size)
        self._short = _fft_size(2 * self._lags)
        lags = np.fft.fftfreq(self._short, 1 / self._short).astype(int)
        taper = np.exp(-((lags / min(self._lags / 3, resolution)) ** 2))
        autocorrelation = self._inverse(abs(self._spectra) ** 2, self._size)[:, lags % self._size]
        density = abs(self._forward(autocorrelation * taper, self._short))
        self._density = density + 1e-200

    def _forward(self, x: np.ndarray, size: int) -> np.ndarray:
        return np.fft.fft(x, size) if self._is_iq else np.fft.rfft(x, size)

    def _inverse(self, x: np.ndarray, size: int) -> np.ndarray:
        return np.fft.ifft(x, size) if self._is_iq else np.fft.irfft(x, size)

    def apply(self, weights: np.ndarray) -> np.ndarray:
        spectrum = np.sum(self._spectra * self._forward(weights, self._size), axis=0)
        return self._inverse(spectrum, self._size)[self._lags - 1 :][: self._count]

    def correlate(self, error: np.ndarray) -> np.ndarray:
        spectrum = self._forward(np.pad(error, (self._lags - 1, 0)), self._size)
        return self._inverse(spectrum * self._spectra.conj(), self._size)[:, : self._lags]

    def coloured(self, weights: np.ndarray, exponent: float, floor: float = 1e-4) -> np.ndarray:
        """Filtered by a power of each reference's spectral density, plus a share of its mean."""
        density = self._density + floor * self._density.mean(axis=1, keepdims=True)
        spectra = self._forward(weights, self._short) * density[: len(weights)] ** exponent
        return self._inverse(spectra, self._short)[:, : self._lags]


def refitted(stretch: Stretch) -> Stretch:
    """With least-squares weights for the same taps, if those do better."""
    error = _fit(stretch, np.arange(stretch.taps))[1]
    is_better = stretch.unseen(error) < stretch.unseen(stretch.error)
    return stretch.leaving(error) if is_better else stretch


def lengthened(stretch: Stretch) -> tuple[np.ndarray, Window] | None:
    """The error with taps at every lag that shows echo, and a window that would hold that echo."""
    reach, taps = stretch.reach, stretch.taps
    lags = np.arange(-reach, taps + reach)
    wide = _Convolution(stretch, lags[0], lags[-1], stretch.seen)
    response, chosen = np.pad(stretch.h, ((0, 0), (reach, reach))), (lags >= 0) & (lags < taps)
    response, best = response if stretch.h.dtype.kind == "c" else response.real, stretch
    taper = np.tanh(np.minimum(lags - lags[0], lags[-1] - lags) / 64) ** 2  # whitening finds edges
    is_distinct = abs(lags - taps / 2) <= _period(stretch.at_lags(0, 0)[0]) / 2
    for _ in range(_ROUNDS):
        shown = _stands_out(wide.coloured(wide.correlate(best.error[: best.seen]) * taper, -0.5))
        shown &= is_distinct
        if not (shown & ~chosen).any():
            break
        chosen |= shown
        weights, error = _fit(best, lags[chosen])
        if best.unseen(error) > 0.95 * best.unseen(best.error):
            break
        best, response = best.leaving(error), response.astype(weights.dtype)
        response[:, chosen] += weights[: len(response)]
    if best is stretch:
        return None
    # Weights outside the reference's band do not count. A fine spectrum would smear the rest.
    coarse = _Convolution(stretch, lags[0], lags[-1], stretch.seen, resolution=8)
    energy = np.sum(abs(coarse.coloured(response, 0.5)) ** 2, axis=0)
    energy *= best.unseen(best.estimate) / energy.sum()
    before, after = stretch.unseen(stretch.error), best.unseen(best.error)
    spare = np.clip(2 * after, before / 1000, before / 3)  # the fit's own noise is within `after`
    first, length = _window(energy, spare, taps)
    return best.error, Window(first - reach, length)


def _fit(stretch: Stretch, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights at these lags, by conjugate gradients, and the error that they leave."""
    seen, whole = (
        _Convolution(stretch, lags[0], lags[-1], n) for n in (stretch.seen, stretch.error.size)
    )
    used, error = np.isin(np.arange(lags[0], lags[-1] + 1), lags), stretch.error[: stretch.seen]
    gradient = seen.correlate(error) * used
    weights, direction, before = 0 * gradient, 0 * gradient, np.inf
    left, floor = [power(error)], 1e-4 if used.all() else 1e-2  # gaps leak into empty bands
    for _ in range(_STEPS):
        whitened = seen.coloured(gradient, -1, floor) * used
        if not (slope := np.vdot(gradient, whitened).real) > 0:
            break
        direction = whitened + slope / before * direction
        change = seen.apply(direction)
        step = slope / np.vdot(change, change).real
        weights, error, before = weights + step * direction, error - step * change, slope
        left.append(power(error))
        if len(left) > 3 and left[-1] > (1 - _STALLED) * left[-4]:
            break
        gradient = seen.correlate(error) * used
    return weights[:, used], stretch.error - whole.apply(weights)


def _period(u: np.ndarray) -> float:
    """After how many samples the reference repeats, if it does. Such lags are all alike."""
    lags = np.arange(_RESOLUTION, u.size // 2)
    products = np.fft.ifft(abs(np.fft.fft(u, _fft_size(2 * u.size))) ** 2)[lags].real
    energy = np.cumsum(abs(u) ** 2)
    repeats = products > 0.99 * np.sqrt(energy[-1 - lags] * (energy[-1] - energy[lags - 1]))
    return lags[repeats.argmax()] if repeats.any() else np.inf


def _stands_out(correlation: np.ndarray) -> np.ndarray:
    energy, shown = np.sum(abs(correlation) ** 2, axis=0), np.zeros(correlation.shape[1], bool)
    for width, factor in _STANDS_OUT.items():
        local = np.convolve(energy, np.ones(width), "same")
        shown |= local > factor * np.median(local)
    return shown


def _window(energy: np.ndarray, spare: float, taps: int) -> Window:
    """The shortest that misses no more than the spare energy: the taps, or a power of two."""
    total = np.concatenate([[0], np.cumsum(energy)])
    for length in [taps, *(2**k for k in range(taps.bit_length(), energy.size.bit_length()))]:
        held = total[length:] - total[:-length]
        if held.max() >= total[-1] - spare:
            break
    starts = np.flatnonzero(held >= held.max() - spare / 10)
    return Window(int(starts[starts.size // 2]), length)


def _fft_size(least: int) -> int:
    size = 1 << int(least - 1).bit_length()
    return next(size * eighths // 8 for eighths in (5, 6, 8) if size * eighths // 8 >= least)
