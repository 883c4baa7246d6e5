"""All that an estimator may know: a copy of the recent input, and of what is believed about it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fast.past import Alignment, Past
from ..model.terms import REACH, TERMS
from ..model.weights import Weights
from .work import FFT_NS, PASS_NS, Work, slices


class Problem(NamedTuple):
    """What is sought. It never changes."""

    taps: int
    references: int
    iq: bool
    nonlinear: bool
    has_dc: bool
    min_delay: int
    max_delay: int
    clock_floor: int  # the least delay under a clock offset
    seeks_delay: bool
    seeks_carrier: bool
    seeks_clock: bool
    takes_fits: bool  # the method accepts fitted weights
    is_short: bool  # there are few enough weights to factorise their matrix


class Rows(NamedTuple):
    """The samples of a fit, in double precision. Those that are not usable are zero."""

    references: np.ndarray  # [reference, time]; they lead in by taps + REACH − 1 samples
    desired: np.ndarray
    usable: np.ndarray
    gains: np.ndarray  # [reference]: what brings them to one level

    @property
    def lead(self) -> int:
        return self.references.shape[1] - self.desired.size

    def cut(self, start: int, stop: int) -> "Rows":
        part, references = np.s_[start:stop], self.references[:, start : stop + self.lead]
        return Rows(references, self.desired[part], self.usable[part], self.gains)

    def level(self, powers: np.ndarray) -> np.ndarray:
        """The mean of the references' powers, as the method sees them."""
        return self.gains**2 @ powers / self.gains.size

    def error(self, weights: Weights) -> Work[np.ndarray]:
        """What these weights leave, held still; NaN where it is not known."""
        estimate = yield from filtered(self.references, weights)
        return np.where(self.usable, self.desired - estimate, np.nan)


class Excerpt(NamedTuple):
    problem: Problem
    past: Past
    start: int  # it covers the desired samples from here to the end of the last whole frame
    error: np.ndarray  # the running filter's, for the last few thousand of them
    weights: Weights
    good_weights: Weights | None  # the last that the guard approved
    residual: float  # the share of the desired signal's power that is lately left
    usual_residual: float  # and that the good weights left
    locked: bool
    found: bool  # the response has been announced
    gains: np.ndarray  # as in `Rows`
    starts_silent: bool = False  # no echo was under way when the stream began
    is_swept: bool = False  # then the weights are the solver's
    may_wait: bool = False  # the output can be held back, as a negative delay requires

    @property
    def stop(self) -> int:
        return self.past.origin

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def alignment(self) -> Alignment:
        return self.past.alignment

    def last(self, count: int) -> "Excerpt":
        return self._replace(start=max(self.start, self.stop - count))

    def only(self, r: int) -> "Excerpt":
        """One reference's path, for an estimator that knows of no other. Their echo is noise."""
        return self._replace(
            problem=self.problem._replace(references=1),
            past=self.past.only(r),
            weights=self.weights.only(r),
            good_weights=self.good_weights and self.good_weights.only(r),
            gains=self.gains[r : r + 1],
        )

    @property
    def paths(self) -> list["Excerpt"]:
        return [self.only(r) for r in range(self.problem.references)]

    @property
    def shares(self) -> np.ndarray:
        """Roughly, each reference's share of the estimate's power."""
        energies = self.weights.energy.sum(axis=1) / self.gains**2 + 1e-300
        return energies / energies.sum()

    def desired(self, alignment: Alignment | None = None, missing: float = 0) -> Work[np.ndarray]:
        alignment = alignment or self.alignment
        cost = PASS_NS * (10 if alignment.carrier_offset else 2)
        return self._read(self.past.desired, self.start, (self.size,), alignment, missing, cost)

    def references(
        self, start: int, stop: int, alignment: Alignment | None = None, missing: float = 0
    ) -> Work[np.ndarray]:
        """What goes with the desired samples start:stop, which may lie outside the excerpt."""
        alignment, count = alignment or self.alignment, self.problem.references
        cost = count * PASS_NS * (6 if alignment.clock_offset or alignment.fraction else 2)
        shape = count, stop - start
        return self._read(self.past.references, start, shape, alignment, missing, cost)

    def reference(
        self, start: int, stop: int, alignment: Alignment | None = None
    ) -> Work[np.ndarray]:
        """The same for an excerpt of one path."""
        (only,) = yield from self.references(start, stop, alignment)
        return only

    def _read(
        self,
        source: Callable[[int, int, Alignment, float], np.ndarray],
        start: int,
        shape: tuple[int, ...],
        alignment: Alignment,
        missing: float,
        ns_each: float,
    ) -> Work[np.ndarray]:
        result = np.empty(shape, complex if self.problem.iq else float)
        for part, cost in slices(shape[-1], ns_each):
            result[..., part] = source(start + part.start, start + part.stop, alignment, missing)
            yield cost
        return result

    def rows(self, alignment: Alignment | None = None) -> Work[Rows]:
        """A sample is usable unless it is muted, or it or any reference in its taps is unknown."""
        lead = self.problem.taps + REACH - 1
        u = yield from self.references(self.start - lead, self.stop, alignment, np.nan)
        d = yield from self.desired(alignment, np.nan)
        if self.starts_silent:
            for row, delay in zip(u, (alignment or self.alignment).delays, strict=True):
                row[: max(delay + lead - self.start, 0)] = 0
        unknown, usable = np.isnan(u), ~np.isnan(d)
        if unknown.any():
            count = np.concatenate([[0], np.cumsum(unknown.any(axis=0))])
            usable &= count[lead + 1 :] == count[: d.size]
        usable[1:] &= (d[1:] != 0) | (d[:-1] != 0)
        u[unknown], d[~usable] = 0, 0
        yield 4 * PASS_NS * u.size
        return Rows(u, d, usable, self.gains)

    def held_error(self) -> Work[np.ndarray]:
        """What the present weights leave, held still; 0 where it is not known."""
        error = yield from (yield from self.rows()).error(self.weights)
        error[np.isnan(error)] = 0
        return error

    def estimate(self, weights: Weights, start: int, stop: int) -> Work[np.ndarray]:
        """What these weights make of the references, held still at the present alignment."""
        u = yield from self.references(start - self.problem.taps - REACH + 1, stop)
        return (yield from filtered(u, weights))


def filtered(references: np.ndarray, weights: Weights) -> Work[np.ndarray]:
    """`Weights.apply` in slices."""
    (_, branches, taps), iq = weights.h.shape, np.iscomplexobj(references)
    lead, filters = taps + REACH - 1, branches * (1 + iq) + len(TERMS) * (weights.terms is not None)
    ns_each = filters * FFT_NS * (1.5 + 1.5 * iq)
    result = np.zeros(references.shape[1] - lead, references.dtype)
    for r, u in enumerate(references[:, None]):
        own = weights.only(r)._replace(dc=0j if r else weights.dc)
        # Each slice must filter its lead-in again, so none is shorter than that.
        for part, _ in slices(-(-result.size // lead), ns_each * lead):
            start, stop = part.start * lead, part.stop * lead
            result[start:stop] += own.apply(u[:, start : stop + lead])
            yield (stop - start + lead + 1000) * ns_each
    return result
