"""The columns of a short filter's regression, and their normal matrix from lag products.

With c the rows' weights, G[(p, i), (q, j)] = Σ c[n]·conj(x_p[n − i])·x_q[n − j]. One step down a
diagonal sums the same products a sample earlier, so it changes only where c does:

    G[(p, i + 1), (q, j + 1)] = G[(p, i), (q, j)] + Σ (c[n + 1] − c[n])·conj(x_p[n − i])·x_q[n − j]

So the lag products, where i or j is 0, and the few rows at which c changes give the whole of G.
"""

import numpy as np

from ....model import terms
from ....model.weights import Weights
from ...excerpt import Problem, Rows
from ...work import CALLS_NS, PASS_NS, PRODUCT_NS, Work, slices
from ..correlation import correlate
from .convolution import Convolution

NEAR = 2  # the distortion terms lie this many taps either side of the main path
GROUP = 8  # neighbouring taps of a branch that share a prior variance


def main_tap(problem: Problem, rows: Rows) -> Work[int]:
    """From the correlation: outside the reference's band the weights would say nothing."""
    if not (problem.is_short or problem.nonlinear):
        return 0
    u, d = rows.reference[terms.REACH :], rows.desired
    sums = yield from correlate(u - u.mean(), [d - d.mean()], 1 - problem.taps, 0)
    return int(np.argmax(abs(sums[0])))


class Layout:
    """A *plane* is a signal with a run of taps. The last is the desired signal, with one.

    Before it come the branches, their conjugates, the distortion terms and a constant.
    """

    def __init__(self, problem: Problem, main: int) -> None:
        self.taps, self.iq, self._branches = problem.taps, problem.iq, 1 + problem.nonlinear
        self.paired, self.has_dc = self._branches * (1 + problem.iq), problem.has_dc
        has_terms = problem.nonlinear and self.taps <= terms.LONGEST
        self._terms = {  # row of TERMS: taps
            row: span
            for row, (a, _, _) in list(enumerate(terms.TERMS))[2:] * has_terms
            if (span := range(max(main - NEAR - a, 0), min(main + NEAR - a + 1, self.taps)))
        }
        lengths = [self.taps] * self.paired + [len(span) for span in self._terms.values()]
        lengths += [1] * (problem.has_dc + 1)
        self._plane = np.repeat(np.arange(len(lengths)), lengths)  # of each column
        self._heads = np.cumsum(lengths) - lengths  # the first column of each plane
        self._tap = np.arange(self._plane.size) - self._heads[self._plane]
        self.main, self.size = main, self._plane.size - 1  # the count of unknowns
        within = (self._plane < self.paired) * ((self._tap - main + GROUP // 2) // GROUP)
        starts = (np.diff(within) != 0) | (np.diff(self._plane) != 0)
        self.groups = np.concatenate([[0], np.cumsum(starts)])[:-1]

    def planes(self, rows: Rows) -> Work[np.ndarray]:
        """[plane, time], each shifted so that its first tap is tap 0."""
        lead, branches, u = self.taps - 1, self._branches, rows.reference
        planes = np.zeros((self._heads.size, lead + rows.desired.size), u.dtype)
        for part, cost in slices(planes.shape[1], PASS_NS * len(planes) * branches):
            known = u[part.start : part.stop + terms.REACH]
            x = terms.signals(known) if branches > 1 else known[None, terms.REACH :]
            planes[:branches, part] = x[:branches]
            planes[branches : self.paired, part] = x[: self.paired - branches].conj()
            for plane, (row, span) in zip(planes[self.paired :], self._terms.items(), strict=False):
                shifted = plane[span.start :][part]
                shifted[:] = x[row, : shifted.size]
            yield cost + CALLS_NS * 4 * (branches - 1)
        if self.has_dc:
            planes[-2] = 1
        planes[-1, lead:] = rows.desired
        return planes

    def border(self, planes: np.ndarray) -> list[np.ndarray]:
        """The columns of the terms and the constant, one by one."""
        columns = slice(self.paired * self.taps, self.size)
        return [
            planes[plane, self.taps - 1 - tap : planes.shape[1] - tap]
            for plane, tap in zip(self._plane[columns], self._tap[columns], strict=True)
        ]

    def gram(self, planes: np.ndarray, x: Convolution, c: np.ndarray) -> Work[np.ndarray]:
        """G, whose last row and column are the desired signal's."""
        lead, size = self.taps - 1, self.size + 1
        weighted = np.empty((len(planes), c.size), planes.dtype)
        for part, cost in slices(c.size, PASS_NS * len(planes)):
            weighted[:, part] = planes[:, lead:][:, part] * c[part]
            yield cost
        first = (yield from x.lag_products(weighted))[:, self._plane, self._tap].T
        steps = np.diff(c, prepend=0, append=0)
        edges = np.flatnonzero(steps)
        rows = planes[self._plane, edges[:, None] + lead - 1 - self._tap]
        gram, scaled = np.empty((size, size), planes.dtype), rows.conj().T * steps[edges]
        yield 3 * CALLS_NS + 5 * PASS_NS * rows.size
        for part, cost in slices(size - 1, size * (PASS_NS + PRODUCT_NS * edges.size)):
            gram[1:, 1:][part] = scaled[part] @ rows[:, :-1]
            yield cost
        gram[self._heads] = first.conj().T
        for tap in range(1, self.taps):
            at = np.flatnonzero(self._tap == tap)
            gram[at, 1:] += gram[at - 1, :-1]
            gram[at[:, None], self._heads] = first[at]
            yield CALLS_NS / 2 + 2 * PASS_NS * at.size * size
        return gram

    def error(self, x: Convolution, unknowns: np.ndarray) -> Work[np.ndarray]:
        table = np.zeros((self._heads.size, self.taps), unknowns.dtype)
        table[self._plane, self._tap] = np.append(-unknowns, 1)
        return x.apply(table)

    def unknowns(self, weights: Weights) -> np.ndarray:
        """The inverse of `weights`, for those that the layout has."""
        branches, table = self._branches, weights.terms
        table = np.zeros((len(terms.TERMS), self.taps)) if table is None else table
        h, g = weights.h[:branches] + table[:branches], weights.g[: self.paired - branches]
        extra = (table[row, span.start : span.stop] for row, span in self._terms.items())
        return np.concatenate([*h, *g, *extra, [weights.dc] * self.has_dc])

    def weights(self, unknowns: np.ndarray, gram: np.ndarray | None = None) -> Weights:
        """Given G, the branches take over what they can express of the terms."""
        branches, taps, plane = self._branches, self.taps, self._plane[:-1]
        both = unknowns[: self.paired * taps].reshape(-1, taps)
        h, g = both[:branches].copy(), both[branches:] if self.iq else 0 * both
        dc = complex(unknowns[-1]) if self.has_dc else 0j
        if not self._terms:
            return Weights(h, g, dc)
        table = np.zeros((len(terms.TERMS), taps), unknowns.dtype)
        for head, (row, span) in zip(self._heads[self.paired :], self._terms.items(), strict=False):
            table[row, span.start : span.stop] = unknowns[head : head + len(span)]
        if gram is None:
            return Weights(h, g, dc, table)
        near = np.flatnonzero((plane < branches) & (abs(self._tap[:-1] - self.main) <= 2 * NEAR))
        extra = np.flatnonzero((plane >= self.paired) & (plane < self.paired + len(self._terms)))
        normal = gram[np.ix_(near, near)]
        normal += np.diag(1e-6 * normal.diagonal().real + 1e-300)
        moved = np.linalg.solve(normal, gram[np.ix_(near, extra)] @ unknowns[extra])
        table[plane[near], self._tap[near]] = -moved
        return Weights(h - table[:2], g, dc, table)
