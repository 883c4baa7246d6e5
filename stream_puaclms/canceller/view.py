"""What a stage's Python half may see of the other stages, and ask of them."""

from typing import Protocol

import numpy as np

from .frames import Frame
from .synchronise.history import History
from .weights import Weights


class View(Protocol):
    taps: int
    history: History
    frame: Frame

    @property
    def position(self) -> int: ...

    @property
    def delay(self) -> int: ...

    @property
    def locked(self) -> bool: ...

    @property
    def usual_left(self) -> float: ...

    def weights(self) -> Weights: ...

    def good_weights(self) -> Weights | None: ...

    def estimate(self, weights: Weights, delay: int, start: int, stop: int) -> np.ndarray: ...

    def aligned(self, count: int, lead: int) -> tuple[np.ndarray, np.ndarray]: ...

    def reference(self, start: int, stop: int) -> np.ndarray: ...

    def running_error(self, count: int) -> np.ndarray: ...

    def adopt(self, weights: Weights) -> None: ...

    def replace(self, weights: Weights, delay: int) -> None: ...

    def move_window(self, delay: int) -> None: ...

    def channel_changed(self) -> None: ...
