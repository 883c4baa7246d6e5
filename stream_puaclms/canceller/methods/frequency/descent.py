"""Least squares for a long filter, by conjugate gradients whose products are FFTs.

With X the convolution by the reference, it lowers

    Σ c[n] · |d − Xw|²[n]  +  Σ |w[k]|² / p[k]

c is the inverse of the error's power, so that a talker or a click counts for little. The prior p is
the envelope of the weights so far. The preconditioner divides by the reference's spectrum.
"""

from typing import Any

import numpy as np

from ...model.weights import Weights

ITERATIONS = 8
STRETCH = 256  # samples that share one c
SMOOTHING = np.hanning(65) / 32  # of the envelope, over the taps
FLOOR, UNEXPLAINED = 0.03, 0.3  # in p: shares of its mean, and of weights that would give the error


class _Convolution:
    """X, for the reference and, if that is complex, its conjugate. Weights are [h or g, tap]."""

    def __init__(self, reference: np.ndarray, taps: int) -> None:
        iq = np.iscomplexobj(reference)
        self.inputs = np.array([reference, reference.conj()]) if iq else reference[None]
        self._fft: Any = np.fft.fft if iq else np.fft.rfft
        self._ifft: Any = np.fft.ifft if iq else np.fft.irfft
        self._taps, self._size = taps, 1 << (reference.size - 1).bit_length()
        self._spectra = self._fft(self.inputs, self._size)

    def apply(self, w: np.ndarray) -> np.ndarray:
        spectrum = np.sum(self._spectra * self._fft(w, self._size), axis=0)
        return self._ifft(spectrum)[self._taps - 1 : self.inputs.shape[1]]

    def adjoint(self, error: np.ndarray) -> np.ndarray:
        spectrum = self._fft(np.pad(error, (self._taps - 1, 0)), self._size)
        return self._ifft(self._spectra.conj() * spectrum)[:, : self._taps]

    def spectrum(self, c: np.ndarray) -> np.ndarray:
        """The weighted reference's, through a triangle of lags, which keeps it positive."""
        taps = self._taps
        weighted = self.inputs * np.pad(np.sqrt(c), (taps - 1, 0), "edge")
        lags = self._ifft(abs(self._fft(weighted, self._size)) ** 2)[:, :taps]
        return self._fft(lags * np.r_[1, 2 - 2 * np.arange(1, taps) / taps], 2 * taps).real

    def divide(self, w: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        return self._ifft(self._fft(w, 2 * self._taps) / spectrum)[:, : self._taps]


def _envelope(w: np.ndarray) -> np.ndarray:
    half = SMOOTHING.size // 2
    smooth = np.array([np.convolve(row, SMOOTHING)[half:-half] for row in abs(w) ** 2])
    return smooth + FLOOR * smooth.mean(axis=1, keepdims=True)


def descend(weights: Weights, reference: np.ndarray, error: np.ndarray, has_dc: bool) -> Weights:
    """Better linear taps and DC, given the error that these weights leave, in whole stretches.

    The reference has taps − 1 more samples. Where the error is NaN, nothing is learnt.
    """
    taps, known = weights.h.shape[1], np.isfinite(error)
    mean, offset = reference.mean() * has_dc, error[known].mean() * has_dc
    x, error = _Convolution(reference - mean, taps), np.where(known, error - offset, 0)
    w = np.array([weights.h[0], weights.g[0]])[: len(x.inputs)]
    power = np.mean(abs(error.reshape(-1, STRETCH)) ** 2, axis=1)
    c = known * np.repeat(1 / (power + np.median(power[power > 0])), STRETCH)
    p = _envelope(w) + UNEXPLAINED * power.mean() / np.mean(abs(x.inputs) ** 2) / w.size
    spectrum = x.spectrum(c) + np.mean(1 / p, axis=1, keepdims=True)

    gradient = x.adjoint(c * error) - w / p
    move, direction, last = np.zeros_like(gradient), np.zeros_like(gradient), 1.0
    for _ in range(ITERATIONS):
        scaled = x.divide(gradient, spectrum)
        size = np.vdot(gradient, scaled).real
        direction, last = scaled + direction * (size / last), size
        curvature = x.adjoint(c * x.apply(direction)) + direction / p
        step = size / np.vdot(direction, curvature).real
        move, gradient = move + step * direction, gradient - step * curvature

    h, g, dc = weights.h.copy(), weights.g.copy(), weights.dc + offset
    for branches, change, level in zip((h, g), move, (mean, np.conj(mean)), strict=False):
        branches[0] += change
        dc -= level * change.sum()
    return weights._replace(h=h, g=g, dc=complex(dc))
