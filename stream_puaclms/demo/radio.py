"""A transmitter with I/Q imbalance, a multipath channel, and a receiver with DC and noise."""

import numpy as np

SAMPLE_RATE = 200_000
DELAY = 120
PATHS = np.array([0.55 + 0.3j, 0.1 - 0.35j, 0, -0.16 + 0.08j, 0, 0, 0.05j, 0, 0, -0.02])
GAIN_ERROR, PHASE_ERROR = 1.08, np.deg2rad(6)
DC = 0.08 - 0.05j
NOISE = 0.002


class Radio:
    def __init__(self) -> None:
        self._random = np.random.default_rng(1)
        self._past = np.zeros(DELAY + PATHS.size - 1, complex)
        self._paths = PATHS

    @property
    def channel(self) -> tuple[np.ndarray, np.ndarray]:
        """The true h and g, from lag DELAY on."""
        imbalance = GAIN_ERROR * np.exp(1j * PHASE_ERROR)
        return self._paths * (1 + imbalance) / 2, self._paths * (1 - imbalance) / 2

    def move(self) -> None:
        """Something near the antenna moves: the reflections change, and the direct path stays."""
        self._paths = np.r_[PATHS[0], PATHS[1:] * self._gaussian(PATHS.size - 1)]

    def transmit(self, count: int) -> np.ndarray:
        """16-QAM symbols and what is received of them, as rows of (reference, desired)."""
        u = self._random.choice([-3, -1, 1, 3], (count, 2)) @ np.array([1, 1j]) / np.sqrt(10)
        line, (h, g) = np.concatenate([self._past, u]), self.channel
        self._past = line[count:]
        echo = (np.convolve(line, h, "valid") + np.convolve(line.conj(), g, "valid"))[:count]
        return np.column_stack([u, echo + DC + NOISE * self._gaussian(count)]).astype(np.complex64)

    def _gaussian(self, count: int) -> np.ndarray:
        return self._random.normal(size=(count, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def best_linear_error(pairs: np.ndarray) -> np.ndarray:
    """What least squares leaves with the true lags and a DC term, but no conjugate branch."""
    u, d = pairs.T.astype(complex)
    lagged = np.lib.stride_tricks.sliding_window_view(u[:-DELAY], PATHS.size)
    regressors, d = np.column_stack([lagged, np.ones(len(lagged))]), d[-len(lagged) :]
    return d - regressors @ np.linalg.lstsq(regressors, d, rcond=None)[0]
