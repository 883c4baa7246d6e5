"""One radio that hears itself: I/Q imbalance, an amplifier, five paths, DC and noise."""

import numpy as np

from .parts import PATHS, amplified, gaussian, imbalanced, moved_paths

DELAY = 120
IMBALANCE = 0.7, 6.0  # dB and degrees
DC = 0.08 - 0.05j
NOISE = 0.002


class Radio:
    def __init__(self, compression: float = 0.0) -> None:
        self._random, self._compression = np.random.default_rng(1), compression
        self._past = np.zeros(DELAY + PATHS.size - 1, complex)
        self._paths = PATHS

    def move(self) -> None:
        self._paths = moved_paths(self._random)

    def transmit(self, count: int) -> np.ndarray:
        """16-QAM symbols and what is received of them, as rows of (reference, desired)."""
        u = self._random.choice([-3, -1, 1, 3], (count, 2)) @ np.array([1, 1j]) / np.sqrt(10)
        line = np.r_[self._past, amplified(imbalanced(u, *IMBALANCE), self._compression)]
        self._past = line[count:]
        echo = np.convolve(line, self._paths, "valid")[:count]
        received = echo + DC + NOISE * gaussian(self._random, count)
        return np.column_stack([u, received]).astype(np.complex64)
