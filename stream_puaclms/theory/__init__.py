"""Predictions from signal statistics, and simulation to compare them with.

>>> from stream_puaclms import theory
>>> p = theory.predict(*theory.Process().statistics(8), mu=0.02, update_taps=2, noise_variance=0.01)
>>> print(f"{p.emse:.5f} {p.mu_max_mean_square:.3f}")
0.00249 0.083
"""

from .prediction import Prediction, predict
from .simulation import Simulation, simulate
from .statistics import Process, Statistics, measure

__all__ = ["Prediction", "Process", "Simulation", "Statistics", "measure", "predict", "simulate"]
