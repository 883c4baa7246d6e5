"""What the reference's spectrum lets one know of the channel."""

from typing import NamedTuple

import numpy as np

from ...core.recursion import Snapshot

BINS, SEGMENTS = 256, 16
SAMPLES = BINS * SEGMENTS
_WINDOW = np.blackman(BINS) / np.linalg.norm(np.blackman(BINS))
_CHANCE = 6.0  # times its mean, which a coherence may reach by chance


class Spectra(NamedTuple):
    """Powers by frequency, in the order of an FFT."""

    reference: np.ndarray
    error: np.ndarray
    echo: np.ndarray  # the part of the error that is clearly coherent with the reference
    non_circularity: float  # |E u²| / E |u|²

    def variance(self, misadjustment: float) -> np.ndarray:
        """Of the response: noise that a filter with this misadjustment lets in, and its bias."""
        return (misadjustment * self.error + self.echo) / np.maximum(
            self.reference, 1e-30 * self.reference.mean()
        )

    def save(self) -> Snapshot:
        return {"powers": np.array(self[:3]), "non_circularity": self.non_circularity}

    @classmethod
    def load(cls, saved: Snapshot) -> "Spectra":
        reference, error, echo = saved["powers"].astype(float).reshape(3, BINS)
        return cls(reference, error, echo, float(saved["non_circularity"]))


def measure(reference: np.ndarray, error: np.ndarray) -> Spectra | None:
    """Welch's estimate from the same stretch of both signals, unless the reference is silent."""
    count = reference.size // BINS * BINS
    u, e = (x[x.size - count :].astype(complex) for x in (reference, np.nan_to_num(error)))
    if not count or not np.var(u) > 0:
        return None
    u -= u.mean()
    x, y = (np.fft.fft(each.reshape(-1, BINS) * _WINDOW) for each in (u, e))
    power, noise = (np.mean(z.real**2 + z.imag**2, axis=0) for z in (x, y))
    coherent = abs(np.mean(y * x.conj(), axis=0)) ** 2 / np.maximum(power, 1e-300)
    echo = np.maximum(coherent - _CHANCE * noise / len(x), 0)
    return Spectra(power, noise, echo, float(abs(u @ u) / np.vdot(u, u).real))
