"""Which taps a sample updates.

A draw is a hash of the seed and a count, so the chunking cannot change it.
"""

import numpy as np

from .jit import compiled, inlined, inner

STRETCH = 256  # samples that the periodic schedule takes or leaves together


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: every bit of the result depends on every bit of z."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _draw(seed: int, count: int, choices: int) -> int:
    bits = _mix(_mix(np.uint64(seed)) + np.uint64(count + 1) * np.uint64(0x9E3779B97F4A7C15))
    return np.int64((bits >> np.uint64(32)) * np.uint64(np.uint32(choices)) >> np.uint64(32))  # type: ignore[return-value]


@compiled
def choose(chosen: np.ndarray, position: int, subsets: int, stochastic: bool, seed: int) -> None:
    """Fill `chosen` with the subsets of the samples from `position` on."""
    if stochastic:
        for i in range(chosen.size):
            chosen[i] = _draw(seed, position + i, subsets)
    else:  # (position + i) % subsets, in a form that vectorises
        first, share = position % subsets, 1 / subsets
        for i in range(chosen.size):
            turn = np.int32(first + i)
            chosen[i] = turn - np.int32((turn + 0.5) * share) * subsets


@inner
def is_taken(stretch: int, update_taps: int, taps: int, seed: int) -> bool:
    """Whether the periodic schedule updates in this stretch.

    It takes one of every N/M. Which one is drawn, or bursts of the same period could all be missed.
    """
    cycle = stretch * update_taps // taps
    first, stop = -(-cycle * taps // update_taps), -(-(cycle + 1) * taps // update_taps)
    return stretch == first + _draw(seed, cycle, stop - first)


@inner
def label_taps(subsets: np.ndarray, taps: int, update_taps: int) -> None:
    """Give each tap, oldest first, its subset. The padding before them is in none."""
    for i in range(subsets.size):
        tap = np.int32(subsets.size - 1 - i)
        subsets[i] = np.int32((tap + 0.5) * (1 / update_taps)) if tap < taps else -1
