"""A learning curve mode by mode, at any sample and for any number of taps.

With ζᵢ the part of the EMSE in the mode of R with eigenvalue λᵢ and eigenvector vᵢ, and s = 2μ,

    ζᵢ += (−2 s λᵢ ζᵢ + s² λᵢ (2 λᵢ ζᵢ / β + bᵢ (ζ + σ²))) / β
    bᵢ = Σ vᵢᵀ J R J vᵢ over the subsets

For the full update bᵢ = λᵢ and this is exact. Partial updates spread the noise from strong modes
to weak ones, which bᵢ describes; the smaller coupling between the modes is left out.
"""

import math
from typing import NamedTuple

import numpy as np

_GROUPS = 128  # of similar modes, which are followed as one
NEVER = 2**50


class Modes(NamedTuple):
    values: np.ndarray  # λᵢ, in order
    spreads: np.ndarray  # bᵢ
    subsets: int


def find_modes(
    r: np.ndarray, values: np.ndarray, vectors: np.ndarray, taps: int, update_taps: int
) -> Modes:
    """From R and its eigendecomposition."""
    values, subset_of = (
        np.maximum(values, 1e-12 * values[-1]),
        np.arange(len(r)) % taps // update_taps,
    )
    if update_taps == taps:
        return Modes(values, values, 1)
    spreads = np.sum(vectors * ((r * (subset_of[:, None] == subset_of)) @ vectors), axis=0)
    return Modes(values, np.maximum(spreads, values[0]), -(-taps // update_taps))


class Curve:
    def __init__(self, modes: Modes, errors: np.ndarray, mu: float, noise: float) -> None:
        """`errors` is each mode's EMSE at the start."""
        edges = np.unique(np.linspace(0, errors.size, _GROUPS, endpoint=False).astype(int))
        step = 2 * mu * np.add.reduceat(modes.values, edges) / np.diff(edges, append=errors.size)
        # Dividing ζᵢ by this makes the recursion symmetric.
        scale = np.sqrt(step * 2 * mu * np.add.reduceat(modes.spreads, edges))
        loss = 2 * step * (1 - step / modes.subsets)
        rates, vectors = np.linalg.eigh((np.diag(loss) - np.outer(scale, scale)) / modes.subsets)
        load = float(np.sum(scale**2 / loss))
        self.stable = bool(loss.min() > 0 and load < 1)
        self.floor = noise * load / (1 - load) if self.stable else math.inf
        steady = scale * (self.floor + noise) / loss if self.stable else 0
        self._weights = (scale @ vectors) * (
            (np.add.reduceat(errors, edges) / scale - steady) @ vectors
        )
        self._keeps = np.clip(1 - rates, -1, 1)

    def emse(self, sample: int) -> float:
        return self.floor + float(self._weights @ self._keeps**sample)

    def samples_to(self, emse: float) -> int:
        """The first sample at which the EMSE is this low, or NEVER."""
        low, high = -1, NEVER
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.emse(middle) <= emse else (middle, high)
        return high
