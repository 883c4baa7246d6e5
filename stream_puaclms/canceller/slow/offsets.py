"""When an offset is believed, and how the clock's is kept up to date.

A fading channel also turns and slides for a while. So a small offset is taken up only once it has
kept its rate for a good part of a turn, or of a sample.
"""

import math
from dataclasses import asdict, dataclass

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
    SURGE,
    Report,
    Timer,
    load_progress,
    save_progress,
)
from ..fast.clock import ROOMY
from ..fast.frames import KEPT_ERRORS
from ..fast.history import DESIRED
from .estimators import acquisition, drift, receiver
from .estimators.correlation import POOR
from .estimators.drift import Rate
from .estimators.placement import scores_by_lag
from .view import View

CARRIER_RANGE, CLOCK_RANGE = 0.05, 200e-6  # cycles a sample, and a ratio
LEEWAY = 1.1  # on both ranges
DEVIATIONS = 5.0  # beyond which a drift is not chance
STEADY = 0.25  # the share by which measurements of one drift may differ
TURN, SLIDE = 0.15, 0.25  # the cycles and the samples for which a drift must keep its rate
EXPLAINED = 2.0  # and it must leave no more than this many times the running filter's error
MATERIAL = 0.05  # a correction that changes the error by this share is a fresh start
LONG = 256  # taps. More can chase a drift and hide it, so the reference itself is compared.
SETTLED = 3e-6  # with less of a clock offset left than this, the looks soon become rare
FEWEST_TURNS = 1.5  # in a search; one jump of the phase looks like less
SMALL = 5e-4  # cycles a sample: a filter that cancels can follow this until it has proved steady
WANDER = 1e-19  # the variance that each sample adds to the clock offset
SHORTEST, LONGEST_TRACKING_WAIT, LONGEST_WAIT = 2048, 2**19, 2**24  # samples


@dataclass
class Suspect:
    """A drift that has been seen, but not yet for long enough."""

    rate: float = 0.0
    since: int = 0

    def confirmed(self, found: Rate, start: int, stop: int, enough: float) -> bool:
        agrees = abs(found.value - self.rate) < STEADY * abs(self.rate) + 2 * found.error
        if not abs(found.value) > DEVIATIONS * found.error > 0:
            self.rate *= agrees
            return False
        if not (agrees and self.rate):
            self.rate, self.since = found.value, stop
        return self.since <= start and abs(found.value) * (stop - self.since) > enough

    def wait(self, enough: float) -> float:
        return enough / abs(self.rate) if self.rate else math.inf


class Offsets:
    since: int = 0  # what came before this position says nothing about the present offsets
    calm_until: int = 0  # news is no reason to look before this position
    measured_at: int = 0
    variance: float = 1e-10  # of the clock offset
    told: str = ""  # the kinds of offset that have been reported as out of range
    stuck: bool = False  # the delay is at its limit

    def __init__(self, view: View, settings: Resolved, iq: bool, report: Report) -> None:
        self._view, self._report, self._settings = view, report, settings
        self.seeks_carrier = iq and settings.carrier_offset is None
        self._seeks_clock = settings.clock_offset is None
        self._span = min(max(8192, 64 * (1 << (view.taps - 1).bit_length())), 2**15)
        self._looks = Timer(SHORTEST, LONGEST_WAIT)
        self._turn, self._slide = Suspect(), Suspect()
        self.load({})

    @property
    def due(self) -> int:
        """The next look, or sooner the moment at which the walking delay needs attention."""
        view, rate = self._view, self._view.streams.clock_offset
        if not (self.seeks_carrier or self._seeks_clock or rate or view.streams.turns):
            return NEVER
        edges = [(edge - view.delay) / rate for edge in self._edges() if rate]
        soonest = min((int(wait) for wait in edges if wait > 0), default=NEVER)
        return min(self._looks.due, view.position + soonest)

    def _edges(self) -> tuple[int, ...]:
        limit = self._view.streams.limit
        return self._view.streams.floor, ROOMY, limit - limit // 16, limit

    def review(self, reasons: int, searches: bool) -> None:
        """`searches` says that there is no aligner, which would else call `acquire`."""
        view, position = self._view, self._view.position
        if reasons & COLLAPSED:
            self.since = position
        # The receiver's DC and image are fitted only at a look, so then any surprise calls for one.
        news = LOCKED | COLLAPSED | CHANGED | (LOUD | MASKED | SURGE) * view.streams.turns
        if reasons & news and position >= self.calm_until:
            self.calm_until = position + (4 if view.streams.turns else 64) * self._span
            if self._looks.due > position + SHORTEST:
                self._looks.restart(position)
        self._report_limit()
        if position < self._looks.due:
            return
        if searches and view.frame.left > POOR:
            first, last = view.delay, view.delay + view.taps
            start = max(self.since, position - acquisition.LONGEST)
            recent = view.streams.recall(DESIRED, min(start, position - 256), position)
            scores = scores_by_lag(view, recent, first - 256, last + 256)
            self.acquire(position - recent.size, first - 256, scores, [])
        self._looks.wait(position, 2 if self._looks.interval < self._span // 2 else 1.25)
        if view.locked:
            self._measure()
        if view.streams.turns or view.streams.walks or (searches and not view.locked):
            self._looks.due = min(self._looks.due, position + LONGEST_TRACKING_WAIT)

    def acquire(self, start: int, first: int, scores: np.ndarray, lags: list[int]) -> bool:
        """Take up a carrier offset that gives far more evidence than `scores` do.

        They are for the lags from `first` on. `lags` are worth trying besides.
        """
        view, best = self._view, float(scores.max())
        if not self.seeks_carrier or view.position - start < 256:
            return False
        lags = [*lags, first + int(np.argmax(scores))]
        if best < 1 or not view.locked:
            lags += acquisition.suggest(view, start, first, first + scores.size - 1)
        finds = (acquisition.offset_at(view, start, lag) for lag in dict.fromkeys(lags))
        found = max(finds, key=lambda each: each.evidence)
        least = max(FEWEST_TURNS * found.resolution, SMALL * view.locked)
        moved = abs(found.offset - view.streams.carrier_offset) > least
        if not (moved and found.evidence > max(1, 2 * best)):
            return False
        if abs(found.offset) > LEEWAY * CARRIER_RANGE:
            self._beyond("carrier", self._hertz(found.offset), f"±{CARRIER_RANGE:.0%} of the rate")
            return False
        self.since = start
        self._set_carrier(
            found.offset * (abs(found.offset) > found.resolution / 2), found.resolution / 8
        )
        return True

    def _measure(self) -> None:
        view, streams, stop = self._view, self._view.streams, self._view.position
        # A suspicion is tested on samples that did not raise it.
        first = max(self.since, *(each.since for each in (self._turn, self._slide) if each.rate), 0)
        if stop - first < SHORTEST // 4:
            return
        start = stop - min(self._span, 1 << (stop - first).bit_length() - 1)
        desired = streams.recall(DESIRED, start, stop)
        if streams.turns or view.taps <= LONG:
            estimate = view.estimate(view.weights(), view.delay, start, stop)
        if (
            streams.turns
            and receiver.refit(view, desired, estimate, self._settings.dc_tap) > MATERIAL
        ):
            self._past_changed()
        if view.taps > LONG:
            main = int(np.argmax(scores_by_lag(view, desired, view.delay, view.delay + view.taps)))
            estimate = view.reference(start - main, stop - main)
        if desired.size < SHORTEST or not (found := drift.measure(desired, estimate)):
            return
        running = np.var(view.running_error(min(desired.size, KEPT_ERRORS))) / np.var(desired)
        if view.taps <= LONG and found.left > EXPLAINED * running and not streams.turns:
            self._turn, self._slide = Suspect(), Suspect()  # the method follows something else
            return
        if desired.size == self._span and abs(found.clock.value) + found.clock.error < SETTLED:
            self._looks.wait(stop, 3)
        self._act(found.carrier, found.clock, start)

    def _act(self, turn: Rate, slide: Rate, start: int) -> None:
        streams, stop = self._view.streams, self._view.position
        if self._seeks_clock and streams.walks:
            self._refine_clock(slide, start)
        elif self._seeks_clock and self._slide.confirmed(slide, start, stop, SLIDE):
            self._set_clock(slide)
        if (
            self.seeks_carrier
            and not streams.turns
            and self._turn.confirmed(turn, start, stop, TURN)
        ):
            self._set_carrier(turn.value, 3 * turn.error)
        elif self.seeks_carrier and streams.turns and abs(turn.value) > DEVIATIONS * turn.error:
            streams.retune(turn.value)  # the method has been following this much by itself
        soon = min(self._slide.wait(SLIDE), self._turn.wait(TURN))
        if soon < self._looks.interval:
            self._looks.due = stop + max(int(soon) + 1, min(stop - start, self._span // 2))

    def _past_changed(self) -> None:
        self._view.past_changed()
        self._looks.wait(self._view.position, 1 / 8)

    def _set_carrier(self, offset: float, spread: float) -> None:
        view = self._view
        recent = view.streams.history.recall(DESIRED, max(0, view.position - 4096), view.position)
        view.streams.set_carrier(offset, spread, complex(recent.mean()) * self._settings.dc_tap)
        view.resynchronised()
        self._turn = Suspect()
        self._looks.interval, self._looks.due = 0, view.position + SHORTEST // 4
        message = (
            f"a carrier offset of {self._hertz(offset)}" if offset else "no carrier offset now"
        )
        self._report("offset", f"found {message}", carrier_offset=offset)

    def _set_clock(self, found: Rate) -> None:
        view, ppm, self._slide = self._view, found.value * 1e6, Suspect()
        if abs(found.value) > LEEWAY * CLOCK_RANGE + 2 * found.error:
            self._beyond("clock", f"{ppm:+.0f} ppm", f"±{CLOCK_RANGE * 1e6:.0f} ppm")
            return
        if (missing := view.streams.floor - view.delay) > 0:
            energy = view.weights().energy
            if energy[:missing].sum() > 1e-4 * energy.sum():
                self._beyond("clock", f"{ppm:+.0f} ppm", "range, at so short a fixed delay,")
                return
            view.move_window(view.streams.floor)
        view.streams.set_clock(found.value)
        view.past_changed()
        self.variance = (3 * found.error) ** 2
        self.measured_at = view.position
        self._looks.restart(view.position)
        self._report("offset", f"found a clock offset of {ppm:+.1f} ppm", clock_offset_ppm=ppm)

    def _refine_clock(self, found: Rate, start: int) -> None:
        """A scalar Kalman filter, which starts afresh if the measurement is far beyond belief."""
        view = self._view
        self.variance += WANDER * (view.position - self.measured_at)
        self.measured_at = view.position
        if found.value**2 > DEVIATIONS**2 * (self.variance + found.error**2):
            clear = abs(found.value) > DEVIATIONS * found.error and view.frame.left < POOR
            if not (clear or self._slide.confirmed(found, start, view.position, 0)):
                return
            self.variance = found.value**2
            self._past_changed()
        self._slide = Suspect()
        gain = self.variance / (self.variance + found.error**2 or 1)
        self.variance *= 1 - gain
        limit = 2 * CLOCK_RANGE
        view.streams.set_clock(
            np.clip(view.streams.clock_offset + gain * found.value, -limit, limit)
        )

    def _hertz(self, offset: float) -> str:
        rate = self._settings.sample_rate
        return f"{offset * rate:+.6g} Hz" if rate else f"{offset:+.6g} cycles a sample"

    def _beyond(self, kind: str, size: str, limit: str) -> None:
        if kind not in self.told:
            self.told += kind
            self._report(
                "offset",
                f"the {kind} offset seems to be {size}, beyond the {limit} that auto follows; "
                f"check the tuning and the sample rates, or give it as {kind}_offset",
            )

    def _report_limit(self) -> None:
        view = self._view
        stuck = view.streams.is_stuck
        if stuck and not self.stuck:
            self._report(
                "offset",
                f"the clock offset has walked the delay to its limit of {view.delay:,} samples, "
                "and the echo will now leave the taps; restart the streams, or raise max_delay",
                delay=view.delay,
            )
        self.stuck = stuck

    def save(self) -> Snapshot:
        suspects = {"turn": asdict(self._turn), "slide": asdict(self._slide)}
        return save_progress(self) | suspects | {"looks": self._looks.save()}

    def load(self, saved: Snapshot) -> None:
        """A setting that is a number overrides what was saved."""
        load_progress(self, saved)
        self.since = min(max(self.since, 0), self._view.position)
        self._turn, self._slide = (
            Suspect(float(each.get("rate", 0)), int(each.get("since", 0)))
            for each in (saved.get("turn", {}), saved.get("slide", {}))
        )
        self._looks.load(saved.get("looks", {"due": 512, "interval": 512}))
        self._view.streams.fix(self._settings.carrier_offset, self._settings.clock_offset)
