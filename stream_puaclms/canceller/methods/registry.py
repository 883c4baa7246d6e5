"""The Python half of each method, and which of them `auto` stands for."""

import numpy as np

from ..._errors import InputError
from ..._settings import AUDIO_RATE, Resolved
from .frequency.method import Frequency, WidebandFrequency
from .interface import Method
from .lms.method import LeastSquares, Lms

_METHODS: dict[str, type[Method]] = {method.name: method for method in (Lms, LeastSquares)}

# A solve grows with the cube of the real weights for each output: N, doubled for I/Q and again
# for the distortion branch. Up to the first size it pauses the stream no longer than a search.
SHORT, SOLVABLE = 256, 1024


def method_for(settings: Resolved, dtype: np.dtype) -> type[Method]:
    per_tap = (1 + (dtype.kind == "c")) * (1 + settings.nonlinear)
    if settings.method == "auto" and settings.taps * per_tap <= SHORT:
        return LeastSquares
    if settings.method in ("auto", Frequency.name):
        # With no rate given, real signals are taken for audio.
        audio = settings.sample_rate <= AUDIO_RATE if settings.sample_rate else dtype.kind == "f"
        return Frequency if audio else WidebandFrequency
    if settings.method == LeastSquares.name and settings.taps * per_tap > SOLVABLE:
        raise InputError(
            f"least-squares takes at most {SOLVABLE // per_tap} taps for these signals, not "
            f"{settings.taps}; leave the method at auto"
        )
    return _METHODS[settings.method]


def is_dense(settings: Resolved, dtype: np.dtype) -> bool:
    """Whether a fit of these weights factorises their matrix."""
    if settings.method in (LeastSquares.name, Frequency.name):
        return settings.method == LeastSquares.name
    return settings.taps * (1 + (dtype.kind == "c")) * (1 + settings.nonlinear) <= SHORT
