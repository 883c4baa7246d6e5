"""The paper's performance analysis, for given statistics."""

import math
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError, require
from ..core.arrays import as_weights
from .modes import Curve, find_modes
from .moments import Moments
from .statistics import MAX_TAPS, real_form

EXACT_TAPS = 128
MAX_CURVE_SAMPLES = 1_000_000
MARGIN = 4  # the bounds assume independent regressors; a delay line gives bursts at half of them

Weights = tuple[ArrayLike, ArrayLike]


def predict(
    covariance: ArrayLike,
    pseudo_covariance: ArrayLike,
    mu: float,
    update_taps: int | None = None,
    schedule: str = "sequential",
    noise_variance: float = 1.0,
) -> "Prediction":
    """How `PUACLMS` will do, given E[u uᴴ] and E[u uᵀ] as two N × N matrices.

    Up to 128 taps the results are exact for independent Gaussian regressors. From there to 4096
    they are the closed forms.
    """
    if check.schedule(schedule) == "periodic":
        raise InputError(
            "the theory does not cover the periodic schedule; predict the full update, whose "
            "steady state it shares and whose learning curve it stretches by N/M"
        )
    c, p = _matrices(covariance, pseudo_covariance)
    return Prediction(
        c, p, check.step(mu, normalized=False), check.update_taps(update_taps, len(c)),
        schedule, check.number("noise_variance", noise_variance, zero=True),
    )  # fmt: skip


class Prediction:
    """Made by `predict`. All in linear units. With an unstable step every error is infinite.

    Attributes:
        exact: Whether the exact form was used.
        stable: Whether mu is below `mu_max_mean_square`.
        emse, msd: Steady-state excess mean-square error, and E(‖h° − h‖² + ‖g° − g‖²).
        emse_energy: The energy-conservation form, μσ² tr C / (1 − μ tr C).
        emse_small_step, msd_small_step: μσ² tr C and μσ² N.
        mu_max_mean, mu_max_mean_square: The bounds on the step.
        mu_recommended: A step that is safe with a real delay line.
    """

    def __init__(
        self, c: np.ndarray, p: np.ndarray, mu: float, update_taps: int, schedule: str, noise: float
    ) -> None:
        self._c, self._p, self._mu, self._noise = c, p, mu, noise
        taps, trace = len(c), float(np.trace(c).real)
        self._update_taps, self._subsets = update_taps, -(-taps // update_taps)
        self.exact = taps <= EXACT_TAPS
        sequential = schedule == "sequential" and self._subsets > 1
        if self.exact:
            self._moments = Moments(real_form(c, p), update_taps, sequential)
            self.mu_max_mean = self._moments.mean_bound()
            self.mu_max_mean_square = self._moments.mean_square_bound()
        else:
            largest = _largest_eigenvalue(c, p)
            first = np.s_[:update_taps, :update_taps]
            self.mu_max_mean = (
                1 / _largest_eigenvalue(c[first], p[first])
                if sequential
                else self._subsets / largest
            )
            self.mu_max_mean_square = 1 / (
                trace + 2 * largest
            )  # sufficient, and close for long filters
        self.mu_recommended = self.mu_max_mean_square / MARGIN
        self.stable = mu < self.mu_max_mean_square
        self.emse = self.msd = self.emse_energy = self.emse_small_step = self.msd_small_step = (
            math.inf
        )
        if self.stable:
            self.emse_small_step, self.msd_small_step = mu * noise * trace, mu * noise * taps
            self.emse_energy = (
                self.emse_small_step / (1 - mu * trace) if mu * trace < 1 else math.inf
            )
            closed = self.emse_energy, mu * taps * (noise + self.emse_energy)
            self.emse, self.msd = self._moments.steady_state(mu, noise) if self.exact else closed

    def learning_curves(
        self, samples: int, channel: Weights | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The EMSE and the MSD at each sample.

        `channel` is (h°, g°) less the initial weights. By default it is random, with unit energy.
        """
        self._need_stability()
        if not self.exact:
            raise InputError(
                f"learning curves are limited to {EXACT_TAPS} taps; samples_to_converge is not"
            )
        samples, size = check.integer("samples", samples, 1, MAX_CURVE_SAMPLES), 2 * len(self._c)
        w = None if channel is None else self._real_weights(channel)
        k = 2 * np.eye(size) / size if w is None else np.outer(w, w.conj()).real
        emse, msd = np.array(
            list(islice(self._moments.evolve(k, self._mu, self._noise), samples))
        ).T
        return emse, msd

    def decay_rates(self) -> np.ndarray:
        """What one sample leaves of each mode of the mean weight error, fastest first."""
        if self.exact and self._moments.period > 1:
            return self._moments.decay_rates(self._mu)
        values = np.linalg.eigvalsh(real_form(self._c, self._p))
        return np.sort(abs(1 - 2 * self._mu * values / self._subsets))

    def samples_to_converge(self, channel: Weights | None = None, within_db: float = 3.0) -> int:
        """Until the EMSE is this close to its steady state.

        `channel` is as for `learning_curves`.
        """
        self._need_stability()
        if not self._noise:
            raise InputError("without noise the error falls for ever; give a noise_variance")
        r, taps = real_form(self._c, self._p), len(self._c)
        values, vectors = np.linalg.eigh(r)
        energies = 1 / taps if channel is None else abs(self._real_weights(channel) @ vectors) ** 2
        modes = find_modes(r, values, vectors, taps, self._update_taps)
        curve = Curve(modes, modes.values * energies, self._mu, self._noise)
        if not curve.stable:
            raise InputError(
                "the step is too close to the bound for an estimate; use learning_curves"
            )
        return curve.samples_to(
            curve.floor * 10 ** (check.number("within_db", within_db, below=300) / 10)
        )

    def _real_weights(self, channel: Weights) -> np.ndarray:
        h, g = (
            as_weights(name, w, len(self._c), np.dtype(complex))
            for name, w in zip("hg", channel, strict=True)
        )
        return np.concatenate([h + g, 1j * (h - g)])

    def _need_stability(self) -> None:
        if not self.stable:
            raise InputError(
                f"mu={self._mu:g} is unstable; the mean-square bound is "
                f"{self.mu_max_mean_square:.4g}"
            )

    def __repr__(self) -> str:
        result = f"emse={self.emse:.4g}, msd={self.msd:.4g}" if self.stable else "unstable"
        return f"Prediction({result}, mu_max_mean_square={self.mu_max_mean_square:.4g})"


def _largest_eigenvalue(c: np.ndarray, p: np.ndarray) -> float:
    """Of R, without building it."""
    linalg, taps = require("scipy.sparse.linalg", "theory"), len(c)

    def apply(x: np.ndarray) -> np.ndarray:
        z = x[:taps] + 1j * x[taps:]
        result = (c @ z + p @ z.conj()) / 2
        return np.concatenate([result.real, result.imag])

    start = np.random.default_rng(0).normal(size=2 * taps)
    operator = linalg.LinearOperator((2 * taps,) * 2, apply, dtype=float)
    return float(linalg.eigsh(operator, 1, which="LA", v0=start, tol=2e-3)[0][0])


def _matrices(covariance: Any, pseudo_covariance: Any) -> tuple[np.ndarray, np.ndarray]:
    shape = np.shape(covariance)
    if (
        len(shape) != 2
        or shape[0] != shape[1]
        or np.shape(pseudo_covariance) != shape
        or not shape[0]
    ):
        raise InputError(
            "the covariance and pseudo-covariance must both be N × N, "
            f"not {shape} and {np.shape(pseudo_covariance)}"
        )
    if shape[0] > MAX_TAPS:
        raise InputError(f"predictions are limited to {MAX_TAPS} taps, not {shape[0]}")
    c, p = np.asarray(covariance, complex), np.asarray(pseudo_covariance, complex)
    scale = float(c.diagonal().real.max())
    if not (np.isfinite(c).all() and np.isfinite(p).all() and scale > 0):
        raise InputError("the covariances must be finite, with some power on the diagonal")
    rows = np.s_[:: 1 + len(c) // EXACT_TAPS]  # of a large matrix, a sample is checked
    some_c, some_p = c[rows, rows], p[rows, rows]
    if max(abs(some_c - some_c.conj().T).max(), abs(some_p - some_p.T).max()) > 1e-5 * scale:
        raise InputError("the covariance must be Hermitian and the pseudo-covariance symmetric")
    if np.linalg.eigvalsh(real_form(some_c, some_p))[0] < -1e-5 * scale:
        raise InputError(
            "no signal has these statistics: the pseudo-covariance is too large for the covariance"
        )
    return c, p
