"""The learning curve, and the weights over time."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError
from ..core.arrays import as_pair
from ..core.filter import PUACLMS
from .canceller import Canceller, conclude, log_mistakes
from .common.decibels import decibels
from .report.plot import draw_curve, save

_POINTS = 200  # of a curve, by default
_MOST_WEIGHTS = 2**26  # in each of h and g


@dataclass(frozen=True, repr=False, eq=False)
class LearningCurve:
    """Made by `learning_curve`. Each point describes the stretch that ends at its `samples`.

    Attributes:
        samples: The count of samples taken in at each point.
        desired_db, error_db: The mean power over each stretch; 0 dB is a power of 1. That of the
            desired signal leaves out the mean of the whole signal.
        lags: The lags that the taps covered at any point, rising. If the taps jumped, so do these.
        h, g: The weights as [point, lag]. A lag that the taps did not then cover has zero.
        error: The whole error signal, sample for sample with the desired signal.
    """

    samples: np.ndarray
    desired_db: np.ndarray
    error_db: np.ndarray
    lags: np.ndarray
    h: np.ndarray
    g: np.ndarray
    error: np.ndarray

    @property
    def cancellation_db(self) -> np.ndarray:
        """The desired power over the error power, at each point."""
        return self.desired_db - self.error_db

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the powers and the weights over time.

        Returns the Matplotlib figure, and saves it if there is a path.
        """
        return save(draw_curve(self), path)

    def __repr__(self) -> str:
        return (
            f"<LearningCurve: {self.samples.size} points over {self.error.size:,} samples, "
            f"{self.lags.size} lags, {self.cancellation_db[-1]:.1f} dB of cancellation at the end>"
        )


def learning_curve(
    canceller: Canceller | PUACLMS,
    reference: ArrayLike,
    desired: ArrayLike,
    every: int | None = None,
) -> LearningCurve:
    """Run a filter over two whole signals, and note its error and its weights as it learns.

    >>> u = np.random.default_rng(0).normal(size=(20_000, 2)) @ [1, 1j]
    >>> curve = learning_curve(Canceller(), u, 0.5 * np.roll(u, 300), every=1000)
    >>> print(curve.h[[-1], curve.lags == 300].real.round(3), curve.samples[:3])
    [0.5] [1000 2000 3000]

    Args:
        canceller: It goes on from its present state, and keeps what it learns.
        every: Samples between points. By default there are about 200 points.
    """
    if not isinstance(canceller, Canceller | PUACLMS):
        raise InputError("learning_curve takes a Canceller or a PUACLMS, and then the two signals")
    size = as_pair(reference, desired, np.dtype(complex))[0].size
    if not size:
        raise InputError("the signals are empty, so there is no learning curve")
    every = -(-size // _POINTS) if every is None else check.integer("every", every, 1, 2**62)
    _check_room(-(-size // every), canceller.taps)
    u, d, starts = np.asarray(reference), np.asarray(desired), np.arange(0, size, every)
    run = canceller.push if isinstance(canceller, Canceller) else canceller.process
    errors, delays, weights = [], [], []
    for start in starts.tolist():
        errors.append(run(u[start : start + every], d[start : start + every])[1])
        delays.append(canceller.delay if isinstance(canceller, Canceller) else 0)
        weights.append((canceller.h, canceller.g))
    if isinstance(canceller, Canceller):
        errors.append(canceller.flush()[1])
        conclude(canceller)
        log_mistakes(canceller)
    error = np.concatenate(errors)[-size:]  # an earlier `push` may have left outputs behind
    usable = abs(d) < 1e15
    varying = np.where(usable, d - (d[usable].mean() if usable.any() else 0), 0)
    return LearningCurve(
        np.r_[starts[1:], size],
        _power_db(varying, starts),
        _power_db(error, starts),
        *_by_lag(np.array(delays), np.array(weights)),
        error,
    )


def _power_db(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
    energies = np.add.reduceat(abs(signal).astype(float) ** 2, starts)
    return np.array(list(map(decibels, energies, np.diff(starts, append=signal.size))))


def _by_lag(delays: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From weights as [point, h or g, tap] to the lags, and h and g as [point, lag]."""
    points, _, taps = weights.shape
    lags = np.unique(np.unique(delays)[:, None] + np.arange(taps))
    _check_room(points, lags.size)
    spread = np.zeros((2, points, lags.size), weights.dtype)
    for point, first in enumerate(np.searchsorted(lags, delays)):
        spread[:, point, first : first + taps] = weights[point]
    return lags, spread[0], spread[1]


def _check_room(points: int, lags: int) -> None:
    if points * lags > _MOST_WEIGHTS:
        raise InputError(
            f"{points:,} points of {lags:,} lags are more than {_MOST_WEIGHTS:,} weights; "
            "raise every"
        )
