"""Transforms of real or complex signals alike."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..work import FFT_NS

ONE_AXIS = 0.98  # |Σx²| over Σ|x|²: the other axis then has a hundredth of the power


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


def as_real(*signals: np.ndarray) -> list[np.ndarray] | None:
    """If each lies along one axis, as the same sound in I and Q does, its part along that axis.

    Such signals have half the degrees of freedom of I/Q ones, and so match more often by chance.
    """
    axes = []
    for x in signals:
        some = x[:: x.size // 4096 | 1].astype(complex)
        some -= some.mean() if some.size else 0
        squares = np.dot(some, some)
        if abs(squares) < ONE_AXIS * np.vdot(some, some).real:
            return None
        axes.append(np.exp(-0.5j * np.angle(squares)) if some.imag.any() else None)
    return [(x if a is None else x * a).real for x, a in zip(signals, axes, strict=True)]


def power_of_two(least: float) -> int:
    return 1 << (max(int(least), 1) - 1).bit_length()


def blocks(signals: np.ndarray, size: int, hop: int) -> np.ndarray:
    """A view [block, ..., time] of all the whole blocks along the last axis."""
    count = (signals.shape[-1] - size) // hop + 1
    shape, strides = (count, *signals.shape[:-1], size), (hop * signals.itemsize, *signals.strides)
    return as_strided(signals, shape, strides, writeable=False)
