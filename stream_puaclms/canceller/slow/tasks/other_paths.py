"""The task that looks for the echo of a reference whose taps are elsewhere."""

import numpy as np

from ...common.records import CHANGED, LOCKED, MOVED, ONSET
from ...fast.frames import POOR
from .. import trial
from ..estimators import carrier, other_paths
from ..excerpt import Excerpt
from ..work import Work
from .base import Outcome, Task


class OtherPaths(Task):
    """With several references, the filter can cancel well and still lack a weak or a new one."""

    name, news, longest = "other paths", CHANGED | LOCKED, 2**25

    @property
    def first(self) -> int:  # type: ignore[override]
        return max(2048, 4 * self.problem.taps)

    @property
    def applies(self) -> bool:
        return self.problem.seeks_delay and self.problem.references > 1

    def heed(self, reasons: int) -> bool:
        if reasons & (MOVED | ONSET) and self.age > self.first:
            self.restart()
            return True
        return super().heed(reasons)

    def wait(self) -> int:
        """A reference that has just begun can take the longest delay to be heard."""
        if self.age < 2 * self.problem.max_delay:
            return max(self.age, self.first)
        return super().wait()

    def prepare(self) -> Excerpt | None:
        view, problem = self.view, self.problem
        if not (view.locked or self.adoption.beliefs.found) or self.adoption.sweep:
            return None
        span = carrier.STEADY * (1 if problem.is_short else 2)
        start = max(view.streams.frame_start - span, view.learn_from, self.since)
        return self.excerpt(start, max(problem.min_delay, -span), problem.max_delay)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        # A path that removes far more than is left is worth giving up only if a correlated
        # reference can stand in for it. The first looks try that, and later ones save the time.
        is_early = excerpt.stop - self.since <= 2 * self.first
        doubtful = np.flatnonzero(is_early | (excerpt.shares < excerpt.residual / POOR))
        proposals = yield from other_paths.propose(excerpt, doubtful.tolist())
        return Outcome((yield from trial.choose(excerpt, proposals)))
