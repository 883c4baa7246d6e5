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


def main_taps(problem: Problem, rows: Rows) -> Work[tuple[int, ...]]:
    """From the correlation: outside a reference's band the weights would say nothing."""
    if not (problem.is_short or problem.nonlinear):
        return (0,) * problem.references
    d, found = rows.desired - rows.desired.mean(), []
    for u in rows.references[:, terms.REACH :]:
        sums = yield from correlate(u - u.mean(), [d], 1 - problem.taps, 0)
        found.append(int(np.argmax(abs(sums[0]))))
    return tuple(found)


class Layout:
    """A *plane* is a signal with a run of taps. The last is the desired signal, with one.

    Before it come each reference's branches, their conjugates, the distortion terms and a constant.
    """

    def __init__(self, problem: Problem, main: tuple[int, ...]) -> None:
        self.taps, self.iq, self._branches = problem.taps, problem.iq, 1 + problem.nonlinear
        self._direct = len(main) * self._branches  # planes before the conjugates
        self.paired, self.has_dc = self._direct * (1 + problem.iq), problem.has_dc
        self.linear = np.s_[: self._direct : self._branches]  # the references' own planes
        has_terms = problem.nonlinear and self.taps <= terms.LONGEST
        self._terms = {  # (reference, row of TERMS): taps
            (r, row): span
            for r, tap in enumerate(main)
            for row, (a, _, _) in list(enumerate(terms.TERMS))[2:] * has_terms
            if (span := range(max(tap - NEAR - a, 0), min(tap + NEAR - a + 1, self.taps)))
        }
        lengths = [self.taps] * self.paired + [len(span) for span in self._terms.values()]
        lengths += [1] * (problem.has_dc + 1)
        self._plane = np.repeat(np.arange(len(lengths)), lengths)  # of each column
        self._heads = np.cumsum(lengths) - lengths  # the first column of each plane
        self._tap = np.arange(self._plane.size) - self._heads[self._plane]
        self.main, self.size = main, self._plane.size - 1  # the count of unknowns
        self._from_main = self._tap - np.array(main)[self._plane % self._direct // self._branches]
        within = (self._plane < self.paired) * ((self._from_main + GROUP // 2) // GROUP)
        starts = (np.diff(within) != 0) | (np.diff(self._plane) != 0)
        self.groups = np.concatenate([[0], np.cumsum(starts)])[:-1]

    def planes(self, rows: Rows) -> Work[np.ndarray]:
        """[plane, time], each shifted so that its first tap is tap 0."""
        lead, branches, direct = self.taps - 1, self._branches, self._direct
        planes = np.zeros((self._heads.size, lead + rows.desired.size), rows.references.dtype)
        for part, cost in slices(planes.shape[1], PASS_NS * len(planes) * branches):
            known = rows.references[:, part.start : part.stop + terms.REACH]
            x = [terms.signals(u) if branches > 1 else u[None, terms.REACH :] for u in known]
            for r, own in enumerate(x):
                planes[r * branches : (r + 1) * branches, part] = own[:branches]
            planes[direct : self.paired, part] = planes[: self.paired - direct, part].conj()
            extra = zip(planes[self.paired :], self._terms.items(), strict=False)
            for plane, ((r, row), span) in extra:
                shifted = plane[span.start :][part]
                shifted[:] = x[r][row, : shifted.size]
            yield cost + CALLS_NS * 4 * (direct - len(x))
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

    def _no_terms(self, dtype: np.dtype) -> np.ndarray:
        return np.zeros((len(self.main), len(terms.TERMS), self.taps), dtype)

    def unknowns(self, weights: Weights) -> np.ndarray:
        """The inverse of `weights`, for those that the layout has."""
        branches, table = np.s_[:, : self._branches], weights.terms
        table = self._no_terms(weights.h.dtype) if table is None else table
        paired = [weights.h[branches] + table[branches], weights.g[branches]][: 1 + self.iq]
        extra = (table[place][span.start : span.stop] for place, span in self._terms.items())
        return np.concatenate([np.ravel(paired), *extra, [weights.dc] * self.has_dc])

    def weights(self, unknowns: np.ndarray, gram: np.ndarray | None = None) -> Weights:
        """Given G, the branches take over what they can express of the terms."""
        branches, plane = self._branches, self._plane[:-1]
        both = unknowns[: self.paired * self.taps].reshape(-1, len(self.main), branches, self.taps)
        h, g = both[0].copy(), both[1] if self.iq else 0 * both[0]
        dc = complex(unknowns[-1]) if self.has_dc else 0j
        if not self._terms:
            return Weights(h, g, dc)
        table, heads = self._no_terms(unknowns.dtype), self._heads[self.paired :]
        for head, (place, span) in zip(heads, self._terms.items(), strict=False):
            table[place][span.start : span.stop] = unknowns[head : head + len(span)]
        if gram is None:
            return Weights(h, g, dc, table)
        near = np.flatnonzero((plane < self._direct) & (abs(self._from_main[:-1]) <= 2 * NEAR))
        extra = np.flatnonzero((plane >= self.paired) & (plane < self.paired + len(self._terms)))
        normal = gram[np.ix_(near, near)]
        normal += np.diag(1e-6 * normal.diagonal().real + 1e-300)
        moved = np.linalg.solve(normal, gram[np.ix_(near, extra)] @ unknowns[extra])
        table[plane[near] // branches, plane[near] % branches, self._tap[near]] = -moved
        return Weights(h - table[:, :2], g, dc, table)
