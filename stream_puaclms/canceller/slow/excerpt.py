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

    reference: np.ndarray  # it leads in by taps + REACH − 1 samples
    desired: np.ndarray
    usable: np.ndarray

    @property
    def lead(self) -> int:
        return self.reference.size - self.desired.size

    def cut(self, start: int, stop: int) -> "Rows":
        part = np.s_[start:stop]
        return Rows(self.reference[start : stop + self.lead], self.desired[part], self.usable[part])

    def error(self, weights: Weights) -> Work[np.ndarray]:
        """What these weights leave, held still; NaN where it is not known."""
        estimate = yield from filtered(self.reference, weights)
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

    def desired(self, alignment: Alignment | None = None, missing: float = 0) -> Work[np.ndarray]:
        alignment = alignment or self.alignment
        cost = PASS_NS * (10 if alignment.carrier_offset else 2)
        return self._read(self.past.desired, self.start, self.stop, alignment, missing, cost)

    def reference(
        self, start: int, stop: int, alignment: Alignment | None = None, missing: float = 0
    ) -> Work[np.ndarray]:
        """What goes with the desired samples start:stop, which may lie outside the excerpt."""
        alignment = alignment or self.alignment
        cost = PASS_NS * (6 if alignment.clock_offset or alignment.fraction else 2)
        return self._read(self.past.reference, start, stop, alignment, missing, cost)

    def _read(
        self,
        source: Callable[[int, int, Alignment, float], np.ndarray],
        start: int,
        stop: int,
        alignment: Alignment,
        missing: float,
        ns_each: float,
    ) -> Work[np.ndarray]:
        result = np.empty(stop - start, complex if self.problem.iq else float)
        for part, cost in slices(result.size, ns_each):
            result[part] = source(start + part.start, start + part.stop, alignment, missing)
            yield cost
        return result

    def rows(self, alignment: Alignment | None = None) -> Work[Rows]:
        """A sample is usable unless it is muted, or it or any reference in its taps is unknown."""
        lead = self.problem.taps + REACH - 1
        u = yield from self.reference(self.start - lead, self.stop, alignment, np.nan)
        d = yield from self.desired(alignment, np.nan)
        if self.starts_silent:
            u[: max((alignment or self.alignment).delay + lead - self.start, 0)] = 0
        unknown, usable = np.isnan(u), ~np.isnan(d)
        if unknown.any():
            count = np.concatenate([[0], np.cumsum(unknown)])
            usable &= count[lead + 1 :] == count[: d.size]
        usable[1:] &= (d[1:] != 0) | (d[:-1] != 0)
        u[unknown], d[~usable] = 0, 0
        yield 4 * PASS_NS * u.size
        return Rows(u, d, usable)

    def estimate(self, weights: Weights, start: int, stop: int) -> Work[np.ndarray]:
        """What these weights make of the reference, held still at the present alignment."""
        u = yield from self.reference(start - self.problem.taps - REACH + 1, stop)
        return (yield from filtered(u, weights))


def filtered(reference: np.ndarray, weights: Weights) -> Work[np.ndarray]:
    """`Weights.apply` in slices."""
    (branches, taps), iq = weights.h.shape, np.iscomplexobj(reference)
    lead, filters = taps + REACH - 1, branches * (1 + iq) + len(TERMS) * (weights.terms is not None)
    ns_each = filters * FFT_NS * (1.5 + 1.5 * iq)
    result = np.empty(reference.size - lead, reference.dtype)
    # Each slice must filter its lead-in again, so none is shorter than that.
    for part, _ in slices(-(-result.size // lead), ns_each * lead):
        start, stop = part.start * lead, part.stop * lead
        result[start:stop] = weights.apply(reference[start : stop + lead])
        yield (stop - start + lead + 1000) * ns_each
    return result
