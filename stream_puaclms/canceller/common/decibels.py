"""Ratios in decibels, kept finite."""

import numpy as np

_LIMIT_DB = 200.0


def decibels(over: float, under: float) -> float:
    """A ratio of powers, kept finite. Nothing over nothing is 0 dB."""
    if over <= 0 or under <= 0:
        return _LIMIT_DB * (float(over > 0) - float(under > 0))
    return float(np.clip(10 * np.log10(over / under), -_LIMIT_DB, _LIMIT_DB))


def magnitude_db(values: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(abs(values), 10 ** (-_LIMIT_DB / 20)))
