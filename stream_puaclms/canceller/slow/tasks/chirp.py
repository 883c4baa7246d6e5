"""The task that looks for a carrier offset which a chirp has passed off as a delay."""

from typing import NamedTuple

from ...common.records import CHANGED, COLLAPSED, SURGE
from .. import trial
from ..estimators import carrier, chirp
from ..estimators.paths import led_by
from ..excerpt import Excerpt
from ..work import Work
from .base import Outcome, Task


class Rest(NamedTuple):
    until: int = carrier.STEADY  # a position
    length: int = carrier.STEADY  # it grows with each look that finds nothing


class Chirp(Task):
    """It looks just after a surprise, so that the chirp's edge is among the unseen samples."""

    name, memory = "chirp", Rest()
    news, first, longest = COLLAPSED | CHANGED | SURGE, 2048, 2**24

    @property
    def applies(self) -> bool:
        return self.problem.seeks_carrier

    def heed(self, reasons: int) -> bool:
        position = self.view.position
        if reasons & self.news and position >= self.memory.until:
            self.due = min(self.due, position + self.first)
        return False

    def wait(self) -> int:
        """A filter that follows quickly is never surprised, so it also looks unprompted."""
        return self.memory.length * (self.patience if self.memory.length == self.longest else 1)

    def prepare(self) -> Excerpt | None:
        view, reach = self.view, chirp.REACH + 2 * carrier.AROUND
        if view.position < self.memory.until:
            return None
        return self.excerpt(view.position - chirp.SPAN, view.delay - reach, view.delay + reach)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        r = int(excerpt.shares.argmax())
        proposals = [led_by(excerpt, r, x) for x in (yield from chirp.propose(excerpt.only(r)))]
        return Outcome((yield from trial.choose(excerpt, proposals)))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        length = chirp.SPAN if outcome.winner else min(4 * self.memory.length, self.longest)
        self.memory = Rest(excerpt.stop + length // 4, length)
