"""The task that keeps the taps over the response."""

from typing import NamedTuple

import numpy as np

from ...common.records import CHANGED, CRAMPED, LOCKED, MOVED
from ...fast.past import Alignment
from .. import trial
from ..estimators import placement
from ..excerpt import Excerpt
from ..work import Work
from .base import PAST, Outcome, Task


class Centre(NamedTuple):
    lag: float = 0.0  # of the weights' energy, at the last look
    position: int = 0
    speed: float = 0.0  # in taps a sample
    error: float = 0.0  # its power then, if that look found nothing to improve


class Placement(Task):
    """While the filter cancels: does the window lie well over the response?"""

    name, news, memory = "placement", CHANGED | LOCKED, Centre()
    first, longest = 1024, 2**22

    @property
    def applies(self) -> bool:
        return self.problem.seeks_delay

    def heed(self, reasons: int) -> bool:
        if reasons & (MOVED | CRAMPED):
            self.restart()
            return True
        return super().heed(reasons)

    def wait(self) -> int:
        """A response that drifts must be seen before it reaches an edge."""
        if self.adoption.sweep:
            return max(4096, self.view.taps)
        if self._seeks_period(self.view.streams.alignment, self.age):
            return max(self.age // 2, self.first)
        if self.is_settled:  # any speed that was seen is out of date
            return super().wait()
        crossing = max(1, self.view.taps / 16) / (self.memory.speed or 1e-30)
        return int(min(super().wait(), max(crossing, self.first)))

    @property
    def _is_as_before(self) -> bool:
        """Whether the same error is left as at a look that found no path in it."""
        view, old = self.view, self.memory.error
        may_move = view.streams.clock_offset or self._seeks_period(view.streams.alignment, self.age)
        if may_move or not self.is_settled:
            return False
        return bool(old / 1.25 < np.var(view.running_error(view.frame.size)) < 1.25 * old)

    def _seeks_period(self, alignment: Alignment, age: int) -> bool:
        is_young = age <= 4 * self.problem.max_delay
        return is_young and placement.needs_repetition(alignment, self.problem)

    def prepare(self) -> Excerpt | None:
        view, problem, stop = self.view, self.problem, self.view.streams.frame_start
        if sweep := self.adoption.sweep:
            # After a move the solver reads the past again, so all of the sweep must still be held.
            if not sweep.weights or stop + PAST - sweep.start > view.streams.kept:
                return None
            excerpt = self.excerpt(stop, view.delay, view.delay)
            return excerpt._replace(weights=sweep.weights, is_swept=True)
        if not (view.locked and view.frame.residual) or self._is_as_before:
            return None
        span, reach = max(4096, min(8 * view.taps, 32_768)), 2 * max(view.taps, 64) + 4096
        first, last = view.delay - reach, view.delay + reach
        if placement.needs_repetition(view.streams.alignment, problem):
            last = max(last, problem.max_delay)
            first = min(first, 0)
        return self.excerpt(max(stop - span, view.learn_from), first, last)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        if excerpt.is_swept:
            return Outcome((yield from trial.choose(excerpt, placement.over_measurement(excerpt))))
        if self._seeks_period(excerpt.alignment, excerpt.stop - self.since):
            proposals = yield from placement.repetition(excerpt)
            if winner := (yield from trial.choose(excerpt, proposals, excerpt.weights)):
                return Outcome(winner._replace(weights=excerpt.weights))
        return Outcome((yield from trial.choose(excerpt, (yield from placement.propose(excerpt)))))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        path, old = excerpt.only(int(excerpt.shares.argmax())), self.memory
        (energy,) = path.weights.energy
        if 0 < energy.sum() < np.inf and excerpt.stop > old.position:
            lag = path.alignment.delay + float(np.arange(energy.size) @ energy / energy.sum())
            walked = excerpt.alignment.clock_offset * (excerpt.stop - old.position)
            speed = abs(lag - old.lag - walked) / (excerpt.stop - old.position)
            error = (
                0.0 if outcome.winner or excerpt.is_swept else float(np.var(excerpt.error[-1024:]))
            )
            self.memory = Centre(lag, excerpt.stop, speed, error)
