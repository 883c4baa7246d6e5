"""The paper's filter."""

import copy
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks as check
from .._errors import DivergenceError, InputError
from .arrays import as_pair, as_weights, sample_type
from .kernel import DIVERGED, REFUSED
from .recursion import Recursion


class PUACLMS:
    """The partial-update augmented complex LMS filter.

    For each sample, with u the last `taps` reference samples and J selecting `update_taps` of them:

        y = uᵀh + uᴴg      e = d − y      h += μ e J u*      g += μ e J u

    >>> f = PUACLMS(taps=2, mu=0.1)
    >>> u = np.exp(1j * np.arange(400) ** 2)
    >>> estimate, error = f.process(u, 0.5 * u + 0.25 * u.conj())
    >>> print(round(abs(f.h[0]), 3), round(abs(f.g[0]), 3))
    0.5 0.25

    Args:
        taps: N, from 1 to 65,536.
        mu: The step μ.
        update_taps: M, the taps that each sample updates. All of them by default.
        schedule: Whether subsets take turns ("sequential") or are drawn ("stochastic").
            With "periodic", all the taps are updated for M/N of the time, in stretches of 256.
        dtype: complex64 or complex128; float32 or float64 for real signals.
        seed: For the schedule's draws and for random initial weights.
        normalized: Use μ / (2‖u‖² + 2·regularization) in place of μ; then 0 < mu < 2.
        regularization: Keeps the normalised step small while the reference is weak.
        dc_tap: Add a weight whose input is constant. Every sample updates it.
        leakage: The share of every weight that is lost at each sample.
        initial: "random", or a pair (h, g). Zeros by default.
    """

    def __init__(
        self,
        taps: int,
        mu: float,
        update_taps: int | None = None,
        schedule: str = "sequential",
        dtype: DTypeLike = np.complex64,
        seed: int = 0,
        *,
        normalized: bool = False,
        regularization: float = 0.0,
        dc_tap: bool = False,
        leakage: float = 0.0,
        initial: tuple[ArrayLike, ArrayLike] | Literal["random"] | None = None,
    ) -> None:
        taps, dtype = check.taps(taps), sample_type(dtype)
        variables = {
            "update_taps": check.update_taps(update_taps, taps),
            "seed": check.seed(seed),
            "normalized": check.flag("normalized", normalized),
            "mu": check.step(mu, normalized),
            "regularization": check.number("regularization", regularization, zero=True),
            "dc_tap": check.flag("dc_tap", dc_tap),
            "leakage": check.leakage(leakage),
        }
        schedule = check.schedule(schedule)
        self._initial = _initial_weights(initial, taps, dtype, seed)
        self._recursion = Recursion(taps, dtype)
        self._recursion.configure(**variables)
        self._recursion.schedule = schedule
        self.reset()

    def process(self, reference: ArrayLike, desired: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Filter and adapt on a chunk of any length. Returns (estimate, error), of that length.

        Raises:
            ValueError: The chunk is malformed or not finite. The filter is unchanged.
            DivergenceError: The weights overflowed. `reset` or `set_weights` recovers.
        """
        u, d = as_pair(reference, desired, self._recursion.dtype)
        estimate, error, status = self._recursion.run(u, d)
        if status == REFUSED:
            name, samples = ("desired", d) if np.isfinite(u).all() else ("reference", u)
            index = np.flatnonzero(~np.isfinite(samples))[0]
            raise InputError(
                f"{name}[{index}] is not finite (NaN or infinite); the chunk was not used"
            )
        if status == DIVERGED:
            raise DivergenceError(
                f"the filter diverged before sample {self.position} with mu={self.mu:g}; "
                "lower mu or normalise the step, then reset"
            )
        return estimate, error

    def reset(self) -> None:
        """Return to the initial weights, an empty delay line and sample 0. Settings stay."""
        recursion = self._recursion
        recursion.set_weights(*self._initial, 0)
        recursion.set_history(np.zeros(self.taps))
        recursion.configure(position=0, noise=0)

    def set_weights(self, h: ArrayLike, g: ArrayLike, dc: complex = 0) -> None:
        """Replace the weights. The delay line and the position stay."""
        taps, dtype = self.taps, self.dtype
        weights = as_weights("h", h, taps, dtype), as_weights("g", g, taps, dtype)
        self._recursion.set_weights(*weights, as_weights("dc", [dc], 1, dtype)[0])

    def copy(self) -> Self:
        """An independent filter in the same state."""
        return copy.deepcopy(self)

    __copy__ = copy

    @property
    def h(self) -> np.ndarray:
        """A copy of the standard weights; h[0] multiplies the newest sample."""
        return self._recursion.weights()[0][0].astype(self.dtype)

    @property
    def g(self) -> np.ndarray:
        """A copy of the conjugate weights; g[0] multiplies the newest sample's conjugate."""
        return self._recursion.weights()[1][0].astype(self.dtype)

    @property
    def dc(self) -> complex:
        """The constant that the DC tap adds to the estimate."""
        return self._recursion.weights()[2]

    @property
    def taps(self) -> int:
        return self._recursion.taps

    @property
    def dtype(self) -> np.dtype:
        return self._recursion.dtype

    @property
    def schedule(self) -> str:
        return self._recursion.schedule

    @property
    def position(self) -> int:
        """The number of samples processed."""
        variables = self._recursion.variables
        return int(variables["position"] + variables["pending"])

    @property
    def mu(self) -> float:
        """The step. It may be changed between chunks."""
        return float(self._recursion.variables["mu"])

    @mu.setter
    def mu(self, value: float) -> None:
        self._recursion.configure(mu=check.step(value, self._recursion.variables["normalized"]))

    @property
    def update_taps(self) -> int:
        """M. It may be changed between chunks."""
        return int(self._recursion.variables["update_taps"])

    @update_taps.setter
    def update_taps(self, value: int | None) -> None:
        self._recursion.configure(update_taps=check.update_taps(value, self.taps))

    @property
    def frozen(self) -> bool:
        """While true, the filter runs without adapting."""
        return bool(self._recursion.variables["frozen"])

    @frozen.setter
    def frozen(self, value: bool) -> None:
        self._recursion.configure(frozen=check.flag("frozen", value))

    def __repr__(self) -> str:
        variables = self._recursion.variables
        options = {"normalized": bool, "regularization": float, "dc_tap": bool, "leakage": float}
        chosen = [f", {n}={kind(variables[n])}" for n, kind in options.items() if variables[n]]
        return (
            f"PUACLMS(taps={self.taps}, mu={self.mu}, update_taps={self.update_taps}, "
            f"schedule={self.schedule!r}, dtype={self.dtype.name!r}{''.join(chosen)})"
        )


def _initial_weights(
    initial: object, taps: int, dtype: np.dtype, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    if initial is None:
        return np.zeros(taps), np.zeros(taps)
    if isinstance(initial, str) and initial == "random":
        re, im = np.random.default_rng(seed).normal(scale=(4 * taps) ** -0.5, size=(2, 2, taps))
        h, g = re + 1j * im  # the expected ‖h‖² + ‖g‖² is 1
        return h, g
    if not isinstance(initial, tuple | list | np.ndarray) or len(initial) != 2:
        raise InputError('initial must be "random" or a pair of weight vectors (h, g)')
    return as_weights("h", initial[0], taps, dtype), as_weights("g", initial[1], taps, dtype)
