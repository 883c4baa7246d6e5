"""The task that tries the offsets which another channel of the receiver has found."""

from typing import NamedTuple

from ...common.records import NEVER
from ...fast.clock import ROOMY
from .. import hypothesis as claims
from .. import trial
from ..adoption import are_alike
from ..estimators import carrier, offsets, receiver
from ..excerpt import Excerpt
from ..hypothesis import Hypothesis
from ..work import Work
from .base import Outcome, Task


class Offer(NamedTuple):
    carrier_offset: float = 0.0
    clock_offset: float = 0.0


class Neighbour(Task):
    """A tie is enough, so a weak or dead channel takes them. One of another receiver does not."""

    name, first, memory = "neighbour", NEVER // 2, Offer()

    @property
    def applies(self) -> bool:
        seeks = self.problem.seeks_carrier or self.problem.seeks_clock
        return seeks and self.settings.channels > 1

    def offer(self, found: Offer) -> None:
        """Each is tried once."""
        if not all(map(are_alike, found, self.memory)):
            self.memory, self.due = found, self.view.position

    def wait(self) -> int:
        return self.first

    def prepare(self) -> Excerpt | None:
        view = self.view
        start = view.streams.frame_start - carrier.STEADY
        return self.excerpt(start, view.delay, max(view.delay, 0) + 2 * ROOMY)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        alignment, found = excerpt.alignment, self.memory
        if found.clock_offset and not are_alike(alignment.clock_offset, found.clock_offset):
            alignment = offsets.with_clock(self.problem, alignment, found.clock_offset)
        if found.carrier_offset and not are_alike(alignment.carrier_offset, found.carrier_offset):
            alignment = yield from receiver.with_carrier(excerpt, alignment, found.carrier_offset)
        if alignment == excerpt.alignment:
            return Outcome()
        proposal = Hypothesis(claims.KNOWN_DRIFT, alignment, spread=0.125 / carrier.STEADY)
        return Outcome((yield from trial.choose(excerpt, [proposal])))
