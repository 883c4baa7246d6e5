"""Which subset of the taps a sample updates."""

import numpy as np

from .jit import compiled


@compiled
def _mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: every bit of the result depends on every bit of z."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def choose(chosen: np.ndarray, position: int, subsets: int, stochastic: bool, seed: int) -> None:
    """Fill `chosen` with the subsets of the samples from `position` on.

    A draw is a hash of the seed and the position, so the chunking cannot change it.
    """
    if stochastic:
        start = _mix(np.uint64(seed))
        for i in range(chosen.size):
            draw = _mix(start + np.uint64(position + i + 1) * np.uint64(0x9E3779B97F4A7C15))
            chosen[i] = (draw >> np.uint64(32)) * np.uint64(subsets) >> np.uint64(32)
    else:
        subset = position % subsets
        for i in range(chosen.size):
            chosen[i] = subset
            subset = subset + 1 if subset + 1 < subsets else 0
