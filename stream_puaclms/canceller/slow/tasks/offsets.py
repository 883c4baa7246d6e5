"""The task that finds small carrier and clock offsets, and keeps them exact."""

from ...common.records import (
    CHANGED,
    COLLAPSED,
    GAP,
    LOCKED,
    LOUD,
    MASKED,
    MOVED,
    SURGE,
)
from ...fast.clock import MARGIN
from .. import trial
from ..estimators import offsets
from ..estimators.fourier import power_of_two
from ..excerpt import Excerpt
from ..work import Work
from .base import Outcome, Task


class Offsets(Task):
    """While the filter cancels: does its phase or its delay drift?"""

    name, memory = "offsets", offsets.Memory()
    first, longest = offsets.SHORTEST, 2**24

    @property
    def applies(self) -> bool:
        given = self.settings.carrier_offset
        return self.problem.seeks_carrier or self.problem.seeks_clock or bool(given)

    @property
    def _span(self) -> int:
        return min(max(8192, 64 * power_of_two(self.view.taps)), 2**15)

    def heed(self, reasons: int) -> bool:
        has_carrier, position = bool(self.view.streams.carrier_offset), self.view.position
        if reasons & GAP and self.view.streams.clock_offset:  # the delay has jumped by its drift
            self.memory = self.memory._replace(valid_from=position)
            return True
        # The receiver's DC and image are fitted only at a look, so then any surprise calls for one.
        news = LOCKED | CHANGED | (LOUD | MASKED | SURGE if has_carrier else 0)
        is_stale = self.age > self._span * (4 if has_carrier else 64) or not self.since
        if not (reasons & (COLLAPSED | MOVED) or (reasons & news and is_stale)):
            return False
        if reasons & COLLAPSED:
            self.memory = self.memory._replace(valid_from=position)
        self.since, soon = position, self.first // (4 if has_carrier else 1)
        self.due = min(self.due, position + soon) if self.due > position else position + soon
        return True

    def wait(self) -> int:
        streams, memory = self.view.streams, self.memory
        longest = 2**19 if streams.carrier_offset or streams.clock_offset else self.longest
        growth = 7 if memory.is_still and not streams.clock_offset else 0.25
        wait = min(max(self.age * growth, self.first), longest)
        return int(min(wait, max(memory.ripe_at - self.view.position, self._span // 2)))

    def prepare(self) -> Excerpt | None:
        view, stop = self.view, self.view.streams.frame_start
        size = stop - max(self.memory.valid_from, view.learn_from, 0)
        if not view.locked or size < self.first // 4 or view.streams.is_stuck:
            return None
        is_following = view.streams.carrier_offset or view.streams.clock_offset
        if self.adoption.sweep or (self.memory.is_still and self.is_settled and not is_following):
            return None
        self.memory = self.memory._replace(may_retune=not view.streams.has_steady_carrier)
        start = stop - min(self._span, power_of_two(size + 1) // 2)
        return self.excerpt(start, view.delay - MARGIN, view.delay + view.taps + 4 * MARGIN)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        proposals, memory = yield from offsets.propose(excerpt, self.memory)
        return Outcome((yield from trial.choose(excerpt, proposals)), memory)

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        self.memory, winner = outcome.notes, outcome.winner
        if winner and winner.claim.needs_trial:
            self.memory = self.memory.after_adoption()
