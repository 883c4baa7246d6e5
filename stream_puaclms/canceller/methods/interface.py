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
from ..common.records import Report
from ..model.weights import Weights

Past = Callable[[int], np.ndarray]  # the last so many samples of the frame's regressors


class Method(ABC):
    """Its weights are in the model's own basis."""

    name: ClassVar[str]
    memory: Any  # a named tuple of arrays
    stretch: int  # samples that the periodic schedule takes or leaves together
    takes_fits: ClassVar[bool] = False  # whether the solver's weights may replace its own

    @abstractmethod
    def __init__(self, settings: Resolved, dtype: np.dtype, branches: int) -> None:
        """Each of the settings' references has so many branches."""

    @staticmethod
    @abstractmethod
    def frame_size_for(taps: int) -> int:
        """A power of two, from 256 up."""

    @staticmethod
    @abstractmethod
    def smaller_updates(taps: int) -> list[int]:
        """The values of M, largest first, that a time budget tries with the paper's schedules."""

    @abstractmethod
    def configure(self, settings: Resolved, update_taps: int) -> None:
        """Follow the settings, but with this M."""

    @abstractmethod
    def status(self) -> dict[str, Any]:
        """The `step` and the `schedule` in use, and the `misadjustment` that they cause.

        A method that rests unasked also gives its `duty`.
        """

    @abstractmethod
    def new_copy(self) -> np.ndarray:
        """An array for `copy_weights`."""

    @abstractmethod
    def weights(self, copy: np.ndarray | None = None) -> Weights:
        """The present weights, or those in a copy."""

    @abstractmethod
    def set_weights(self, weights: Weights, copy: np.ndarray | None = None) -> None: ...

    @abstractmethod
    def move_window(self, shifts: np.ndarray, past: Past) -> None:
        """Each reference is now so many samples later, or in a new basis. Weights follow."""

    @abstractmethod
    def channel_changed(self, misalignment: float) -> None:
        """The weights may now be wrong by this much energy."""

    def settled(self, misalignment: float, alarm: float, loudest: float) -> None:  # noqa: B027
        """The weights are known to be wrong by no more than this energy."""

    def diverged(self, times: int, report: Report) -> None:  # noqa: B027
        """The guard has had to roll the weights back."""

    @abstractmethod
    def save(self) -> Snapshot:
        """What it takes to continue exactly, the same on every processor."""

    @abstractmethod
    def load(self, saved: Snapshot) -> None:
        """Called after the weights and the window are set. Any key may be missing."""
