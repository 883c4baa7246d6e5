"""Two radios, each with its own carrier and clock. One repeats a packet, and the other listens."""

import numpy as np

from .parts import PATHS, amplified, band_noise, gaussian, imbalanced, moved_paths

PACKET, BAND_EDGE = 25_000, 0.2
DELAY = 700  # of the first path, at the start
CARRIER_OFFSET, CLOCK_OFFSET_PPM = 0.013, 40.0  # the first is in cycles a sample
TRANSMITTER, RECEIVER = (0.5, 3.0), (-0.2, 1.0)  # I/Q imbalance, in dB and degrees
COMPRESSION = 0.02
DC = 0.08 - 0.05j
NOISE = 0.003

_FINE = 32  # points a sample; straight lines between them are right to −75 dB


class Link:
    def __init__(self, compression: float = COMPRESSION) -> None:
        self._random, self._compression = np.random.default_rng(2), compression
        self.packet = band_noise(self._random, PACKET, BAND_EDGE)
        spectrum = np.insert(np.fft.fft(self.packet), PACKET // 2, np.zeros(PACKET * (_FINE - 1)))
        self._waveform = np.fft.ifft(spectrum) * _FINE
        self._paths, self._position = PATHS, 0

    @property
    def delay(self) -> float:
        """The present lag of the first path."""
        return float(self._position - _sent_at(np.array(self._position)))

    def move(self) -> None:
        self._paths = moved_paths(self._random)

    def transmit(self, count: int) -> np.ndarray:
        """What is sent and what is received, as rows of (reference, desired)."""
        n = np.arange(self._position - PATHS.size + 1, self._position + count)
        sent = amplified(imbalanced(self._at(_sent_at(n)), *TRANSMITTER), self._compression)
        n, self._position = n[PATHS.size - 1 :], self._position + count
        heard = np.convolve(sent, self._paths, "valid") * _carrier(n)
        received = imbalanced(heard, *RECEIVER) + DC + NOISE * gaussian(self._random, count)
        return np.column_stack([self.packet[n % PACKET], received]).astype(np.complex64)

    def best_linear_error(self, received: np.ndarray) -> np.ndarray:
        """What least squares leaves of the latest samples with no conjugate or distortion branch.

        It is told the true lags and offsets, and has a DC term.
        """
        n = np.arange(self._position - received.size, self._position)
        lagged = self._at(_sent_at(n[:, None] - np.arange(PATHS.size)))
        regressors = np.column_stack([lagged * _carrier(n)[:, None], np.ones(n.size)])
        return received - regressors @ np.linalg.lstsq(regressors, received, rcond=None)[0]

    def _at(self, times: np.ndarray) -> np.ndarray:
        """The packet between its samples."""
        whole, part = np.divmod(times * _FINE, 1)
        before, after = self._waveform[
            np.add.outer([0, 1], whole.astype(int)) % self._waveform.size
        ]
        return before + part * (after - before)


def _carrier(n: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * CARRIER_OFFSET * n)


def _sent_at(n: np.ndarray) -> np.ndarray:
    """When the receiver's sample n left, by the transmitter's clock."""
    return n / (1 + CLOCK_OFFSET_PPM * 1e-6) - DELAY
