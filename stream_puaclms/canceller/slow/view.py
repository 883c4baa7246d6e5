"""What the slow path may see of the running filter, and ask of it."""

from typing import Protocol

import numpy as np

from ..fast.frames import Frame
from ..fast.guard import Guard
from ..fast.streams import Streams
from ..methods.interface import Method
from ..model.basis import Model, Parameters
from ..model.weights import Weights


class View(Protocol):
    taps: int
    has_dc: bool
    mu: float
    streams: Streams
    frame: Frame
    guard: Guard
    model: Model
    method: Method

    @property
    def position(self) -> int: ...

    @property
    def delay(self) -> int: ...

    @property
    def delays(self) -> np.ndarray: ...

    @property
    def locked(self) -> bool: ...

    @property
    def learn_from(self) -> int: ...

    def weights(self) -> Weights: ...

    def good_weights(self) -> Weights | None: ...

    def estimate(self, weights: Weights, start: int, stop: int) -> np.ndarray: ...

    def running_error(self, count: int) -> np.ndarray: ...

    def adopt(self, weights: Weights) -> None: ...

    def replace(self, weights: Weights, delays: np.ndarray | None = None) -> None: ...

    def move_window(self, delays: np.ndarray, basis: list[Parameters] | None = None) -> None: ...

    def channel_changed(self) -> None: ...
