"""A learning curve from the eigenvalues of R alone, at any sample and for any number of taps.

With ζᵢ the part of the EMSE in the mode of eigenvalue λᵢ, and s = 2μ,

    ζᵢ += (−2 s λᵢ ζᵢ + s² λᵢ² (2 ζᵢ / β + ζ + σ²)) / β

It is exact for the full update. For partial updates it leaves out that they spread the noise from
strong modes to weak ones.
"""

import math

import numpy as np

_GROUPS = 128
NEVER = 2**50


class Modes:
    def __init__(self, values: np.ndarray, errors: np.ndarray, mu: float, subsets: int, noise: float) -> None:
        """`values` are the eigenvalues in order, and `errors` each mode's EMSE at the start."""
        edges = np.unique(np.linspace(0, values.size, _GROUPS, endpoint=False).astype(int))
        sizes = np.diff(edges, append=values.size)
        step = 2 * mu * np.maximum(np.add.reduceat(values, edges) / sizes, 1e-12 * values.max())
        # Dividing ζᵢ by this makes the recursion symmetric.
        scale = step * np.sqrt(sizes)
        loss = 2 * step * (1 - step / subsets)
        rates, vectors = np.linalg.eigh((np.diag(loss) - np.outer(scale, scale)) / subsets)
        load = float(np.sum(scale**2 / loss))
        self.stable = bool(loss.min() > 0 and load < 1)
        self.floor = noise * load / (1 - load) if self.stable else math.inf
        steady = scale * (self.floor + noise) / loss if self.stable else 0
        self._weights = (scale @ vectors) * ((np.add.reduceat(errors, edges) / scale - steady) @ vectors)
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
