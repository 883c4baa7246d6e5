"""Keeping a few huge samples, such as a file's header, from deciding a statistic."""

import numpy as np

BLOCK = 16  # samples
CLICK = 30.0  # a block with this many times the power that nine in ten stay below


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis. NumPy's own imports a module at its first call, which takes 10 ms."""
    rank = int(share * (len(values) - 1))
    return np.partition(values, rank, axis=0)[rank]


def block_powers(signal: np.ndarray) -> np.ndarray:
    blocks = np.zeros((-(-signal.size // BLOCK), BLOCK), signal.dtype)
    blocks.ravel()[: signal.size] = signal
    parts = blocks.view(np.finfo(signal.dtype).dtype)
    return np.einsum("ij,ij->i", parts, parts).astype(float)


def block_excess(powers: np.ndarray) -> np.ndarray:
    """By what factor each block is stronger than a click begins, and at least 1."""
    if not powers.any():
        return np.ones(powers.size)
    return np.maximum(powers / (CLICK * quantile(powers[powers > 0], 0.9)), 1)


def excess(signal: np.ndarray) -> np.ndarray:
    """The same for each sample."""
    return np.repeat(block_excess(block_powers(signal)), BLOCK)[: signal.size]


def without_clicks(signal: np.ndarray) -> np.ndarray:
    """The signal itself, if it has none."""
    factors = excess(signal)
    return signal if factors.max(initial=1) == 1 else signal * factors**-0.5
