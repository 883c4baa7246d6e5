"""The model: the branches whose weighted sum estimates the echo.

Users see the branches u and, if nonlinear, u|u|², each with its conjugate, and a constant. These
are far from orthogonal when the reference has a mean, or is distorted, and a gradient method then
stalls. So the method sees the same model in another basis:

    x₀ = u − mean        x₁ = scale · (u|u|² − overlap · u − cubic mean)

The basis is refitted to the reference now and then, and the weights are converted with it.
"""

from typing import NamedTuple

import numpy as np

from ..._settings import Resolved
from ...core.kernel import LARGEST_SAMPLE
from ..common.records import as_plain, from_plain, load_record, record, save_record
from .weights import Weights


class Parameters(NamedTuple):
    mean: complex
    cubic_mean: complex
    overlap: float
    scale: float  # 0 until it has been fitted
    power: float  # of the reference that it was fitted to


class Model:
    def __init__(self, settings: Resolved) -> None:
        self.branches = 1 + settings.nonlinear
        # A fixed step means the textbook recursion, on the reference as it is.
        self.centres = settings.dc_tap and settings.step_control
        self.basis = record(**as_plain(Parameters(0j, 0j, 0.0, 0.0, 0.0)))
        self.terms: np.ndarray | None = None  # the weights of terms.py

    @property
    def parameters(self) -> Parameters:
        return from_plain(Parameters, save_record(self.basis))

    @parameters.setter
    def parameters(self, new: Parameters) -> None:
        load_record(self.basis, as_plain(new))

    def _parameters(self) -> tuple[np.ndarray, float, float]:
        m = self.basis[0]
        means = np.array([complex(*m["mean"]), complex(*m["cubic_mean"])])[: self.branches]
        return means, float(m["overlap"]), float(m["scale"]) or 1.0

    def branches_of(self, reference: np.ndarray) -> np.ndarray:
        """[branch, time], in the users' basis."""
        u = reference.astype(np.result_type(reference, float))
        return np.array([u, u * abs(u) ** 2]) if self.branches > 1 else u[None]

    def regressors(self, reference: np.ndarray) -> np.ndarray:
        """The same in the method's basis."""
        x, (means, overlap, _) = self.branches_of(reference), self._parameters()
        x[1:] -= overlap * x[0]
        x -= (means if np.iscomplexobj(x) else means.real)[:, None]
        x[1:] *= self.basis["scale"][0]
        return x.view(float).clip(-LARGEST_SAMPLE, LARGEST_SAMPLE).view(x.dtype)

    def to_users(self, weights: Weights) -> Weights:
        means, overlap, scale = self._parameters()
        h, g = (w.astype(np.result_type(w, float)) for w in weights[:2])
        for w in h, g:
            w[1:] *= scale
        dc = weights.dc - h.sum(axis=1) @ means - g.sum(axis=1) @ means.conj()
        for w in h, g:
            w[0] -= overlap * w[1:].sum(axis=0)
        return Weights(h, g, complex(dc), self.terms)

    def to_method(self, weights: Weights) -> Weights:
        if weights.h[1:].any() or weights.g[1:].any():
            self.basis["scale"] = self._parameters()[2]  # a branch with weights cannot be off
        means, overlap, scale = self._parameters()
        h, g = (w.astype(np.result_type(w, float)) for w in weights[:2])
        for w in h, g:
            w[0] += overlap * w[1:].sum(axis=0)
        dc = weights.dc + h.sum(axis=1) @ means + g.sum(axis=1) @ means.conj()
        for w in h, g:
            w[1:] /= scale
        return Weights(h, g, complex(dc))
