"""The tasks that look for a response which the filter does not have."""

from typing import NamedTuple

import numpy as np

from ...._settings import Resolved
from ...common.records import (
    COLLAPSED,
    LOUD,
    LOUDER,
    MASKED,
    NEVER,
    ONSET,
)
from ...fast.clock import MARGIN
from .. import trial
from ..estimators import carrier, search
from ..excerpt import Excerpt
from ..work import Work, finished
from .base import Outcome, Task

FEWEST = 2048  # samples, for a verdict that the inputs are unrelated, or that a delay is wrong
RARELY = 16  # a search that is unlikely to find anything waits this many times as long


def search_span(max_delay: int) -> int:
    """The most samples of the desired signal that a search looks at."""
    return max(3 * max_delay // 2, 8192)


def past_needed(settings: Resolved) -> int:
    """The input that a search may look at, and that a negative delay holds back."""
    reach = settings.max_delay + settings.taps + MARGIN
    if settings.delay is None:
        return search_span(settings.max_delay) + 2 * reach
    return abs(settings.delay) + (settings.taps if settings.clock_offset == 0 else reach)


class Plan(NamedTuple):
    age: int = 512  # the most for which the next look can have been planned


class Search(Task):
    """While little is cancelled: is the response at another delay, or behind a carrier offset?"""

    name, first, memory = "search", 512, Plan()

    @property
    def applies(self) -> bool:
        return self.problem.seeks_delay or self.problem.seeks_carrier

    @property
    def is_urgent(self) -> bool:
        return self._planned <= 32 * self.first

    @property
    def _planned(self) -> int:
        """The age for which the look was planned. Under a budget it may come far later."""
        return min(self.due - self.since, self.memory.age)

    def restart(self) -> None:
        super().restart()
        self.memory = Plan()

    @property
    def _patience(self) -> int:
        """Four times the longest delay, or four seconds if that is less."""
        return 4 * int(max(min(self.settings.sample_rate or np.inf, self.problem.max_delay), 8192))

    def heed(self, reasons: int) -> bool:
        works = self.view.locked and self.adoption.beliefs.found
        is_lost = reasons & COLLAPSED or (reasons & (LOUD | ONSET) and not works)
        # A much stronger desired signal is mostly a wanted one, and only now and then a new echo.
        is_masked = reasons & MASKED and (not self.since or self.age > RARELY * self._patience)
        may_be_there = reasons & LOUDER and self.adoption.beliefs.unrelated
        if (is_lost or is_masked or may_be_there) and self.age > 8 * self.first:
            self.restart()
            return True
        return False

    def wait(self) -> int:
        age = min(self.age, 4 * self._planned)
        if self.view.locked:
            return min(max(3 * age, self.first), RARELY * self._patience)
        return min(max(age, self.first), self._patience)

    def prepare(self) -> Excerpt | None:
        view, problem, found = self.view, self.problem, self.adoption.beliefs.found
        planned, self.memory = self._planned, Plan(min(5 * self.memory.age, NEVER // 8))
        # A few samples can match another lag by chance, so they do not overrule a working filter.
        is_early = found and self.age < FEWEST and not view.frame.is_lost
        if self.adoption.sweep or is_early or (found and view.locked and view.frame.is_pause):
            return None
        if not (view.locked and view.frame.is_deep):
            # Until a response is known, news of a change says little, so later looks go back.
            goes_back = problem.seeks_delay and not found and planned >= FEWEST
            since = max(self.since, view.position - max(4 * planned, 2 * FEWEST))
            if self.adoption.beliefs.unrelated and planned > 2 * search_span(problem.max_delay):
                return self._excerpt(view.position - 2 * FEWEST)  # a cheap watch is enough now
            return self._excerpt(since - carrier.STEADY * goes_back)
        if problem.seeks_delay and problem.is_short and not found:
            for r, lag in enumerate(view.delays + np.argmax(view.weights().energy, axis=1)):
                self.adoption.announce_response(int(lag), r)
        return None

    def _excerpt(self, since: int) -> Excerpt:
        view, problem, stop = self.view, self.problem, self.view.streams.frame_start
        if problem.seeks_delay:
            lags, span = (problem.min_delay, problem.max_delay), search_span(problem.max_delay)
        else:
            lags, span = (view.delay, view.delay + view.taps), carrier.STEADY
        start = min(max(since, stop - span), stop - view.frame.size)
        first, last = min(lags[0], view.delay), max(lags[1], view.delay)
        return self.excerpt(start, first - 2 * carrier.AROUND, last + 2 * carrier.AROUND)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        proposals = yield from search.propose(excerpt)
        held = None if self.problem.takes_fits else excerpt.weights
        if any(each.weights is None for each in proposals):
            held = None
        winner = yield from trial.choose(excerpt.last(carrier.STEADY), proposals, held)
        return Outcome(winner, bool(proposals))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        if not outcome.notes and excerpt.size >= search_span(self.problem.max_delay):
            self._give_up()

    def conclude(self) -> None:
        if self._is_searching and self.view.position > FEWEST:
            excerpt = self._excerpt(self.since)
            if max(finished(search.locate_each(excerpt))).evidence < 1:
                self._give_up()

    @property
    def _is_searching(self) -> bool:
        beliefs = self.adoption.beliefs
        return self.problem.seeks_delay and not (
            self.view.locked or beliefs.found or beliefs.unrelated
        )

    def _give_up(self) -> None:
        if self._is_searching:
            self.adoption.believe(unrelated=True)
            reach = min(self.problem.max_delay, self.view.position)
            message = (
                f"the inputs look unrelated at every delay up to ±{reach:,} samples; check the "
                "sources, raise max_delay, or look for a carrier offset beyond ±5% of the sample "
                "rate or a clock offset beyond ±200 ppm"
            )
            self.adoption.warn_once("unrelated", "unrelated", message)


class Review(Search):
    """While a signal is new: does all of it so far point to another window?

    A long filter can lock on a part of the echo, and a sweep's start shows the lag only roughly.
    """

    name, first, is_urgent = "review", 4096, False

    @property
    def applies(self) -> bool:
        return self.problem.seeks_delay and not self.problem.is_short

    def heed(self, reasons: int) -> bool:
        if is_new := bool(reasons & ONSET) and self.age > 8 * self.first:
            self.restart()
        return is_new

    def wait(self) -> int:
        if self.age > self.view.streams.kept and self.adoption.beliefs.found:
            return NEVER // 2
        return max(self.age // 2, self.first)

    def prepare(self) -> Excerpt | None:
        view, found = self.view, self.adoption.beliefs.found
        is_deep = view.locked and view.frame.is_deep and not self.adoption.sweep
        if is_deep and found and self.age > 2 * carrier.STEADY:
            return None
        if not (found or is_deep or self.adoption.sweep):  # the search is still at it
            return None
        return self._excerpt(0)._replace(good_weights=None)

    def conclude(self) -> None:
        """The search does that."""
