"""What a fit keeps of the past, and what it gives."""

from typing import NamedTuple

import numpy as np

from ....model.weights import Weights
from .gradients import Solution
from .lags import Lags


class Running(NamedTuple):
    """The filter that the fit competes with."""

    weights: Weights
    error: float  # its recent power


class GramSums(NamedTuple):
    """A short filter's."""

    main: tuple[int, ...]  # for each reference, the tap that the distortion terms lie around
    samples: float
    gram: np.ndarray  # with each row over its noise's power
    misfit: float  # of the best fit


class LagSums(NamedTuple):
    """A long filter's."""

    main: tuple[int, ...]
    samples: float
    lags: Lags
    means: np.ndarray  # that are taken off the planes
    centre: np.ndarray  # of the prior: the running filter's weights, when the sums began
    best: Solution
    noise: float  # its usual power


class Sums(NamedTuple):
    short: GramSums | None = None
    long: LagSums | None = None


class Fit(NamedTuple):
    weights: Weights
    sums: Sums
    misadjustment: float  # the error that the weights add, over the noise
    noise: float  # its power in the last stretch
    is_forgotten: bool  # the running filter's weights no longer explain the past
    changed: bool = False  # the channel has
    left_out: bool = False  # the stretch held a burst

    @property
    def is_whole(self) -> bool:
        """Whether it holds for the past and for the stretch."""
        return not (self.changed or self.left_out)
