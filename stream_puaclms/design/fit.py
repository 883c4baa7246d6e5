"""What a filter of each length could achieve on a recording, at best."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..canceller.slow.estimators.correlation import evidence
from ..canceller.slow.work import finished
from ..theory.statistics import measure, real_form, toeplitz

MAX_DELAY = 65_536


class Fit(NamedTuple):
    """Powers are shares of the desired signal's."""

    taps: int
    delay: int | None
    residual: float
    linear_residual: float  # of the best strictly linear filter
    r: np.ndarray  # the covariance in the real form, then its eigenvalues and eigenvectors
    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray  # the power of the echo in each of its modes


def _planes(u: np.ndarray) -> list[np.ndarray]:
    return [u.real, u.imag] if np.iscomplexobj(u) else [u]


def assume(reference: np.ndarray, taps: int, residual: float, image: float) -> Fit:
    """With no desired signal: a random channel, with this share of noise and of image."""
    statistics = measure(reference, taps)
    r = real_form(*statistics) if np.iscomplexobj(reference) else statistics.covariance.real
    values, vectors = np.linalg.eigh(r)
    beyond_reach = image * (1 - statistics.non_circularity**2)
    return Fit(
        taps,
        None,
        residual,
        residual + beyond_reach,
        r,
        values,
        vectors,
        abs(values) / values.sum() * (1 - residual),
    )


def find_peak(reference: np.ndarray, desired: np.ndarray) -> int:
    reach = min(MAX_DELAY, reference.size // 2)
    scores = finished(evidence(reference, desired, -reach, reach))
    if scores.max() < 1:
        raise InputError(
            f"the inputs look unrelated at every delay up to ±{reach:,} samples; check the sources"
        )
    strong = np.flatnonzero(scores >= 0.9 * scores.max()) - reach
    return int(strong[np.argmin(abs(strong))])


def _correlate(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """Σ a[n]·b[n − k] for k from 0."""
    size = 1 << (a.size + lags).bit_length()
    return np.fft.ifft(np.fft.fft(a, size) * np.fft.fft(b, size).conj())[:lags]


class LeastSquares:
    """The normal equations for every lag around the peak. Each filter solves a part of them."""

    def __init__(self, reference: np.ndarray, desired: np.ndarray, peak: int, longest: int) -> None:
        self._peak, self._first, self._lags = peak, peak - 3 * longest // 4, 7 * longest // 4 + 1
        first, lags = self._first, self._lags
        start, stop = max(0, first + lags - 1), min(desired.size, reference.size + first)
        d = desired[start:stop] - desired[start:stop].mean()
        u = reference[start - first - lags + 1 : stop - first]
        planes, self._count, self._energy = _planes(u - u.mean()), d.size, float(np.vdot(d, d).real)
        # A Toeplitz matrix also counts the rows where the taps hang over the ends. Take those out.
        zeros = np.zeros(lags)
        edges = [
            np.vstack(
                [
                    toeplitz(np.r_[x[0], zeros[1:]], x[: lags - 1]),
                    toeplitz(np.r_[0, x[:-lags:-1]], zeros[1:]),
                ]
            )
            for x in planes
        ]
        self._gram = np.block(
            [
                [toeplitz(_correlate(a, b, lags).real, _correlate(b, a, lags).real) for b in planes]
                for a in planes
            ]
        )
        self._gram -= np.hstack(edges).T @ np.hstack(edges)
        self._cross = np.concatenate([_correlate(np.r_[zeros[1:], d], x, lags) for x in planes])

    def _part(self, taps: int, delay: int) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.add.outer(
            np.arange(0, self._cross.size, self._lags), delay - self._first + np.arange(taps)
        ).ravel()
        return self._gram[np.ix_(chosen, chosen)], self._cross[chosen]

    def _residual(self, gram: np.ndarray, cross: np.ndarray) -> float:
        """Allowing for the noise that the fit has absorbed."""
        weights = np.linalg.solve(gram + 1e-10 * abs(gram).max() * np.eye(cross.size), cross)
        left = 1 - np.vdot(cross, weights).real / self._energy
        return max(float(left), 1e-10) * self._count / (self._count - cross.size)

    def fit(self, taps: int) -> Fit:
        delays = {self._peak - taps * eighths // 8 for eighths in (1, 2, 3, 4, 6)}
        delays |= {0} if 0 <= self._peak < 3 * taps // 4 else set()
        # A negative delay adds latency, so it has to be clearly better.
        residuals = {delay: self._residual(*self._part(taps, delay)) for delay in sorted(delays)}
        delay = min(residuals, key=lambda delay: residuals[delay] * (1.05 if delay < 0 else 1))
        gram, cross = self._part(taps, delay)
        linear = residuals[delay]
        if cross.size > taps:
            to_complex = np.hstack([np.eye(taps), -1j * np.eye(taps)])
            linear = self._residual(to_complex @ gram @ to_complex.conj().T, to_complex @ cross)
        values, vectors = np.linalg.eigh(gram)
        values = np.maximum(values, 1e-10 * values[-1])
        return Fit(
            taps,
            delay,
            residuals[delay],
            linear,
            gram / self._count,
            values / self._count,
            vectors,
            abs(cross @ vectors) ** 2 / values / self._energy,
        )
