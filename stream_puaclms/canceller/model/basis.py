"""The model: the branches whose weighted sum estimates the echo.

Users see the branches u and, if nonlinear, u|u|², each with its conjugate, and a constant. These
are far from orthogonal when the reference has a mean, or is distorted, and a gradient method then
stalls. So the method sees the same model in another basis:

    x₀ = u − mean        x₁ = scale · (u|u|² − overlap · u − cubic mean)

The basis is refitted to the reference now and then, and the weights are converted with it.
"""

import numpy as np

from ..._settings import Resolved
from ...core.kernel import LARGEST_SAMPLE
from ...core.recursion import Snapshot
from ..common.clicks import excess
from ..common.records import Timer, load_record, record, save_record
from .weights import Weights

CUBIC_LEVEL = 0.3  # of x₁, relative to x₀
WANDER = 3.0  # standard deviations of the mean that are left in x₀
SLACK = 0.1  # scale and overlap are left alone while they are this close


class Model:
    def __init__(self, settings: Resolved) -> None:
        self.branches, self._taps = 1 + settings.nonlinear, settings.taps
        # A fixed step means the textbook recursion, on the reference as it is.
        self._centres = settings.dc_tap and settings.step_control
        self.basis = record(
            mean=[0.0, 0.0], cubic_mean=[0.0, 0.0], overlap=0.0, scale=0.0, power=0.0
        )
        self.terms: np.ndarray | None = None  # the weights of terms.py
        self.timer = Timer(256, 2**23)
        self.span = max(2**15, 4 * settings.taps)  # samples for a fit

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

    def fit(self, reference: np.ndarray, cancelling: bool) -> Snapshot | None:
        """A basis that suits this stretch of the reference, unless the present one will do."""
        if not (self._centres or self.branches > 1):
            return None
        x, old = self.branches_of(reference[excess(reference) == 1]), self.basis[0]
        means = x.mean(axis=1)
        x -= means[:, None]
        means *= self._centres and self._steady_share(x[0], means[0])
        power = np.vdot(x[0], x[0]).real / x.shape[1]
        new: Snapshot = {"mean": [means[0].real, means[0].imag]}
        # A mean adds a mode of `taps` times its power. Chance alone adds power / samples to it.
        stale = abs(means[0] - complex(*old["mean"])) ** 2 > power * max(
            1 / self._taps, 9 / x.shape[1]
        )
        # Fitted to a pause, the cubic branch would be enormous when the signal returns.
        if self.branches > 1 and power > 0 and (cancelling or power > old["power"] / 2):
            overlap = np.vdot(x[0], x[1]).real / x.shape[1] / power
            # A constant envelope leaves nothing of the branch; the 1.01 keeps its scale finite.
            rest = 1.01 * np.vdot(x[1], x[1]).real / x.shape[1] - overlap**2 * power
            scale, mean = CUBIC_LEVEL * np.sqrt(power / rest), means[1] - overlap * means[0]
            if stale or abs(old["overlap"] / overlap - 1) + abs(old["scale"] / scale - 1) > SLACK:
                cubic = {"overlap": overlap, "scale": scale, "cubic_mean": [mean.real, mean.imag]}
                return (new if stale else {}) | cubic | {"power": power}
        return new if stale else None

    def _steady_share(self, varying: np.ndarray, mean: complex) -> float:
        """How much of a mean to remove. One that wanders, as an AM carrier does, is signal."""
        size = max(256, 4 * self._taps)
        if varying.size < 2 * size or not mean:
            return 1.0
        wander = varying[: varying.size // size * size].reshape(-1, size).mean(axis=1).std()
        return max(0.0, 1 - WANDER * float(wander) / abs(mean))

    def save(self) -> Snapshot:
        return save_record(self.basis) | {"timer": self.timer.save()}

    def load(self, saved: Snapshot) -> None:
        load_record(self.basis, saved)
        self.timer.load(saved.get("timer", {}))
