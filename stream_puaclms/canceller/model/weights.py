"""Weights by branch and tap: the form in which the stages hand them to one another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.recursion import Snapshot
from . import terms


class Weights(NamedTuple):
    """y[n] = dc + Σ h[b, k]·x[b, n − k] + g[b, k]·conj(x[b, n − k]). Real signals have g = 0."""

    h: np.ndarray  # [branch, tap]
    g: np.ndarray
    dc: complex
    terms: np.ndarray | None = None  # [term, tap]: see terms.py

    def apply(self, reference: np.ndarray) -> np.ndarray:
        """The estimate, in the users' basis. The first taps + REACH − 1 samples only lead in."""
        u = reference.astype(np.result_type(reference, float))
        x = terms.signals(u) if len(self.h) > 1 else u[None, terms.REACH :]
        filters = [*zip(x, self.h, strict=False)]
        filters += zip(x[: len(self.g)].conj(), self.g, strict=True) if np.iscomplexobj(u) else ()
        filters += zip(x, self.terms, strict=True) if self.terms is not None else ()
        y = np.full(
            x.shape[1] - self.h.shape[1] + 1, self.dc if np.iscomplexobj(u) else self.dc.real
        )
        for signal, taps in filters:
            if (used := np.flatnonzero(taps)).size:
                first, last = used[0], used[-1]
                known = signal[taps.size - 1 - last : signal.size - first]
                y = y + _convolve(
                    known, (taps if np.iscomplexobj(u) else taps.real)[first : last + 1]
                )
        return y

    def _map(self, change: Callable[[np.ndarray], np.ndarray], dc: complex) -> "Weights":
        return Weights(
            change(self.h), change(self.g), dc, None if self.terms is None else change(self.terms)
        )

    def shifted(self, shift: int) -> "Weights":
        """For a delay that is `shift` longer. A weight whose lag leaves the taps is lost."""
        taps = self.h.shape[1]
        source = np.arange(taps) + shift
        return self._map(lambda w: w[:, source % taps] * (source % taps == source), self.dc)

    def scaled(self, gain: complex) -> "Weights":
        return self._map(lambda w: w * gain, self.dc * gain)

    def save(self) -> Snapshot:
        return {"h": self.h, "g": self.g, "dc": [self.dc.real, self.dc.imag], "terms": self.terms}

    @classmethod
    def load(cls, saved: Snapshot, shape: tuple[int, int]) -> "Weights":
        extra = saved.get("terms")
        extra = None if extra is None else extra.reshape(len(terms.TERMS), shape[1])
        if not saved["h"].shape == saved["g"].shape == shape:
            raise ValueError("the weights have the wrong shape")
        weights = cls(saved["h"], saved["g"], complex(*saved["dc"]), extra)
        if not weights.are_finite:
            raise ValueError("the weights are not finite")
        return weights

    @property
    def are_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self if part is not None)

    def zeroed(self) -> "Weights":
        return Weights(np.zeros(self.h.shape), np.zeros(self.g.shape), 0j)

    @property
    def energy(self) -> np.ndarray:
        """The power that each linear tap passes, for white input."""
        return abs(self.h[0].astype(complex)) ** 2 + abs(self.g[0].astype(complex)) ** 2


def _convolve(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    taps = taps.astype(x.dtype)
    if min(taps.size, x.size - taps.size) <= 128:
        return np.convolve(x, taps, "valid")
    size, fft = 1 << (x.size - 1).bit_length(), np.fft
    forward, inverse = (fft.fft, fft.ifft) if np.iscomplexobj(x) else (fft.rfft, fft.irfft)
    return inverse(forward(x, size) * forward(taps, size))[taps.size - 1 : x.size]
