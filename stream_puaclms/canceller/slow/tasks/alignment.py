"""The tasks that keep the two streams in step."""

from typing import NamedTuple

import numpy as np

from ...._settings import Resolved
from ...common.records import (
    CHANGED,
    COLLAPSED,
    CRAMPED,
    LOCKED,
    LOUD,
    LOUDER,
    MASKED,
    MOVED,
    NEVER,
    ONSET,
    SURGE,
)
from ...fast.clock import MARGIN
from .. import trial
from ..estimators import carrier, coverage, offsets, placement, search
from ..estimators.fourier import power_of_two
from ..excerpt import Excerpt
from ..work import Work, finished
from .base import PAST, Outcome, Task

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


class Search(Task):
    """While little is cancelled: is the response at another delay, or behind a carrier offset?"""

    name, first = "search", 512

    @property
    def applies(self) -> bool:
        return self.problem.seeks_delay or self.problem.seeks_carrier

    @property
    def is_urgent(self) -> bool:
        return self._planned <= 32 * self.first

    @property
    def _planned(self) -> int:
        """The age for which the look was planned. Under a budget it may come far later."""
        return self.due - self.since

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
        # A few samples can match another lag by chance, so they do not overrule a working filter.
        is_early = found and self.age < FEWEST and not view.frame.is_lost
        if self.adoption.sweep or is_early or (view.locked and view.frame.is_pause):
            return None
        if not (view.locked and view.frame.is_deep):
            # Until a response is known, news of a change says little, so later looks go back.
            goes_back = problem.seeks_delay and not found and self._planned >= FEWEST
            since = max(self.since, view.position - max(4 * self._planned, 2 * FEWEST))
            if self.adoption.beliefs.unrelated and self._planned > 2 * search_span(
                problem.max_delay
            ):
                return self._excerpt(view.position - 2 * FEWEST)  # a cheap watch is enough now
            return self._excerpt(since - carrier.STEADY * goes_back)
        if problem.seeks_delay and problem.is_short and not found:
            self.adoption.announce_response(view.delay + int(np.argmax(view.weights().energy)))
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
            if finished(search.locate(excerpt, excerpt.alignment)).evidence < 1:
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
        if self.age > self.view.streams.history.ring.shape[1] and self.adoption.beliefs.found:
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
        return Outcome(notes=(yield from coverage.missed_response(excerpt)))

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
            missed = finished(coverage.missed_response(excerpt))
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
        crossing = max(1, self.view.taps / 16) / (self.memory.speed or 1e-30)
        return int(min(super().wait(), max(crossing, self.first)))

    @property
    def _is_as_before(self) -> bool:
        """Whether the same error is left as at a look that found no path in it."""
        view, old = self.view, self.memory.error
        is_same = old / 1.25 < np.var(view.running_error(view.frame.size)) < 1.25 * old
        return is_same and self.is_settled and not view.streams.clock_offset

    def prepare(self) -> Excerpt | None:
        view, problem, stop = self.view, self.problem, self.view.streams.frame_start
        if sweep := self.adoption.sweep:
            # After a move the solver reads the past again, so all of the sweep must still be held.
            if not sweep.weights or stop + PAST - sweep.start > view.streams.history.ring.shape[1]:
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
        is_young = excerpt.stop - self.since <= 4 * self.problem.max_delay
        if is_young and placement.needs_repetition(excerpt.alignment, self.problem):
            proposals = yield from placement.repetition(excerpt)
            if winner := (yield from trial.choose(excerpt, proposals, excerpt.weights)):
                return Outcome(winner._replace(weights=excerpt.weights))
        return Outcome((yield from trial.choose(excerpt, (yield from placement.propose(excerpt)))))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        energy, old = excerpt.weights.energy, self.memory
        if 0 < energy.sum() < np.inf and excerpt.stop > old.position:
            lag = excerpt.alignment.delay + float(np.arange(energy.size) @ energy / energy.sum())
            walked = excerpt.alignment.clock_offset * (excerpt.stop - old.position)
            speed = abs(lag - old.lag - walked) / (excerpt.stop - old.position)
            error = (
                0.0 if outcome.winner or excerpt.is_swept else float(np.var(excerpt.error[-1024:]))
            )
            self.memory = Centre(lag, excerpt.stop, speed, error)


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
        start = stop - min(self._span, power_of_two(size + 1) // 2)
        return self.excerpt(start, view.delay - MARGIN, view.delay + view.taps + 4 * MARGIN)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        proposals, memory = yield from offsets.propose(excerpt, self.memory)
        return Outcome((yield from trial.choose(excerpt, proposals)), memory)

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        self.memory, winner = outcome.notes, outcome.winner
        if winner and winner.claim.needs_trial:
            self.memory = self.memory.after_adoption()
