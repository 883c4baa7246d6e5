"""What a method provides. Nothing outside a method knows how it lays out its memory.

A method has a Python half, the class below, and a compiled half: a module that defines the class
of `memory` and three functions, and is listed in `hooks.py`.

    run(memory, frame, start, target, error, adapt)   filter the frame's regressors from `start` on
    end_frame(memory, frame, now, lately)             returns reasons to wake, and the step
    copy_weights(memory, target)                      keep the weights in an array from `new_copy`
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..._settings import Resolved
from ...core.recursion import Snapshot
from ..common.records import NEVER, Report
from ..model.weights import Weights
from ..slow.view import View

Past = Callable[[int], np.ndarray]  # the last so many samples of the regressors, [branch, time]


def settling_samples(taps: int, mu: float) -> int:
    """How much longer the recursion takes to converge with this step than with a step of 1.

    Fitted weights are taken no more often than that, so a small step means a slow filter.
    """
    return int(min(8 * taps * max(1 / mu - 1, 0), NEVER // 2))


class Method(ABC):
    """Its weights are in the model's own basis."""

    name: ClassVar[str]
    memory: Any  # a named tuple of arrays
    frame_size: int  # a power of two, from 256 up
    stretch: int  # samples that the periodic schedule takes or leaves together
    due = NEVER  # the position at which `review` wants to be called

    @abstractmethod
    def __init__(self, settings: Resolved, dtype: np.dtype, branches: int) -> None: ...

    @staticmethod
    @abstractmethod
    def smaller_updates(taps: int) -> list[int]:
        """The values of M, largest first, that a time budget tries with the paper's schedules."""

    @abstractmethod
    def configure(self, settings: Resolved, update_taps: int) -> None:
        """Follow the settings, but with this M."""

    @abstractmethod
    def status(self) -> dict[str, Any]:
        """The `step` and the `schedule` in use, and the `misadjustment` that they cause."""

    @abstractmethod
    def new_copy(self) -> np.ndarray:
        """An array for `copy_weights`."""

    @abstractmethod
    def weights(self, copy: np.ndarray | None = None) -> Weights:
        """The present weights, or those in a copy."""

    @abstractmethod
    def set_weights(self, weights: Weights, copy: np.ndarray | None = None) -> None: ...

    @abstractmethod
    def move_window(self, shift: int, past: Past) -> None:
        """The regressors are now `shift` samples later, or in a new basis. Weights follow."""

    @abstractmethod
    def channel_changed(self, misalignment: float) -> None:
        """The weights may now be wrong by this much energy."""

    def past_changed(self) -> None:  # noqa: B027
        """The synchroniser has corrected the past, which may be worth learning from again."""

    def diverged(self, times: int, report: Report) -> None:  # noqa: B027
        """The guard has had to roll the weights back."""

    def review(self, view: View, reasons: int) -> None:  # noqa: B027
        """Work between frames that is too rare to compile. It counts against a time budget."""

    def postpone(self, position: int) -> None:  # noqa: B027
        """In place of `review`, when the budget has no time for it."""

    @abstractmethod
    def save(self) -> Snapshot:
        """What it takes to continue exactly, the same on every processor."""

    @abstractmethod
    def load(self, saved: Snapshot) -> None:
        """Called after the weights and the window are set. Any key may be missing."""
