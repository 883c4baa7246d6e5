"""The Python half of each method, and which of them `auto` stands for."""

import numpy as np

from ..._errors import InputError
from ..._settings import Resolved
from .interface import Method
from .least_squares.method import LeastSquares
from .lms.method import Lms

_METHODS: dict[str, type[Method]] = {method.name: method for method in (Lms, LeastSquares)}

# A solve grows with the cube of the real weights for each output: N, doubled for I/Q and again
# for the distortion branch. Up to the first size it pauses the stream no longer than a search.
SHORT, SOLVABLE = 256, 1024


def method_for(settings: Resolved, dtype: np.dtype) -> type[Method]:
    per_tap = (1 + (dtype.kind == "c")) * (1 + settings.nonlinear)
    if settings.method == "auto":
        return LeastSquares if settings.taps * per_tap <= SHORT else Lms
    if settings.method == LeastSquares.name and settings.taps * per_tap > SOLVABLE:
        raise InputError(
            f"least-squares takes at most {SOLVABLE // per_tap} taps for these signals, not "
            f"{settings.taps}; leave the method at auto"
        )
    return _METHODS[settings.method]
