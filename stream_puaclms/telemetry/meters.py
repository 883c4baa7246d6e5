"""Powers and cancellation over stretches of the stream, from the canceller's sums.

Stretches are only ever added, so that one huge sample cannot spoil the figures of later ones.
"""

from collections import deque

import numpy as np

from ..canceller.fast.meter import Sums, figures
from .schema import Message

_MARKS = 100  # a stretch is a hundredth of the stream so far


def powers(fields: np.ndarray, bypass: bool) -> Message:
    """From sums as [channel, field]: of all channels together, and of each if there are several."""
    channels = [Sums(*row) for row in fields.tolist()]
    mean = Sums(*fields.mean(axis=0).tolist())
    found: Message = {"reference_power": max(0.0, mean.reference) / max(mean.samples, 1)}
    found |= _levels(mean, bypass) | figures(channels, bypass)
    if len(channels) > 1:
        found["channels"] = [_levels(each, bypass) | each.figures(bypass) for each in channels]
    return found


def _levels(sums: Sums, bypass: bool) -> Message:
    count = max(sums.samples, 1)
    return {
        "desired_power": max(0.0, sums.desired) / count,
        "error_power": max(0.0, sums.filtered if bypass else sums.output) / count,
    }


def _last_tenth_from(length: int) -> int:
    return length - max(1, length // 10)


class Meters:
    """Positions count the samples since these meters began."""

    def __init__(self) -> None:
        self._unreported = np.zeros((1, len(Sums._fields)))  # it widens to the count of channels
        self._stretches = deque([self._unreported], maxlen=_MARKS)
        self._samples = 0.0
        self.latest = powers(self._unreported, False)
        self.next_mark = 0

    def add(self, sums: np.ndarray) -> None:
        sums = np.atleast_2d(sums)
        self._unreported = self._unreported + sums
        self._stretches[-1] = self._stretches[-1] + sums
        self._samples += sums[0, 0]

    def marks_within(self, start: int, end: int, length: int | None) -> list[int]:
        """Where stretches should begin in a chunk, so that the last tenth starts with one.

        The stream may end with this chunk, or with a later one, or at `length` if that is known.
        """
        first, spacing = _last_tenth_from(end), max(1, end // _MARKS)
        marks = {*range(first, end, spacing)} if end - start > spacing else set()
        if length:
            marks.add(_last_tenth_from(length))
        return sorted(mark for mark in marks if start < mark <= end)

    def mark(self, position: int) -> None:
        self._stretches.append(np.zeros_like(self._unreported))
        self.next_mark = position + position // _MARKS

    def recent(self, bypass: bool) -> Message:
        """Since the last call, or the same again if no samples have come."""
        if self._unreported[0, 0]:
            self.latest = powers(self._unreported, bypass)
            self._unreported = np.zeros_like(self._unreported)
        return self.latest

    def last_tenth(self, bypass: bool) -> Message:
        endings = np.cumsum(np.broadcast_arrays(*self._stretches)[::-1], axis=0)
        counts = endings[:, 0, 0]
        distance = np.where(counts, abs(counts - self._samples // 10), np.inf)
        return powers(endings[np.argmin(distance)], bypass)
