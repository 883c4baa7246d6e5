"""Automatic delay: find the response, keep it within the taps, and follow it when it slips."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .correlation import evidence
from .engine import Engine
from .memory import CLEARED, DESIRED, DRIFTED, LOST, ONSET, ROLLED_BACK, TIMER
from .placement import better_delay, energy_centre, first_delay, scores_by_lag

FIRST_LOOK = 1024  # samples after a start or a loss; each later look waits twice as long
POOR = 0.1  # with more of the desired power left than this, there may be a better delay
USELESS = 0.8  # and with more than this, nothing is being cancelled

_PROGRESS = {"since": int, "interval": int, "status": str, "can_slip": bool, "last_shift": int}

Report = Callable[..., None]


def past_needed(max_delay: int, taps: int) -> int:
    """The input that a search may look at, and that a negative delay holds back."""
    return _span(max_delay) + 2 * (max_delay + taps)


def _span(max_delay: int) -> int:
    return max(3 * max_delay // 2, 8192)


@dataclass
class Aligner:
    """Runs between frames, at times that double, and when the compiled loop sees a change."""

    max_delay: int
    patience: int  # the longest wait between searches while there is no lock
    since: int = 0  # what came before this position says nothing about the present delay
    interval: int = FIRST_LOOK
    status: str = "searching"  # or "locked" or "unrelated"
    can_slip: bool = False  # the last good weights date from a lock that was lost
    last_shift: int = 0  # of the window, since the response last moved

    def review(self, engine: Engine, reasons: int, may_wait: bool, report: Report) -> None:
        """`may_wait` says that the output can be held back, as a negative delay requires."""
        record, before = engine.record, engine.delay
        looks_rarely = record["locked"] or self.interval > 16 * FIRST_LOOK
        if reasons & (LOST | ONSET | ROLLED_BACK | CLEARED) and looks_rarely:
            self.can_slip |= bool(record["locked"])
            self.restart(engine)
            return
        if not reasons & (TIMER | DRIFTED):
            return
        left = engine.left
        if reasons & TIMER:
            if left > POOR:
                self._search(engine, report)
            elif left and not record["locked"]:
                self._lock(engine, engine.delay + int(np.argmax(engine.tap_energy())), report)
            self._wait(engine, 2 * self.interval)
        if engine.delay == before and 0 < left < USELESS:
            if reasons & DRIFTED:
                self.last_shift = 0
            self._move(engine, better_delay(engine, may_wait, self.last_shift), report)
        record["centre"] = energy_centre(engine.tap_energy()) if record["locked"] else np.nan

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PROGRESS}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name, kind in _PROGRESS.items():
            setattr(self, name, kind(snapshot[name]))

    def restart(self, engine: Engine) -> None:
        self.since = engine.position
        if self.status == "locked":
            self.status = "searching"
        engine.record["locked"], engine.record["centre"] = False, np.nan
        self.last_shift = 0
        self._wait(engine, FIRST_LOOK)

    def _wait(self, engine: Engine, interval: int) -> None:
        self.interval = min(interval, 2**40 if engine.record["locked"] else self.patience)
        engine.record["wake_at"] = engine.position + self.interval // 2

    def _search(self, engine: Engine, report: Report) -> None:
        stop, taps = engine.position, engine.taps
        start = max(self.since, stop - _span(self.max_delay))
        first, last = -min(self.max_delay, stop - start), min(self.max_delay, stop)
        first = min(first, engine.delay)
        scores = scores_by_lag(engine, engine.recall(DESIRED, start, stop), first, last)
        if scores.max() < 1:
            if (
                self.status == "searching"
                and engine.left > USELESS
                and stop - start >= _span(self.max_delay)
            ):
                self.give_up(report)
            return
        # A repeating waveform correlates at many lags: take the one nearest to the window.
        strong = first + np.flatnonzero(scores >= max(1, scores.max() / 2))
        peak = int(strong[np.argmin(abs(strong - engine.delay - taps // 2))])
        near = np.arange(max(first, peak - taps + 1), min(last + 1, peak + taps))
        peak = int(near[np.argmax(scores[near - first])])
        slipped = self._slipped_delay(engine, peak) if self.can_slip else None
        if slipped is not None and slipped != engine.delay:
            slip = slipped - engine.delay
            message = f"the streams slipped by {slip:+d} samples; the delay is now {slipped}"
            engine.follow_slip(slipped)
            report("delay", message, delay=slipped)
            self.status = "locked"
        elif not engine.delay <= peak < engine.delay + taps or not (
            engine.record["locked"] or self.can_slip
        ):
            delay = first_delay(near, scores[near - first], taps)
            engine.move_window(max(delay, 0) if peak >= 0 else delay)
            engine.record["uncertainty"], self.status = np.inf, "searching"
        self._lock(engine, peak, report)

    def _lock(self, engine: Engine, peak: int, report: Report) -> None:
        if self.status != "locked":
            report(
                "delay",
                f"found the response at lag {peak}; the delay is {engine.delay}",
                delay=engine.delay,
            )
            self.interval = min(self.interval, max(FIRST_LOOK, 4 * engine.taps))
        self.status, self.can_slip, engine.record["locked"] = "locked", False, True

    def give_up(self, report: Report) -> None:
        self.status = "unrelated"
        report(
            "unrelated",
            f"the inputs look unrelated at every delay up to ±{self.max_delay:,} samples; "
            "check the sources, or raise max_delay",
        )

    def _slipped_delay(self, engine: Engine, peak: int) -> int | None:
        """The delay at which the last good weights cancel again, if there is one."""
        stop, taps = engine.position, engine.taps
        start = max(self.since, stop - max(2048, 2 * taps))
        guess = peak - int(np.argmax(engine.tap_energy(good=True)))
        # Leave out the desired samples whose reference has not come yet.
        stop -= max(0, min(engine.delay, 0) - guess)
        start = min(start, stop - FIRST_LOOK // 2)
        estimate, error = engine.replay(start, stop, guess, good=True)
        desired = estimate + error
        guess += int(np.argmax(evidence(estimate, desired, -taps, taps))) - taps
        error = engine.replay(start, stop, guess, good=True)[1]
        fits = np.var(error) < np.var(desired) - 0.75 * np.var(estimate) and np.var(estimate) > 0
        return guess if fits and abs(guess) <= self.max_delay + taps else None

    def _move(self, engine: Engine, delay: int, report: Report) -> None:
        if delay != engine.delay and abs(delay) <= self.max_delay + engine.taps:
            self.last_shift = delay - engine.delay
            engine.move_window(delay)
            report(
                "delay", f"moved the taps over the response; the delay is now {delay}", delay=delay
            )
