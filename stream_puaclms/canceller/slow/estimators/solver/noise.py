"""Telling bursts and changes of the channel from noise."""

import numpy as np

from ....common.clicks import quantile
from ..fourier import power

BLOCK = 32  # samples that share an estimate of the noise
OUTLIER = 4.0  # a block with this many times the usual error counts for less
CHANCE = 4.0  # Chow's statistic may exceed its mean by this factor, as it does under a wanted tone


def blocks(count: int) -> np.ndarray:
    """The block that each of so many samples belongs to."""
    return np.arange(count) * (count // BLOCK) // count


def shares(error: np.ndarray, fitted: float, least: float) -> tuple[np.ndarray, float]:
    """What each block should count for, and the noise's power then.

    Ordinary blocks count alike, and a burst, a click or a splice by the inverse of its power. The
    error is of a fit of `fitted` unknowns to these samples. Its usual power is at least `least`.
    """
    index, unfitted = blocks(error.size), 1 - min(fitted / error.size, 0.5)
    powers = _closed(np.bincount(index, power(error)) / np.bincount(index) / unfitted)
    usual = max(float(quantile(powers, 0.25)), least)
    result = np.minimum(OUTLIER * usual / np.maximum(powers, usual), 1)
    return result, max(float(np.mean(powers * result)), usual)


def change(excess: float, unknowns: int, old: float, new: float) -> tuple[float, float]:
    """Chow's test: after a change, one fit to two stretches leaves more than one fit to each.

    `excess` is by how much, over the noise's power; `old` and `new` count their samples. Returns
    the power of the change over the noise's, and the share of the past to keep: so much that the
    past is as uncertain as the change is large.
    """
    size = max(0.0, excess - CHANCE * unknowns) * (1 / old + 1 / new)
    return size, 1 / (1 + old * size / unknowns)


def onset(error: np.ndarray, usual: float) -> int:
    """Where the error rises above its usual power for good, by Page's cumulative sum."""
    evidence = np.fmin(np.nan_to_num(power(error)) / usual, 4 * OUTLIER) - OUTLIER
    return int(np.argmin(np.cumsum(evidence[:-BLOCK])))


def is_forgotten(held: float, best: float, energy: float, uncertainty: float) -> bool:
    """Whether weights that leave `held` of the past's energy have lost what the best ones know.

    They leave ten times as much, or miss half of what there is to explain, and not by chance.
    """
    missed = min(held, energy) - best
    return bool(missed > max(min(10 * best, (energy - best) / 2), CHANCE * uncertainty))


def _closed(noise: np.ndarray) -> np.ndarray:
    """With its short dips filled: where the reference has a burst, a fit absorbs the noise."""
    near = (np.arange(noise.size) + np.arange(-2, 3)[:, None]).clip(0, noise.size - 1)
    return noise[near].max(axis=0)[near].min(axis=0)
