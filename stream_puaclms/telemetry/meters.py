"""Powers and cancellation over stretches of the stream, from the canceller's sums.

Stretches are only ever added, so that one huge sample cannot spoil the figures of later ones.
"""

from collections import deque

import numpy as np

from ..canceller.fast.meter import Sums
from .schema import Message

_SPACING = 1.01  # between the marks from which the last tenth is found


def powers(fields: np.ndarray, bypass: bool) -> Message:
    sums = Sums(*fields.tolist())
    count = max(sums.samples, 1)
    return {
        "reference_power": max(0.0, sums.reference) / count,
        "desired_power": max(0.0, sums.desired) / count,
        "error_power": max(0.0, sums.filtered if bypass else sums.output) / count,
        **sums.figures(bypass),
    }


class Meters:
    def __init__(self) -> None:
        self._unreported = np.zeros(len(Sums._fields))
        self._stretches: deque[np.ndarray] = deque([self._unreported.copy()], maxlen=64)
        self._samples = 0.0
        self.latest = powers(self._unreported, False)
        self.next_mark = 0.0  # in samples since the start

    def add(self, sums: np.ndarray) -> None:
        self._unreported += sums
        self._stretches[-1] += sums
        self._samples += sums[0]

    def mark(self, samples: int) -> None:
        self._stretches.append(np.zeros_like(self._unreported))
        self.next_mark = samples * _SPACING

    def recent(self, bypass: bool) -> Message:
        """Since the last call, or the same again if no samples have come."""
        if self._unreported[0]:
            self.latest = powers(self._unreported, bypass)
            self._unreported[:] = 0
        return self.latest

    def last_tenth(self, bypass: bool) -> Message:
        endings = np.cumsum(np.array(self._stretches)[::-1], axis=0)
        distance = np.where(endings[:, 0], abs(endings[:, 0] - self._samples / 10), np.inf)
        return powers(endings[np.argmin(distance)], bypass)
