"""Second-order statistics of the regressor u = [u(n), …, u(n−N+1)]ᵀ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError
from ..core.arrays import as_samples

MAX_TAPS = 4096


class Statistics(NamedTuple):
    covariance: np.ndarray  # E[u uᴴ]
    pseudo_covariance: np.ndarray  # E[u uᵀ]

    @property
    def non_circularity(self) -> float:
        """|E u²| / E|u|²: 0 for a circular signal, 1 for a real one."""
        return float(abs(np.trace(self.pseudo_covariance)) / np.trace(self.covariance).real)


def real_form(covariance: np.ndarray, pseudo_covariance: np.ndarray) -> np.ndarray:
    """R = E[x xᵀ] for x = [Re u; Im u]."""
    total, difference = (covariance + pseudo_covariance) / 2, (covariance - pseudo_covariance) / 2
    return np.block([[total.real, -difference.imag], [total.imag, difference.real]])


def toeplitz(first_row: np.ndarray, first_column: np.ndarray) -> np.ndarray:
    diagonals = np.concatenate([first_column[:0:-1], first_row])
    return np.lib.stride_tricks.sliding_window_view(diagonals, first_row.size)[::-1].copy()


def _from_lags(correlation: np.ndarray, pseudo: np.ndarray) -> Statistics:
    """From E[u(n) u*(n−k)] and E[u(n) u(n−k)] for k from 0."""
    return Statistics(toeplitz(correlation, correlation.conj()), toeplitz(pseudo, pseudo))


def measure(signal: ArrayLike, taps: int) -> Statistics:
    """The statistics of a recording, taken as stationary. Its mean is left in."""
    u, taps = (
        as_samples("signal", signal, np.dtype(complex)),
        check.integer("taps", taps, 1, MAX_TAPS),
    )
    if u.size < 2 * taps or not np.isfinite(u).all() or not u.any():
        raise InputError(
            f"signal must have at least {2 * taps} samples, all finite and not all zero"
        )
    size = 1 << (u.size + taps).bit_length()
    spectrum = np.fft.fft(u, size)
    lags = (
        np.fft.ifft(spectrum * np.fft.fft(v, size).conj())[:taps] / u.size for v in (u, u.conj())
    )
    return _from_lags(*lags)


@dataclass(frozen=True)
class Process:
    """u(n+1) = a·u(n) + b·u*(n) + q(n), with q white and Gaussian. The defaults are the paper's.

    `variance` is E|q|² and `pseudo_variance` is E q².
    """

    a: complex = 0.3
    b: complex = 0.1
    variance: float = 1.0
    pseudo_variance: complex = 0.9

    def __post_init__(self) -> None:
        if not abs(self.pseudo_variance) <= check.number("variance", self.variance):
            raise InputError("pseudo_variance cannot be larger than variance")
        if (
            not np.isfinite(self._transition).all()
            or abs(np.linalg.eigvals(self._transition)).max() >= 1
        ):
            raise InputError("a and b make the process grow without bound; make them smaller")

    @property
    def _transition(self) -> np.ndarray:
        total, difference = complex(self.a + self.b), complex(self.a - self.b)
        return np.array([[total.real, -difference.imag], [total.imag, difference.real]])

    @property
    def _innovation(self) -> np.ndarray:
        return real_form(
            np.array([[self.variance]], complex), np.array([[self.pseudo_variance]], complex)
        )

    @property
    def _steady(self) -> np.ndarray:
        a = self._transition
        return np.linalg.solve(np.eye(4) - np.kron(a, a), self._innovation.ravel()).reshape(2, 2)

    def statistics(self, taps: int) -> Statistics:
        lagged, a = [self._steady], self._transition
        for _ in range(check.integer("taps", taps, 1, MAX_TAPS) - 1):
            lagged.append(a @ lagged[-1])
        row = np.array([1, 1j])
        return _from_lags(row @ np.array(lagged) @ row.conj(), row @ np.array(lagged) @ row)

    def generate(self, count: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """`count` samples, stationary from the first."""
        random = np.random.default_rng(seed)
        x = draw(self._innovation, count, random)
        x[:1] = draw(self._steady, 1, random)
        # The recursion as a parallel scan: each pass doubles the reach into the past.
        power, reach = self._transition, 1
        while reach < count and abs(power).max() > 1e-18:
            x[reach:] += x[:-reach] @ power.T
            power, reach = power @ power, 2 * reach
        return x @ np.array([1, 1j])


def draw(covariance: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Independent Gaussian rows. The symmetric root gives the same draws on any machine."""
    values, vectors = np.linalg.eigh(covariance)
    return random.standard_normal((count, values.size)) @ (
        vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    )
