"""Transforms of real or complex signals alike."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..work import FFT_NS


class Fourier(NamedTuple):
    """Along the last axis. Real signals keep half the bins, and take half the time."""

    size: int
    iq: bool

    @property
    def bins(self) -> int:
        return self.size if self.iq else self.size // 2 + 1

    @property
    def cost(self) -> float:
        return FFT_NS * self.bins

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return np.fft.fft(signals, self.size) if self.iq else np.fft.rfft(signals, self.size)

    def inverse(self, spectra: np.ndarray) -> np.ndarray:
        return np.fft.ifft(spectra) if self.iq else np.fft.irfft(spectra, self.size)


def power(z: np.ndarray) -> np.ndarray:
    return z.real**2 + z.imag**2 if np.iscomplexobj(z) else z * z


def power_of_two(least: float) -> int:
    return 1 << (max(int(least), 1) - 1).bit_length()


def blocks(signals: np.ndarray, size: int, hop: int) -> np.ndarray:
    """A view [block, ..., time] of all the whole blocks along the last axis."""
    count = (signals.shape[-1] - size) // hop + 1
    shape, strides = (count, *signals.shape[:-1], size), (hop * signals.itemsize, *signals.strides)
    return as_strided(signals, shape, strides, writeable=False)
