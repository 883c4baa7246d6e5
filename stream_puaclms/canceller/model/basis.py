"""The model: the branches whose weighted sum estimates the echo.

For each reference, users see the branches u and, if nonlinear, u|u|², each with its conjugate.
There is also a constant. These are far from orthogonal when a reference has a mean, or is
distorted, and far from alike when the references differ in level. A gradient method then stalls.
So the method sees the same model in another basis:

    x₀ = gain · (u − mean)        x₁ = gain · scale · (u|u|² − overlap · u − cubic mean)

The basis is refitted to the references now and then, and the weights are converted with it.
"""

from typing import NamedTuple

import numpy as np

from ..._settings import Resolved
from ...core.kernel import LARGEST_SAMPLE
from ..common.records import as_plain, from_plain, load_record, record, save_record
from .weights import Weights


class Parameters(NamedTuple):
    """Of one reference."""

    mean: complex = 0j
    cubic_mean: complex = 0j
    overlap: float = 0.0
    scale: float = 0.0  # 0 until it has been fitted
    power: float = 0.0  # of the reference that it was fitted to
    gain: float = 1.0
    loudest: float = 0.0  # the power that the gain was fitted to


class Model:
    def __init__(self, settings: Resolved) -> None:
        self.references, self.branches = settings.references, 1 + settings.nonlinear
        # A fixed step means the textbook recursion, on the references as they are.
        self.centres = settings.dc_tap and settings.step_control
        self.levels = settings.references > 1 and settings.step_control
        self.basis = record(**as_plain(Parameters())).repeat(self.references)
        self.terms: np.ndarray | None = None  # the weights of terms.py

    @property
    def parameters(self) -> list[Parameters]:
        return [from_plain(Parameters, save_record(each)) for each in self.basis[:, None]]

    @parameters.setter
    def parameters(self, new: list[Parameters]) -> None:
        for each, parameters in zip(self.basis[:, None], new, strict=True):
            load_record(each, as_plain(parameters))

    @property
    def gains(self) -> np.ndarray:
        return self.basis["gain"].copy()

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means and the factors as [reference, branch], and the overlaps as [reference, 1]."""
        m, kept = self.basis, np.s_[:, : self.branches]
        means = np.hstack([m["mean"], m["cubic_mean"]]).view(complex)
        factors = np.transpose([m["gain"], m["gain"] * np.where(m["scale"], m["scale"], 1)])
        return means[kept], factors[kept], m["overlap"][:, None]

    def regressors(self, references: np.ndarray) -> np.ndarray:
        """[reference · branch, time], in the method's basis."""
        means, factors, overlaps = self._parameters()
        u = references.astype(np.result_type(references, float))
        x = np.stack([u, u * abs(u) ** 2 - overlaps * u], 1) if self.branches > 1 else u[:, None]
        x -= (means if np.iscomplexobj(x) else means.real)[..., None]
        factors[:, 1:] *= self.basis["scale"][:, None] != 0
        parts = (x * factors[..., None]).reshape(-1, x.shape[2]).view(float)
        return parts.clip(-LARGEST_SAMPLE, LARGEST_SAMPLE).view(x.dtype)

    def to_users(self, weights: Weights) -> Weights:
        means, factors, overlaps = self._parameters()
        h, g = (w * factors[..., None] for w in weights[:2])
        dc = weights.dc - _output(h, means) - _output(g, means.conj())
        for w in h, g:
            w[:, 0] -= overlaps * w[:, 1:].sum(axis=1)
        return Weights(h, g, complex(dc), self.terms)

    def to_method(self, weights: Weights) -> Weights:
        is_used = weights.h[:, 1:].any(axis=(1, 2)) | weights.g[:, 1:].any(axis=(1, 2))
        self.basis["scale"][is_used & (self.basis["scale"] == 0)] = 1  # it cannot stay off
        means, factors, overlaps = self._parameters()
        h, g = (w.astype(np.result_type(w, float)) for w in weights[:2])
        for w in h, g:
            w[:, 0] += overlaps * w[:, 1:].sum(axis=1)
        dc = weights.dc + _output(h, means) + _output(g, means.conj())
        return Weights(h / factors[..., None], g / factors[..., None], complex(dc))


def _output(weights: np.ndarray, constants: np.ndarray) -> complex:
    return weights.sum(axis=2).ravel() @ constants.ravel()
