"""Solving the normal equations of a short filter.

The weights have a zero-mean Gaussian prior, with a variance for each group of like unknowns. Those
variances are estimated from the data too, by MacKay's evidence iteration, so a group that the
channel does not need shrinks to nothing and costs no depth.
"""

from typing import NamedTuple

import numpy as np

from ...work import CALLS_NS, PASS_NS, PRODUCT_NS, SLICE_NS, Work
from ..fourier import power

ROUNDS = 3  # of the evidence iteration; twice as many while the samples are few
RIDGE = 1e-11  # of the diagonal: what double precision can resolve


class Solution(NamedTuple):
    unknowns: np.ndarray
    misfit: float  # the weighted error that is left in the sums
    determined: np.ndarray  # for each unknown, the share that the data decided and not the prior
    variance: np.ndarray  # likewise, of the prior


def solve(gram: np.ndarray, variance: np.ndarray | None = None) -> Work[Solution]:
    """With no variance given, each unknown may be as large as would explain the whole signal."""
    energy = np.maximum(gram.diagonal().real, 1e-300)
    energy[:-1][energy[:-1] == 1e-300] = 1  # a silent reference's weights stay 0 under any prior
    broad = energy[-1] / energy[:-1] / max(1.0, RIDGE * energy[-1])
    variance = broad if variance is None else np.minimum(variance, 1 / (RIDGE * energy[:-1]))
    # In units of the prior's deviations, the matrix is I + S·G·S.
    scale, right = np.sqrt(variance), gram[:-1, -1]
    root = yield from _inverse_root(gram[:-1, :-1], scale)
    unknowns = scale * ((root @ (scale * right)).conj() @ root).conj()
    determined = 1 - power(root).sum(axis=0)
    yield 2 * CALLS_NS + 2 * PASS_NS * root.size
    return Solution(unknowns, energy[-1] - np.vdot(right, unknowns).real, determined, variance)


def with_evidence(
    gram: np.ndarray, broad: Solution, groups: np.ndarray, samples: float
) -> Work[Solution]:
    """Unknowns of one group are taken to give errors of the same size."""
    solution, unit = broad, broad.variance
    for _ in range(2 * ROUNDS if samples < 16 * groups.size else ROUNDS):
        sizes = np.bincount(groups, power(solution.unknowns) / unit)
        counts = np.bincount(groups, np.maximum(solution.determined, 1e-9))
        solution = yield from solve(gram, (sizes / counts)[groups] * unit)
    return solution


def _inverse_root(gram: np.ndarray, scale: np.ndarray) -> Work[np.ndarray]:
    """L⁻¹, where L·Lᴴ = I + S·G·S. It grows by a few rows at a time, so that no slice is long."""
    size, root, start = scale.size, np.zeros(gram.shape, gram.dtype), 0
    while start < size:
        count = int(np.clip(SLICE_NS / (2 * PRODUCT_NS * start**2 + 1), 4, 33))
        stop = min(start + count, size)
        rows, done = (
            gram[start:stop, :stop] * np.outer(scale[start:stop], scale[:stop]),
            root[:start, :start],
        )
        border = (done @ rows[:, :start].conj().T).conj().T
        corner = rows[:, start:] + np.eye(stop - start) - border @ border.conj().T
        root[start:stop, start:stop] = corner = np.linalg.inv(np.linalg.cholesky(corner))
        root[start:stop, :start] = -(corner @ border) @ done
        yield 5 * CALLS_NS + (2 * PRODUCT_NS * (stop - start) + PASS_NS) * start * stop
        start = stop
    return root
