"""The task that checks a delay which the user has fixed."""

from typing import NamedTuple

from ...common.records import (
    NEVER,
)
from ..estimators import coverage, search
from ..excerpt import Excerpt
from ..work import Work, finished
from .base import Outcome, Task
from .search import FEWEST


class Suspicion(NamedTuple):
    lag: int = NEVER  # at which the last look saw the response
    is_over: bool = False  # the taps have proved right, or wrong


class Coverage(Task):
    """Under a fixed delay: say so if the response is not within the taps. Nothing is changed."""

    name, first, memory = "coverage", 4096, Suspicion()

    @property
    def applies(self) -> bool:
        return not self.problem.seeks_delay

    def wait(self) -> int:
        return NEVER // 2 if self.memory.is_over else self.view.position // 2

    def prepare(self) -> Excerpt | None:
        view, stop = self.view, self.view.streams.frame_start
        if view.locked and view.frame.is_deep:
            self.memory = Suspicion(is_over=True)
        last = max(view.delay + view.taps, self.problem.max_delay)
        return (
            None if self.memory.is_over else self.excerpt(stop - 8192, min(view.delay, -8192), last)
        )

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        return Outcome(notes=(yield from coverage.missed_by_all(excerpt)))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        missed, view = outcome.notes, self.view
        if not missed:
            self.memory = Suspicion(is_over=True)
        elif missed.evidence < 1:
            longest = max(self.problem.max_delay, abs(view.delay) + view.taps)
            if not view.locked and excerpt.start > longest:
                self._tell(missed)
                self.memory = Suspicion(is_over=True)
        else:  # speech can match once by chance
            self.memory = Suspicion(missed.lag, abs(missed.lag - self.memory.lag) < view.taps)
            if self.memory.is_over:
                self._tell(missed)

    def conclude(self) -> None:
        view, memory = self.view, self.memory
        excerpt, self.memory = self.prepare(), memory
        if excerpt and view.position > max(view.delay, 0) + FEWEST:
            missed = finished(coverage.missed_by_all(excerpt))
            if missed and (missed.evidence >= 1 or not view.locked):
                self._tell(missed)

    def _tell(self, missed: search.Response) -> None:
        first, details = self.view.delay, {}
        finding = (
            "where the inputs look unrelated so far; check the sources and their tuning, "
            "or let it search with --delay auto"
        )
        if missed.evidence >= 1:
            finding = f"but the response is at lag {missed.lag}; give --delay {missed.delay}"
            finding += ", or check whether the inputs are swapped" * (missed.lag < 0)
            details = {"lag": missed.lag}
        message = f"the taps cover lags {first} to {first + self.view.taps - 1}, {finding}"
        self.adoption.warn_once("coverage", "unrelated", message, delay=first, **details)
