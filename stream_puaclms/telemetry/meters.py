"""Powers and cancellation over stretches of the stream, from the canceller's running totals."""

from collections import deque

import numpy as np

from ..canceller.channel import decibels
from .schema import Message

_SPACING = 1.01  # between the marks from which the last tenth is found


def powers(totals: np.ndarray) -> Message:
    """Cancellation leaves out the desired signal's mean, since removing DC is no achievement."""
    count, reference, desired, error, real, imaginary = map(float, totals)
    reference, desired, error = (
        max(0.0, each) / max(count, 1) for each in (reference, desired, error)
    )
    return {
        "reference_power": reference,
        "desired_power": desired,
        "error_power": error,
        "cancellation_db": decibels(desired - (real**2 + imaginary**2) / max(count, 1) ** 2, error),
    }


class Meters:
    def __init__(self, totals: np.ndarray) -> None:
        self._start = self._last = totals
        self.latest = powers(totals - totals)
        self._marks: deque[np.ndarray] = deque([totals], maxlen=64)
        self.next_mark = 0.0  # in samples since the start

    def mark(self, totals: np.ndarray, samples: int) -> None:
        self._marks.append(totals)
        self.next_mark = samples * _SPACING

    def recent(self, totals: np.ndarray) -> Message:
        """Since the last call, or the same again if no samples have come."""
        if totals[0] > self._last[0]:
            self.latest, self._last = powers(totals - self._last), totals
        return self.latest

    def last_tenth(self, totals: np.ndarray) -> Message:
        goal = totals[0] - (totals[0] - self._start[0]) / 10
        earlier = [mark for mark in self._marks if mark[0] < totals[0]] or [totals]
        return powers(totals - min(earlier, key=lambda mark: abs(mark[0] - goal)))
