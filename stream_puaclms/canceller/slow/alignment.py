"""Automatic delay: find the response, keep it within the taps, and follow it when it slips."""

import numpy as np

from ..._settings import Resolved
from ...core.recursion import Snapshot
from ..common.records import (
    CHANGED,
    COLLAPSED,
    LOCKED,
    LOUD,
    MASKED,
    NEVER,
    ONSET,
    Report,
    Timer,
    load_progress,
    save_progress,
)
from ..fast.clock import MARGIN, ROOMY
from ..fast.history import DESIRED
from .estimators.correlation import POOR
from .estimators.placement import better_delay, energy_centre, first_delay, scores_by_lag
from .estimators.replay import repeated_delay, slipped_delay
from .offsets import Offsets
from .view import View

FIRST_LOOK = 512  # samples after a start or a loss; each later look waits twice as long
RARELY = 16  # a search that is unlikely to find anything waits this many times as long
LONG = 256  # taps. So many can lock on an echo that begins late, and cut off its tail
_NEGATIVE = (
    ". At a negative lag the desired signal comes before the reference: the inputs may be "
    "swapped, or the reference may only be late. To predict a signal from its own past, give "
    "--delay 0, or the filter will read the very samples that it is to predict"
)


def past_needed(settings: Resolved) -> int:
    """The input that a search may look at, and that a negative delay holds back."""
    reach = settings.max_delay + settings.taps + MARGIN
    if settings.delay is None:
        return _span(settings.max_delay) + 2 * reach
    return abs(settings.delay) + (settings.taps if settings.clock_offset == 0 else reach)


def _span(max_delay: int) -> int:
    return max(3 * max_delay // 2, 8192)


class Aligner:
    since: int = 0  # what came before this position says nothing about the present delay
    calm_until: int = 0  # a stronger desired signal is no reason to search before this position
    found: bool = False  # the response has been announced
    unrelated: bool = False
    can_slip: bool = False  # the last good weights date from a lock that was lost
    challenger: int = NEVER  # a lag outside the window that one search has found
    cramped: bool = False  # the walking delay is near one end of its range
    last_shift: int = 0  # of the window, since the response last moved
    centre: float = 0.0  # of the weights' energy when the window was last checked
    aliases_until: int = 0  # a negative delay may give way to a positive one before this position

    def __init__(self, view: View, settings: Resolved, offsets: Offsets, report: Report) -> None:
        self._offsets = offsets
        self._view, self._max_delay, self._report = view, settings.max_delay, report
        self._patience = 4 * int(max(min(settings.sample_rate or np.inf, settings.max_delay), 8192))
        self._looks = Timer(FIRST_LOOK, self._patience)
        self._checks = Timer(4096, 2**22)  # of whether the response is drifting
        self.load({})

    @property
    def due(self) -> int:
        return min(self._looks.due, self._checks.due)

    @property
    def status(self) -> str:
        return "locked" if self._view.locked else "unrelated" if self.unrelated else "searching"

    def review(self, reasons: int, may_wait: bool) -> None:
        view, position = self._view, self._view.position
        if reasons & LOCKED:
            self.unrelated = False
        lost = reasons & COLLAPSED or (reasons & (LOUD | ONSET) and not view.locked)
        if lost or (reasons & MASKED and position >= self.calm_until):
            self.can_slip |= bool(reasons & COLLAPSED)
            if (
                self._looks.due > position + 4 * FIRST_LOOK
                or self._looks.interval > 16 * FIRST_LOOK
            ):
                self.since, self.last_shift = position, 0
                self.calm_until = position + RARELY * self._patience
                self._looks.restart(position)
                self._checks.restart(position)
        if reasons & CHANGED:
            self._checks.restart(position)
        if view.streams.walks and view.locked:
            self._make_room()
        before = view.delay
        looks, drifted = (
            position >= self._looks.due,
            position >= self._checks.due and self._drifted(),
        )
        if looks:
            self._look()
        if (looks or drifted) and view.delay == before and view.locked and view.frame.left:
            self._move(better_delay(view, may_wait, self.last_shift))

    def conclude(self) -> None:
        """At the end of a stream too short for a search to give up by itself."""
        if self._view.position > 2048:
            self._give_up()

    def save(self) -> Snapshot:
        timers = {"looks": self._looks.save(), "checks": self._checks.save()}
        return save_progress(self) | timers

    def load(self, saved: Snapshot) -> None:
        load_progress(self, saved)
        self.since = min(max(self.since, 0), self._view.position)
        self._looks.load(saved.get("looks", {"interval": FIRST_LOOK // 2, "due": FIRST_LOOK}))
        self._checks.load(saved.get("checks", {}))

    def _drifted(self) -> bool:
        view = self._view
        centre = energy_centre(view.weights().energy)
        moved = abs(centre - self.centre) / max(1, view.taps / 32)
        self._checks.wait(view.position, 0.5 if moved > 2 else 1 if moved > 1 else 2)
        if moved <= 1:
            return False
        self.centre, self.last_shift = centre, 0
        return True

    def _look(self) -> None:
        view = self._view
        if min(view.frame.left, view.frame.left_now) > POOR or (self.can_slip and not view.locked):
            self._search()
        elif view.locked:
            if not self.found and view.taps >= LONG:
                self._skip_empty_taps()
            self._announce(view.delay + int(np.argmax(view.weights().energy)))
            self.can_slip = False
            if view.delay < 0 and view.position < self.aliases_until:
                self._seek_alias()
        # While it cancels deeply, the lock is watch enough.
        deep = view.locked and view.frame.left < POOR and view.position > self._patience
        self._looks.longest = self._patience * RARELY ** (view.locked + deep)
        self._looks.wait(view.position, 4 if deep else 2)

    def _skip_empty_taps(self) -> None:
        """Place the window as a search would have, had the filter not locked first."""
        view = self._view
        start = max(self.since, view.position - _span(self._max_delay))
        lags, scores = self._scores(-self._max_delay, start)
        inside = (view.delay <= lags) & (lags < view.delay + view.taps)
        if scores[inside].max(initial=0) >= 1:
            view.move_window(max(first_delay(lags[inside], scores[inside], view.taps), view.delay))

    def _scores(self, first: int, start: int) -> tuple[np.ndarray, np.ndarray]:
        """Lags from `first` on, and the evidence for each in the samples from `start` on."""
        view = self._view
        recent = view.streams.recall(DESIRED, max(start, 0), view.position)
        first = min(max(first, -recent.size), view.delay)
        last = min(self._max_delay, view.position)
        return np.arange(first, last + 1), scores_by_lag(view, recent, first, last)

    def _search(self) -> None:
        view, taps = self._view, self._view.taps
        earliest = max(view.position - _span(self._max_delay), 0)
        lags, scores = self._scores(-self._max_delay, start := max(self.since, earliest))
        known = [view.delay + int(np.argmax(view.weights().energy))] if self.found else []
        if self._offsets.acquire(start, int(lags[0]), scores, known):
            self.found, self.can_slip = self.found and view.good_weights() is not None, False
            lags, scores = self._scores(-self._max_delay, start)
            self.challenger = int(lags[np.argmax(scores)])
        if scores.max() < 1:
            if view.position - self.since >= _span(self._max_delay):
                self._give_up()
            return
        # A repeating waveform correlates at many lags. Take the nearest that needs no waiting.
        strong = lags[scores >= max(1, scores.max() / 2)]
        if np.ptp(strong) > 2 * taps and self.since > earliest:  # a longer past may tell them apart
            longer = self._scores(int(lags[0]), earliest)[1][strong - lags[0]]
            strong = strong[longer >= longer.max() / 2]
        if strong.max() >= 0 and not (view.locked and view.delay < 0):
            strong = strong[strong >= 0]
        near = abs(lags - strong[np.argmin(abs(strong - view.delay - taps // 2))]) < taps
        peak = int(lags[near][np.argmax(scores[near])])
        inside = view.delay <= peak < view.delay + taps
        # Speech and other nearly periodic signals match by chance, but not twice at one lag.
        confirmed, self.challenger = abs(peak - self.challenger) < taps, NEVER
        if self.can_slip and self._follow_slip(peak, confirmed):
            return
        if self.found and not (inside or confirmed):
            self.challenger, self.since = peak, view.position
            return
        if not (inside and self.found):
            delay = first_delay(lags[near], scores[near], taps)
            view.move_window(max(delay, 0) if peak >= 0 else delay)
            self.found = False
        if not self.found or not (view.locked or self._has_learnt(peak, scores[near].max())):
            view.channel_changed()
        self._announce(peak)

    def _announce(self, peak: int) -> None:
        if not self.found:
            delay = self._view.delay
            message = f"found the response at lag {peak}; the taps start at lag {delay}"
            self._report("delay", message + _NEGATIVE * (peak < 0), delay=delay, lag=peak)
            self._looks.interval = min(self._looks.interval, max(FIRST_LOOK, 4 * self._view.taps))
            self.aliases_until = self._view.position + 4 * self._max_delay
            self.found, self.unrelated, self.can_slip = True, False, False

    def _give_up(self) -> None:
        if self.status == "searching" and not self.found:
            self.unrelated, reach = True, min(self._max_delay, self._view.position)
            self._report(
                "unrelated",
                f"the inputs look unrelated at every delay up to ±{reach:,} samples; "
                "check the sources, raise max_delay, or look for a carrier offset beyond ±5% of "
                "the sample rate or a clock offset beyond ±200 ppm",
            )

    def _has_learnt(self, peak: int, score: float) -> bool:
        """Whether the error holds much less of this path than the desired signal does."""
        view = self._view
        start, stop = max(self.since, view.position - _span(self._max_delay)), view.position
        error = view.streams.recall(DESIRED, start, stop)
        error = error - view.estimate(view.weights(), view.delay, start, stop)
        return scores_by_lag(view, error, peak - 256, peak + 256)[256] < score / 2

    def _follow_slip(self, peak: int, confirmed: bool) -> bool:
        view, good = self._view, self._view.good_weights()
        delay = slipped_delay(view, good, peak, self.since, confirmed) if good else None
        if not good or delay is None or abs(delay) > self._max_delay + view.taps:
            return False
        if slip := delay - view.delay:
            message = f"the streams slipped by {slip:+d} samples; the taps now start at lag {delay}"
            self._report("delay", message, delay=delay)
        view.replace(good, delay)
        self.can_slip = False
        return True

    def _make_room(self) -> None:
        """A walking delay should stay within its limit, and above what the interpolator reads."""
        view, near = self._view, self._max_delay - self._max_delay // 16
        cramped = not ROOMY < view.delay < near
        if cramped and 0 <= view.delay <= ROOMY:
            spare = int(np.argmax(np.cumsum(energy := view.weights().energy) > 1e-4 * energy.sum()))
            if view.delay + spare // 2 > ROOMY:
                view.move_window(view.delay + spare // 2)
                return
        if cramped and not self.cramped:
            self._seek_alias()
        self.cramped = not ROOMY < view.delay < near

    def _seek_alias(self) -> None:
        """A reference that repeats is also there a period earlier, where no waiting is needed."""
        view = self._view
        lags, scores = self._scores(0, view.position - 2048)
        lowest = view.taps + 2 * MARGIN if view.streams.walks else 0
        scores[(lags < lowest) | (abs(lags - view.delay) < view.taps)] = 0
        peak = int(lags[np.argmax(scores >= scores.max() / 2)])
        delay = repeated_delay(view, peak)
        if delay is not None and 0 <= delay <= self._max_delay:
            period = abs(delay - view.delay)
            message = (
                f"the reference repeats every {period} samples; the taps now start at lag {delay}"
            )
            view.replace(view.weights(), delay)
            self._report("delay", message, delay=delay)

    def _move(self, delay: int) -> None:
        view = self._view
        if delay != view.delay and abs(delay) <= self._max_delay + view.taps:
            self.last_shift = delay - view.delay
            view.move_window(delay)
            self.centre -= self.last_shift
            message = f"moved the taps over the response; they now start at lag {delay}"
            message += _NEGATIVE * (delay < 0 <= delay - self.last_shift)
            self._report("delay", message, delay=delay)
