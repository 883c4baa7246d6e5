"""What the scheduler needs to know of an estimator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...._settings import Resolved
from ....core.recursion import Snapshot
from ...common.records import NEVER, as_plain, from_plain
from ...fast.frames import KEPT_ERRORS, PAUSE, POOR
from ...model.terms import REACH
from ..adoption import Adoption
from ..excerpt import Excerpt, Problem
from ..hypothesis import Hypothesis
from ..view import View
from ..work import Work

PAST = 2**15  # samples that show what the reference is usually like
STILL = 0.005  # a step, for each reference, that follows next to nothing


class Outcome(NamedTuple):
    winner: Hypothesis | None = None
    notes: Any = None  # for the task's own `finish`


class Task(ABC):
    """It looks soon after news of a change, and ever more rarely as that news *ages*."""

    name: ClassVar[str]
    news: ClassVar[int] = 0  # the reasons that make it start afresh
    first: int  # samples from the news to the first look
    longest: int  # between looks
    memory: Any = None  # a named tuple that one look hands to the next

    def __init__(
        self, view: View, problem: Problem, settings: Resolved, adoption: Adoption
    ) -> None:
        self.view, self.problem, self.settings, self.adoption = view, problem, settings, adoption
        self.since, self.due = 0, self.first

    @property
    @abstractmethod
    def applies(self) -> bool:
        """Whether the settings leave it anything to do."""

    @abstractmethod
    def prepare(self) -> Excerpt | None:
        """What to look at now, or None if there is no need. It must be quick."""

    @abstractmethod
    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        """It may read only the excerpt and the memory, which stay as they are until it ends."""

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:  # noqa: B027
        """After any winner has been adopted."""

    def conclude(self) -> None:  # noqa: B027
        """The stream may have ended. Say what the next look would have, and change nothing."""

    def catch_up(self) -> None:  # noqa: B027
        """The stream has paused or ended. Bring what is reported up to date, but no output."""

    @property
    def age(self) -> int:
        return self.view.position - self.since

    @property
    def is_urgent(self) -> bool:
        """Whether it goes before the others, and its news opens the allowance's reserve."""
        return False

    @property
    def is_settled(self) -> bool:
        """Whether a short filter cancels deeply with a tiny step, so that nothing is drifting."""
        is_deep = self.view.locked and 0 < self.view.frame.residual < POOR**2
        is_still = self.view.method.status()["step"] < STILL * self.problem.references
        return self.problem.is_short and is_deep and is_still

    def heed(self, reasons: int) -> bool:
        """True if it starts afresh. News that follows news closely is the same news."""
        if reasons & self.news and self.age > 8 * self.first:
            self.restart()
            return True
        return False

    def restart(self) -> None:
        self.since, self.due = self.view.position, self.view.position + self.first

    def wait(self) -> int:
        """Samples until the next look."""
        return min(max(7 * self.age, self.first), self.patience * self.longest)

    @property
    def patience(self) -> int:
        """A settled filter notices any change, so unprompted looks can be this much rarer."""
        return 4 if self.is_settled else 1

    def excerpt(self, start: int, first: int, last: int) -> Excerpt:
        """The desired samples from `start` on, and the references at lags from first to last.

        The lags are those of the first reference. The others' are as much later as their delays.
        """
        view, stop, spread = (
            self.view,
            self.view.streams.frame_start,
            self.view.streams.history.spread,
        )
        first, last = first + int(spread.min()), last + int(spread.max())
        start, since = min(max(start, 0), stop), self.adoption.beliefs.replaced_at
        return Excerpt(
            self.problem,
            view.streams.past.copied(start, stop, (first, last + view.taps + REACH)),
            start,
            view.running_error(min(max(stop - since, view.frame.size), stop - start, KEPT_ERRORS)),
            view.weights(),
            view.good_weights(),
            view.frame.residual,
            view.guard.usual_residual,
            view.locked,
            self.adoption.beliefs.found,
            view.model.gains,
            self._starts_silent(),
        )

    def _starts_silent(self) -> bool:
        desired, peak = self.view.streams.past.raw_desired, self.view.frame.record["desired_peak"]
        return desired.start == 0 and bool(
            np.mean(abs(desired.read(0, 32)) ** 2) < PAUSE * peak[0, 0]
        )

    def save(self) -> Snapshot:
        return {"since": self.since, "due": self.due, "memory": as_plain(self.memory)}

    def load(self, saved: Snapshot) -> None:
        """With nothing saved, it starts as after news."""
        position = self.view.position
        self.since = min(max(int(saved.get("since", position)), 0), position)
        self.due = min(max(int(saved.get("due", position + self.first)), 0), NEVER)
        if self.memory is not None and saved.get("memory"):
            self.memory = from_plain(type(self.memory), saved["memory"])
