"""What the simulations are made of."""

import numpy as np

PATHS = np.array([0.55 + 0.3j, 0.1 - 0.35j, 0, -0.16 + 0.08j, 0, 0, 0.05j, 0, 0, -0.02])


def gaussian(random: np.random.Generator, count: int) -> np.ndarray:
    """Circular white noise of unit power."""
    return random.normal(size=(count, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def band_noise(random: np.random.Generator, count: int, edge: float) -> np.ndarray:
    """Unit power, flat up to ±edge cycles a sample, as OFDM is. It loops without a seam."""
    spectrum = np.exp(2j * np.pi * random.random(count)) * (abs(np.fft.fftfreq(count, 1.0)) < edge)
    signal = np.fft.ifft(spectrum)
    return signal / np.sqrt(power(signal))


def moved_paths(random: np.random.Generator) -> np.ndarray:
    """Something near the antenna moves: the reflections change, and the direct path stays."""
    return np.r_[PATHS[0], PATHS[1:] * gaussian(random, PATHS.size - 1)]


def imbalanced(signal: np.ndarray, gain_db: float, phase_degrees: float) -> np.ndarray:
    """I + jQ becomes I + j·gain·exp(j·phase)·Q."""
    return (
        signal.real
        + 1j * 10 ** (gain_db / 20) * np.exp(1j * np.deg2rad(phase_degrees)) * signal.imag
    )


def amplified(signal: np.ndarray, compression: float) -> np.ndarray:
    """An amplifier whose gain falls by this share at unit power."""
    return signal * (1 - compression * abs(signal) ** 2)


def echoed(signal: np.ndarray, paths: np.ndarray, delay: int) -> np.ndarray:
    """Through these paths, the first of them at this lag. The length stays."""
    return np.convolve(np.pad(signal, (delay, 0)), paths)[: signal.size]


def power(signal: np.ndarray) -> float:
    return float(np.mean(abs(signal) ** 2))
