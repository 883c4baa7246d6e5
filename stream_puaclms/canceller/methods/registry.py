"""The Python half of each method, and which of them `auto` stands for."""

import numpy as np

from ..._settings import AUDIO_RATE, Resolved
from .frequency.method import Frequency, WidebandFrequency
from .interface import Method
from .lms.method import LeastSquares, Lms

_METHODS: dict[str, type[Method]] = {method.name: method for method in (Lms, LeastSquares)}

SHORT = 256  # real weights for each output: N, doubled for I/Q and again for the distortion branch
SHORT_IN_ALL = 512  # of all the references together


def method_for(settings: Resolved, dtype: np.dtype) -> type[Method]:
    if settings.method == "auto" and is_short(settings, dtype):
        return LeastSquares
    if settings.method in ("auto", Frequency.name):
        # With no rate given, real signals are taken for audio.
        audio = settings.sample_rate <= AUDIO_RATE if settings.sample_rate else dtype.kind == "f"
        return Frequency if audio else WidebandFrequency
    return _METHODS[settings.method]


def is_short(settings: Resolved, dtype: np.dtype) -> bool:
    """Whether the weights are few enough for the recursion, and for factorising their matrix."""
    weights = settings.taps * (1 + (dtype.kind == "c")) * (1 + settings.nonlinear)
    return weights <= SHORT and settings.references * weights <= SHORT_IN_ALL
