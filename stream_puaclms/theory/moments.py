"""The exact second-moment recursion, for independent Gaussian regressors.

In the real form, with s = 2μ, R = E[x xᵀ] and K the weight-error covariance, one sample gives

    K += −s (J R K + K R J) + s² J (2 R K R + R (tr(R K) + σ²)) J

This is the paper's F, applied to a 2N × 2N matrix instead of being built as a (2N)² × (2N)² one.
The EMSE is tr(R K) and the MSD is tr(K) / 2.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from .._errors import require

_FLOOR = 1e-9  # of the largest eigenvalue; the analysis needs R to be positive definite


def _crossing(margin: Callable[[float], float], mu: float) -> float:
    """The step, near `mu`, at which `margin` falls through zero."""
    while margin(mu) <= 0:
        mu /= 1.1
    while margin(1.1 * mu) > 0:
        mu *= 1.1
    return require("scipy.optimize", "theory").brentq(margin, mu, 1.1 * mu, xtol=1e-6 * mu)


class Moments:
    def __init__(self, r: np.ndarray, update_taps: int, sequential: bool) -> None:
        taps = len(r) // 2
        values, self._vectors = np.linalg.eigh(r)
        self.values = np.maximum(values, _FLOOR * values[-1])
        self.r = self._vectors * self.values @ self._vectors.T
        subset_of = np.arange(2 * taps) % taps // update_taps
        self._together = subset_of[:, None] == subset_of
        self._subsets = [np.flatnonzero(subset_of == t) for t in range(subset_of.max() + 1)]
        self._sequential = sequential and len(self._subsets) > 1
        self.period = len(self._subsets) if self._sequential else 1

    def _change(self, k: np.ndarray, s: float, noise: float, n: int) -> np.ndarray:
        """What sample n adds to K."""
        r, power = self.r, np.vdot(self.r, k) + noise
        if not self._sequential:
            rk = r @ k
            return (s * s * self._together * (2 * rk @ r + power * r) - s * (rk + rk.T)) / len(
                self._subsets
            )
        chosen, change = self._subsets[n % self.period], np.zeros_like(k)
        rk, block = r[chosen] @ k, np.ix_(chosen, chosen)
        change[chosen] -= s * rk
        change[:, chosen] -= s * rk.T
        change[block] += s * s * (2 * rk @ r[:, chosen] + power * r[block])
        return change

    def evolve(self, k: np.ndarray, mu: float, noise: float) -> Iterator[tuple[float, float]]:
        """The EMSE and the MSD at each sample, starting from K."""
        for n in count():
            yield float(np.vdot(self.r, k)), float(np.trace(k) / 2)
            k = k + self._change(k, 2 * mu, noise, n)
            k = (k + k.T) / 2  # `_change` relies on symmetry, and would let rounding grow

    def _drift(self, k: np.ndarray, s: float, noise: float) -> np.ndarray:
        """What β samples add to K, summed apart from K so that a tiny step keeps its digits."""
        total = np.zeros_like(k)
        for n in range(self.period):
            total += self._change(k + total, s, noise, n)
        return total * len(self._subsets) / self.period

    # The solvers work on Y = Λ^½ Uᵀ K U Λ^½, where R = U Λ Uᵀ, and undo the first-order term
    # s(R K + K R). What is left is close to the identity however ill-conditioned R is.

    def _to_k(self, y: np.ndarray) -> np.ndarray:
        basis, y = self._vectors / np.sqrt(self.values), y.reshape(self.r.shape)
        return basis @ (y + y.T) / 2 @ basis.T

    def _to_y(self, drift: np.ndarray, s: float) -> np.ndarray:
        basis = self._vectors * np.sqrt(self.values)
        return (
            basis.T @ (drift + drift.T) @ basis / (2 * s * np.add.outer(self.values, self.values))
        ).ravel()

    def _operator(self, function: Callable[[np.ndarray], np.ndarray]) -> object:
        return require("scipy.sparse.linalg", "theory").LinearOperator(
            (self.r.size,) * 2, function, dtype=float
        )

    def _fixed_point(self, mu: float) -> np.ndarray:
        """K at the start of a period, for unit noise. It means something only for a stable step."""
        s = 2 * mu
        operator = self._operator(lambda y: -self._to_y(self._drift(self._to_k(y), s, 0), s))
        source = self._to_y(self._drift(np.zeros_like(self.r), s, 1), s)
        y, _ = require("scipy.sparse.linalg", "theory").gmres(
            operator, source, rtol=1e-8, atol=0, restart=60, maxiter=3
        )
        return self._to_k(y)

    def steady_state(self, mu: float, noise: float) -> tuple[float, float]:
        """The EMSE and the MSD, as means over the period."""
        curve = self.evolve(self._fixed_point(mu), mu, 1)
        emse, msd = noise * np.mean([next(curve) for _ in range(self.period)], axis=0)
        return float(emse), float(msd)

    def mean_bound(self) -> float:
        if not self._sequential:
            return len(self._subsets) / float(self.values[-1])
        # A period is a sweep of block relaxation on R, which surely converges up to here.
        sure = 1 / max(float(np.linalg.eigvalsh(self.r[np.ix_(t, t)])[-1]) for t in self._subsets)
        return _crossing(lambda mu: 1 + 1e-12 - self.decay_rates(mu)[-1], 0.999 * sure)

    def mean_square_bound(self) -> float:
        bound = self._stochastic_bound()
        if not self._sequential:
            return bound

        def margin(mu: float) -> float:  # falls through zero where the EMSE passes through infinity
            return mu / float(np.vdot(self.r, self._fixed_point(mu)))

        return _crossing(margin, bound)

    def _stochastic_bound(self) -> float:
        """1 / λmax(P⁻¹Q) of Proposition 3.

        F maps covariances to covariances, so it never reaches −1 first.
        """

        def fourth_moment(y: np.ndarray) -> np.ndarray:
            k = self._to_k(y)
            return self._to_y(
                self._together * (2 * self.r @ k @ self.r + np.vdot(self.r, k) * self.r), 1
            )

        start = np.diag(self.values).ravel()
        eigs = require("scipy.sparse.linalg", "theory").eigs
        return 1 / (
            2 * float(abs(eigs(self._operator(fourth_moment), 1, v0=start, tol=1e-9)[0][0]))
        )

    def decay_rates(self, mu: float) -> np.ndarray:
        """The sequential schedule's mean decay for each sample, from the product over a period."""
        product = np.eye(len(self.r))
        for chosen in self._subsets:
            product[chosen] -= 2 * mu * self.r[chosen] @ product
        return np.sort(abs(np.linalg.eigvals(product)) ** (1 / len(self._subsets)))
