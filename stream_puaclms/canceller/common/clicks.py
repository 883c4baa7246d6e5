"""Keeping a few huge samples, such as a file's header, from deciding a statistic."""

import numpy as np

BLOCK = 16  # samples
CLICK = 30.0  # a block with this many times the power that nine in ten stay below


def excess(signal: np.ndarray) -> np.ndarray:
    """For each sample, by what factor its block is stronger than a click begins, and at least 1."""
    x = np.pad(signal.astype(np.result_type(signal, float)), (0, -signal.size % BLOCK), "edge")
    blocks = x.view(float).reshape(x.size // BLOCK, -1)
    power = np.einsum("ij,ij->i", blocks, blocks)
    heard = power[power > 0]
    if not heard.size:
        return np.ones(signal.size)
    usual = np.partition(heard, rank := 9 * (heard.size - 1) // 10)[rank]
    return np.repeat(np.maximum(power / (CLICK * usual), 1), BLOCK)[: signal.size]
