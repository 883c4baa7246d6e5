"""The runs whose results were stored with each release. `release/record.py` stores them."""

import numpy as np
from signals import delayed, noise, through

AFTER = 2000  # samples that follow the stored state

# Name: settings, whether the signals are real, the echo's lag, and the samples before the save.
STATES = {
    "automatic": ({"taps": 16, "max_delay": 300}, False, 100, 5003),
    "negative": ({"taps": 16, "max_delay": 300}, False, -40, 5003),
    "fixed": (
        {"taps": 8, "delay": 20, "update_taps": 2, "schedule": "sequential"},
        False,
        21,
        5003,
    ),
    "real": ({"taps": 16, "max_delay": 300, "sample_rate": 8000.0}, True, 60, 5003),
    "nonlinear": ({"taps": 8, "delay": 0, "nonlinear": True}, False, 1, 12_003),
    "real-nonlinear": ({"taps": 8, "delay": 0, "nonlinear": True}, True, 1, 12_003),
    "plain": ({"taps": 8, "plain": True, "mu": 0.02}, False, 0, 3003),
    "long": ({"taps": 1024, "delay": 0}, True, 700, 40_003),
}


def signals(name):
    """The reference and the desired signal, with noise about 50 dB down."""
    settings, real, lag, count = STATES[name]
    u = noise(count + AFTER)
    u = u.real if real else u
    sent = u - 0.05 * u * abs(u) ** 2 if settings.get("nonlinear") else u
    d = delayed(through(sent), lag) + noise(u.size, 1, 0.003) + 0.1 * ("plain" not in settings)
    return (u, d.real) if real else (u, d.astype(np.complex64))
