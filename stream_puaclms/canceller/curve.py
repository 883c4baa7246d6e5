"""The learning curve, and the weights over time."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError
from ..core.arrays import as_pair
from ..core.filter import PUACLMS
from .canceller import Canceller, engine_of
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

    With signals of [time, channel], h and g are [point, desired, reference, lag], and the powers
    have the desired signal's channels.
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

    def plot(
        self, path: str | PathLike[str] | None = None, *, reference: int = 0, desired: int = 0
    ) -> Any:
        """Draw the powers of one desired signal, and the weights of one path, over time.

        Returns the Matplotlib figure, and saves it if there is a path.
        """
        points = self.samples.size
        signals, references = self.h.shape[1:-1] or (1, 1)
        r = check.integer("reference", reference, 0, references - 1)
        d = check.integer("desired", desired, 0, signals - 1)
        chosen = replace(
            self,
            desired_db=self.desired_db.reshape(points, signals)[:, d],
            error_db=self.error_db.reshape(points, signals)[:, d],
            h=self.h.reshape(points, signals, references, -1)[:, d, r],
        )
        name = f", reference {r} to desired {d}" if signals * references > 1 else ""
        return save(draw_curve(chosen, f"Learning curve{name}"), path)

    def __repr__(self) -> str:
        last = ", ".join(f"{each:.1f}" for each in np.ravel(self.cancellation_db[-1]))
        return (
            f"<LearningCurve: {self.samples.size} points over {len(self.error):,} samples, "
            f"{self.lags.size} lags, {last} dB of cancellation at the end>"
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
    as_pair(reference, desired, np.dtype(complex), several=isinstance(canceller, Canceller))
    u, d = np.asarray(reference), np.asarray(desired)
    if not (size := len(d)):
        raise InputError("the signals are empty, so there is no learning curve")
    every = -(-size // _POINTS) if every is None else check.integer("every", every, 1, 2**62)
    _check_room(-(-size // every), canceller.taps * u[0].size * d[0].size)
    starts = np.arange(0, size, every)
    run = canceller.push if isinstance(canceller, Canceller) else canceller.process
    errors, delays, weights = [], [], []
    for start in starts.tolist():
        errors.append(run(u[start : start + every], d[start : start + every])[1])
        delays.append(canceller.delay if isinstance(canceller, Canceller) else 0)
        weights.append((canceller.h, canceller.g))
    if isinstance(canceller, Canceller):
        errors.append(canceller.flush()[1])
        engine_of(canceller).conclude()
        engine_of(canceller).events.log_mistakes()
    error = np.concatenate(errors)[-size:]  # an earlier `push` may have left outputs behind
    usable = abs(d) < 1e15
    mean = np.where(usable, d, 0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    varying = np.where(usable, d - mean, 0)
    return LearningCurve(
        np.r_[starts[1:], size],
        _power_db(varying, starts),
        _power_db(error, starts),
        *_by_lag(np.array(delays), np.array(weights)),
        error,
    )


def _power_db(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
    energies = np.add.reduceat(abs(signal).astype(float) ** 2, starts)
    return np.vectorize(decibels)(energies.T, np.diff(starts, append=len(signal))).T


def _by_lag(delays: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From weights as [point, h or g, …, tap] to the lags, and h and g as [point, …, lag].

    The dots are the axes of the paths, if there are any.
    """
    weights, taps = weights.swapaxes(0, 1), weights.shape[-1]
    delays = delays.reshape(weights.shape[1:-1])
    lags = np.unique(np.unique(delays)[:, None] + np.arange(taps))
    _check_room(len(delays), lags.size * delays[0].size)
    spread = np.zeros((2, *delays.shape, lags.size), weights.dtype)
    for index, first in np.ndenumerate(np.searchsorted(lags, delays)):
        spread[:, *index, first : first + taps] = weights[:, *index]
    return lags, spread[0], spread[1]


def _check_room(points: int, weights: int) -> None:
    if points * weights > _MOST_WEIGHTS:
        raise InputError(
            f"{points:,} points of {weights:,} weights are more than {_MOST_WEIGHTS:,} in all; "
            "raise every"
        )
