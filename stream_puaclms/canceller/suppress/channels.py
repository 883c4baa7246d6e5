"""A suppressor for each desired signal, behind the interface of one."""

from collections.abc import Callable

import numpy as np

from ...core.recursion import Snapshot
from ..common.outputs import Outputs, joined
from .stage import Suppressor


class Suppressors:
    """Signals are [time, channel], or one-dimensional if there is one."""

    def __init__(self, channels: int, sample_rate: float | None, dtype: np.dtype) -> None:
        self.each, self._dtype = [Suppressor(sample_rate, dtype) for _ in range(channels)], dtype

    @property
    def latency(self) -> int:
        return self.each[0].latency

    @property
    def is_used(self) -> bool:
        return self.each[0].taken > 0

    def push(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> Outputs:
        return self._apply(Suppressor.push, estimate, error, bypass)

    def delay(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> Outputs:
        return self._apply(Suppressor.delay, estimate, error, bypass)

    def push_last(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> Outputs:
        """With all that was held back. The stream may go on."""
        first = self.push(estimate, error, bypass)
        return joined(first, _side_by_side([each.flush() for each in self.each]))

    def _apply(
        self, action: Callable[..., Outputs], estimate: np.ndarray, error: np.ndarray, bypass: bool
    ) -> Outputs:
        columns = zip(self.each, np.atleast_2d(estimate.T), np.atleast_2d(error.T), strict=True)
        return _side_by_side([action(*own, bypass) for own in columns])

    def save(self) -> Snapshot:
        first, *others = (each.save() for each in self.each)
        return first | {"others": {str(c): saved for c, saved in enumerate(others, 1)}}

    def load(self, saved: Snapshot) -> None:
        parts = [saved, *(saved["others"][str(c)] for c in range(1, len(self.each)))]
        self.each = [Suppressor.load(part, self._dtype) for part in parts]


def _side_by_side(outputs: list[Outputs]) -> Outputs:
    if len(outputs) == 1:
        return outputs[0]
    estimate, error = (np.stack(columns, axis=1) for columns in zip(*outputs, strict=True))
    return estimate, error
