"""The normal equations of the model, and their solution.

The weights w have a zero-mean Gaussian prior, with a variance for each group of like unknowns.
Those variances are estimated from the data too, by MacKay's evidence iteration, so a group that
the channel does not need shrinks to nothing and costs no depth.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model import terms
from ...model.weights import Weights

NEAR = 2  # the distortion terms lie this many taps either side of the main path
GROUP = 8  # neighbouring taps of a branch that share a prior variance
_ROUNDS = 3  # of the evidence iteration
_RIDGE = 1e-11  # of the diagonal: what double precision can resolve


class Sums(NamedTuple):
    """Σ z zᵀ / noise variance, where z is the real and imaginary parts of a row of `Design`."""

    products: np.ndarray
    samples: float

    def plus(self, other: "Sums", share: float = 1.0) -> "Sums":
        return Sums(self.products + share * other.products, self.samples + share * other.samples)


class Solution(NamedTuple):
    unknowns: np.ndarray
    dc: complex
    determined: float  # how many of them the data decided, and not the prior
    misfit: float = 0.0  # the weighted error that is left in the sums
    precision: np.ndarray | None = None  # of the prior


class Design:
    """Which signal at which tap each column is. The last two are a constant and the desired signal.

    The unknowns are the weights of the columns, and for I/Q signals those of the branches'
    conjugates.
    """

    def __init__(self, taps: int, nonlinear: bool, iq: bool, dc: bool, main: int) -> None:
        self._taps, self.iq, self._dc, self.main = taps, iq, dc, main
        self._branches = branches = 1 + nonlinear
        cells = [(row, tap) for row in range(branches) for tap in range(taps)]
        self._paired = len(cells)
        for row, (a, _, _) in list(enumerate(terms.TERMS))[2:] if nonlinear else ():
            near = range(max(main - NEAR - a, 0), min(main + NEAR - a + 1, taps))
            cells += [(row, tap) for tap in near]
        self._rows, self._at = np.transpose(cells)
        self.columns = len(cells) + 2
        groups = self._rows * taps + (self._rows < 2) * ((self._at - main + GROUP // 2) // GROUP)
        groups = np.r_[2 * groups, 2 * groups[: self._paired * iq] + 1]
        self._groups = np.unique(groups, return_inverse=True)[1]
        self.size = self._groups.size

    def matrix(self, reference: np.ndarray, desired: np.ndarray) -> np.ndarray:
        """[sample, column]. The reference leads in by taps + REACH − 1 samples."""
        signals = terms.signals(reference) if self._branches > 1 else reference[None, terms.REACH :]
        windows = sliding_window_view(signals, self._taps, axis=1)[:, :, ::-1]
        matrix = np.empty((desired.size, self.columns), reference.dtype)
        for row in range(len(signals)):
            if (columns := np.flatnonzero(self._rows == row)).size:
                first, last = columns[0], columns[-1]
                matrix[:, first : last + 1] = windows[row, :, self._at[first] : self._at[last] + 1]
        matrix[:, -2], matrix[:, -1] = 1, desired
        return matrix

    @staticmethod
    def sums(matrix: np.ndarray, weights: np.ndarray) -> Sums:
        parts = matrix.view(float) * np.sqrt(weights)[:, None]
        return Sums(parts.T @ parts, float(weights.sum() / max(weights.max(initial=0), 1e-300)))

    def error(self, matrix: np.ndarray, solution: Solution) -> np.ndarray:
        plain, conjugate = np.split(solution.unknowns, [self.columns - 2])
        error = matrix @ np.r_[-plain, -solution.dc if self.iq else -solution.dc.real, 1]
        return error - (matrix[:, : conjugate.size] @ conjugate.conj()).conj()

    def _gram(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Of the unknowns' columns and the desired signal, with their means removed; and those."""
        gram = sums.products
        if self.iq:
            rr, ri, ir, ii = (gram[i::2, j::2] for i in (0, 1) for j in (0, 1))
            plain, pseudo, n = rr + ii + 1j * (ri - ir), rr - ii + 1j * (ri + ir), self._paired
            gram = np.block([[plain, pseudo[:, :n].conj()], [pseudo[:n], plain[:n, :n].conj()]])
        constant = self.columns - 2
        means = gram[constant] / gram[constant, constant].real * self._dc
        gram = gram - np.outer(gram[:, constant], means)
        order = np.r_[:constant, constant + 2 : len(gram), constant + 1]
        return gram[np.ix_(order, order)], means[order]

    def solve(
        self, sums: Sums, precision: np.ndarray | None = None, broad: bool = False
    ) -> Solution:
        """A broad prior lets each unknown be as large as would explain the whole signal."""
        gram, means = self._gram(sums)
        energy = np.maximum(gram.diagonal().real, 1e-300)
        scale = np.sqrt(energy[-1] / energy[:-1])  # from here on the broad prior has variance 1
        normal, right = gram[:-1, :-1] * np.outer(scale, scale), gram[:-1, -1] * scale
        least, determined = _RIDGE * energy[-1], min(self.size, sums.samples / 2)
        rounds = _ROUNDS if precision is None and not broad else 0
        precision = np.full(self.size, max(1.0, least)) if precision is None else precision
        for _ in range(rounds):
            covariance = np.linalg.inv(normal + np.diag(precision))
            shares = np.maximum(1 - precision * covariance.diagonal().real, 1e-9)
            spread = np.bincount(self._groups, abs(covariance @ right) ** 2) + 1e-30
            precision = np.maximum(np.bincount(self._groups, shares) / spread, least)[self._groups]
            determined = shares.sum()
        unknowns = np.linalg.solve(normal + np.diag(precision), right) * scale
        dc = complex(means[-1] - means[:-1] @ unknowns)
        misfit = energy[-1] - np.vdot(gram[:-1, -1], unknowns).real
        return Solution(unknowns, dc, float(determined), float(misfit), precision)

    def weights(self, solution: Solution, sums: Sums) -> Weights:
        """What the branches can express of the terms, near the main path, is moved into them."""
        plain, conjugate = np.split(solution.unknowns, [self.columns - 2])
        table = np.zeros((self._rows.max() + 1, self._taps), plain.dtype)
        table[self._rows, self._at] = plain
        h = table[: self._branches].copy()
        g = conjugate.reshape(h.shape) if self.iq else np.zeros_like(h)
        if self._branches == 1:
            return Weights(h, g, solution.dc)
        gram = self._gram(sums)[0]
        near = np.flatnonzero((self._rows < 2) & (abs(self._at - self.main) <= 2 * NEAR))
        extra, normal = np.flatnonzero(self._rows >= 2), gram[np.ix_(near, near)]
        normal += np.diag(1e-6 * normal.diagonal().real + 1e-300)
        moved = np.linalg.solve(normal, gram[np.ix_(near, extra)] @ plain[extra])
        table = np.pad(table, ((0, len(terms.TERMS) - len(table)), (0, 0)))
        table[:2] = 0
        table[self._rows[near], self._at[near]] = -moved
        return Weights(h - table[:2], g, solution.dc, table)
