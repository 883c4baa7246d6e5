"""Weights by reference, branch and tap: the form in which the stages hand them to one another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.recursion import Snapshot
from . import terms


class Weights(NamedTuple):
    """y[n] = dc + Σ h[r, b, k]·x[r, b, n − k] + g[r, b, k]·conj(x[r, b, n − k]).

    Real signals have g = 0.
    """

    h: np.ndarray  # [reference, branch, tap]
    g: np.ndarray
    dc: complex
    terms: np.ndarray | None = None  # [reference, term, tap]: see terms.py

    def apply(self, references: np.ndarray) -> np.ndarray:
        """The estimate, in the users' basis. The first taps + REACH − 1 samples only lead in."""
        iq, count = np.iscomplexobj(references), references.shape[1] - terms.REACH
        y = np.full(count - self.h.shape[2] + 1, self.dc if iq else self.dc.real)
        for r, u in enumerate(references.astype(np.result_type(references, float))):
            for signal, taps in self._filters(r, u):
                if (used := np.flatnonzero(taps)).size:
                    first, last = used[0], used[-1]
                    known = signal[taps.size - 1 - last : signal.size - first]
                    y = y + _convolve(known, (taps if iq else taps.real)[first : last + 1])
        return y

    def _filters(self, r: int, u: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The signals that reference r gives, each with its taps."""
        h, g = self.h[r], self.g[r]
        x = terms.signals(u) if len(h) > 1 else u[None, terms.REACH :]
        filters = [*zip(x, h, strict=False)]
        filters += zip(x[: len(g)].conj(), g, strict=True) if np.iscomplexobj(u) else ()
        filters += zip(x, self.terms[r], strict=True) if self.terms is not None else ()
        return filters

    def _map(self, change: Callable[[np.ndarray], np.ndarray], dc: complex) -> "Weights":
        return Weights(
            change(self.h), change(self.g), dc, None if self.terms is None else change(self.terms)
        )

    def only(self, r: int) -> "Weights":
        return self._map(lambda w: w[r : r + 1], self.dc)

    def shifted(self, shifts: np.ndarray) -> "Weights":
        """For delays that are so much longer. A weight whose lag leaves the taps is lost."""
        taps = self.h.shape[2]
        source = np.arange(taps) + shifts[:, None, None]
        is_kept = source % taps == source
        return self._map(lambda w: np.take_along_axis(w, source % taps, 2) * is_kept, self.dc)

    def scaled(self, gain: complex) -> "Weights":
        return self._map(lambda w: w * gain, self.dc * gain)

    def save(self) -> Snapshot:
        h, g, _, extra = self._map(np.concatenate, self.dc)
        return {"h": h, "g": g, "dc": [self.dc.real, self.dc.imag], "terms": extra}

    @classmethod
    def load(cls, saved: Snapshot, shape: tuple[int, int, int]) -> "Weights":
        (references, branches, taps), extra = shape, saved.get("terms")
        extra = None if extra is None else extra.reshape(references, len(terms.TERMS), taps)
        if not saved["h"].shape == saved["g"].shape == (references * branches, taps):
            raise ValueError("the weights have the wrong shape")
        h, g = saved["h"].reshape(shape), saved["g"].reshape(shape)
        if not (weights := cls(h, g, complex(*saved["dc"]), extra)).are_finite:
            raise ValueError("the weights are not finite")
        return weights

    @property
    def are_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self if part is not None)

    def zeroed(self) -> "Weights":
        return Weights(np.zeros(self.h.shape), np.zeros(self.g.shape), 0j)

    @property
    def energy(self) -> np.ndarray:
        """[reference, tap]: the power that each linear tap passes, for white input."""
        return abs(self.h[:, 0].astype(complex)) ** 2 + abs(self.g[:, 0].astype(complex)) ** 2


def _convolve(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    taps = taps.astype(x.dtype)
    if min(taps.size, x.size - taps.size) <= 128:
        return np.convolve(x, taps, "valid")
    size, fft = 1 << (x.size - 1).bit_length(), np.fft
    forward, inverse = (fft.fft, fft.ifft) if np.iscomplexobj(x) else (fft.rfft, fft.irfft)
    return inverse(forward(x, size) * forward(taps, size))[taps.size - 1 : x.size]
