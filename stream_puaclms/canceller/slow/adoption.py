"""Putting the trial's winner into effect, and announcing it. Nothing else moves the alignment."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..._settings import AUDIO_RATE
from ..common.records import MOVED, NEVER, Report
from ..fast.frames import POOR
from ..fast.past import Alignment
from ..model.weights import Weights
from . import hypothesis as claims
from .excerpt import Excerpt, Problem
from .hypothesis import Hypothesis
from .rollback import last_frame, refit
from .view import View

CARRIER_RANGE, CLOCK_RANGE = 0.05, 200e-6  # cycles a sample, and a ratio; a tenth more is allowed
ROOM_MS = 128  # of taps, which cover most rooms
WANDERING = 4  # moves in a row that leave much of the echo
ALIKE = 0.03  # the share by which two measurements of one offset may differ
JUMP = 0.02  # samples; the weights must be learnt anew after a larger move
_NEGATIVE = (
    ". At a negative lag the desired signal comes before the reference: the inputs may be "
    "swapped, or the reference may only be late. To predict a signal from its own past, give "
    "--delay 0, or the filter will read the very samples that it is to predict"
)


class Sweep(NamedTuple):
    """The reference moves on faster than the filter learns, so only the solver knows the channel.

    The running filter's error and weights then say little about the delay or the offsets.
    """

    start: int
    seen: int  # the position of the solver's last look
    weights: Weights | None  # its fit, unless the taps have moved since


class Beliefs(NamedTuple):
    found: bool = False  # the response has been announced
    unrelated: bool = False
    told: str = ""  # the warnings that have been given, and are not repeated
    fitted_at: int = 0  # when fitted weights were last taken, or the channel changed
    slipped_at: int = 0  # the streams were aligned otherwise before this position
    replaced_at: int = 0  # and the running error before this one was of other weights
    sweep: Sweep | None = None
    poor_moves: int = 0  # of the taps, in a row, with little cancelled between them


class Adoption:
    def __init__(self, view: View, problem: Problem, rate: float | None, report: Report) -> None:
        self._view, self._problem, self.sample_rate, self._report = view, problem, rate, report
        self.beliefs = Beliefs()

    @property
    def takes_fit(self) -> bool:
        """A small step means a slow filter, so a fit must wait as long as the recursion would."""
        longer = min(8 * self._view.taps * max(1 / self._view.mu - 1, 0), NEVER)
        return self._problem.takes_fits and self._view.position >= self.beliefs.fitted_at + longer

    def accepts(self, excerpt: Excerpt, fit: Hypothesis) -> bool:
        """Under a budget a fit can be done long after its samples, and the channel moves on."""
        view, size = self._view, self._view.frame.size
        if not (self.takes_fit and fit.weights):
            return False
        if view.position - excerpt.stop <= excerpt.size:
            return True
        desired, estimate = last_frame(view, fit.weights)
        return bool(np.var(desired - estimate) < 1.2 * np.var(view.running_error(size)))

    @property
    def sweep(self) -> Sweep | None:
        """None as well once the solver has fallen so far behind that it has missed samples."""
        sweep = self.beliefs.sweep
        return sweep if sweep and sweep.seen >= self._view.streams.past.raw_desired.start else None

    def believe(self, **changes: Any) -> None:
        self.beliefs = self.beliefs._replace(**changes)

    def adopt(self, excerpt: Excerpt, winner: Hypothesis) -> int:
        """At the end of a frame. Returns the news for the other estimators."""
        view, old, new, claim = self._view, excerpt.alignment, winner.alignment, winner.claim
        if claim.name == "weights":
            self._take_fit(winner)
            return 0
        if claim in (claims.REFINEMENT, claims.CORRECTION):
            self._refine(old, winner)
            return MOVED * (claim == claims.CORRECTION)
        if self._is_out_of_range(old, new):
            return 0
        delays, elapsed = view.delays + new.delays - old.delays, view.position - excerpt.stop
        if claim in (claims.SLIP, claims.REPETITION) and winner.weights:
            view.replace(winner.weights, delays)
            if winner.misalignment is not None and claim == claims.SLIP:
                view.method.channel_changed(winner.misalignment)
        else:
            self._realign(excerpt, winner, delays, elapsed)
        if winner.weights:
            self.believe(replaced_at=view.position)
        if claim == claims.SLIP and new != old:
            self.believe(slipped_at=excerpt.last(2048).start, sweep=None)
        if self.beliefs.sweep and new != old:
            self.believe(sweep=self.beliefs.sweep._replace(weights=None))
        if claim.name in ("response", "move") and (new.delays != old.delays).any():
            self._count_move(excerpt)
        self._announce(old, winner)
        return MOVED * (new != old or winner.lag is not None)

    def keep_to(self, leader: View) -> int:
        """Hold the offsets that it shares with another channel to that one's. Returns any news."""
        view, streams = self._view, self._view.streams
        has_carrier, has_clock = (
            theirs and are_alike(own, theirs)
            for own, theirs in zip(streams.offsets, leader.streams.offsets, strict=True)
        )
        if has_carrier and not view.locked:
            streams.retune(leader.streams.carrier_offset - streams.carrier_offset)
        if not has_clock or streams.is_stuck or leader.streams.is_stuck:
            return 0
        has_moved = abs(streams.follow_clock(leader.streams)) > JUMP
        # Taps over no response would walk below lag 0, and then every channel would have to wait.
        is_lost = self._problem.seeks_delay and not (self.beliefs.found or view.locked)
        if is_lost and abs(leader.delays - view.delays).max() > 1:
            view.move_window(leader.delays)
            has_moved = True
        if has_moved:
            view.channel_changed()
        return MOVED * has_moved

    def _take_fit(self, winner: Hypothesis) -> None:
        assert winner.weights
        self._view.adopt(winner.weights)
        self.believe(fitted_at=self._view.position)

    def _refine(self, old: Alignment, winner: Hypothesis) -> None:
        streams, new = self._view.streams, winner.alignment
        if new.clock_offset != old.clock_offset:
            streams.set_clock(new.clock_offset)
        if new.carrier_offset != old.carrier_offset:
            streams.retune(new.carrier_offset - old.carrier_offset)
        if winner.weights:
            streams.set_receiver(new.receiver_image, new.receiver_dc)
            self._view.adopt(winner.weights)

    def _realign(
        self, excerpt: Excerpt, winner: Hypothesis, delays: np.ndarray, elapsed: int
    ) -> None:
        """The hypothesis is stated for `elapsed` samples ago."""
        view, streams = self._view, self._view.streams
        old, new = excerpt.alignment, winner.alignment
        weights = winner.weights if self.takes_fit else None
        is_new = winner.claim.name == "response" and not (view.locked and view.frame.is_deep)
        if (delays != view.delays).any():  # the method takes any move for new weights
            view.move_window(delays)
        if new.clock_offset != old.clock_offset:
            streams.set_clock(new.clock_offset)
            if weights:
                streams.lengthen_delay((new.clock_offset - old.clock_offset) * elapsed)
        if new.carrier_offset != old.carrier_offset:
            streams.set_carrier(new.carrier_offset, winner.spread, winner.is_steady)
            streams.set_receiver(new.receiver_image, new.receiver_dc)
            phasor = cmath.rect(1, 2 * math.pi * new.carrier_offset * elapsed)
            weights = weights and weights.scaled(phasor)
            if weights and elapsed > excerpt.size:  # the phase cannot be foretold so far ahead
                weights = refit(view, weights)[0]
            if not weights:  # the old ones hold at most but for a gain
                view.replace(refit(view, view.good_weights() or view.weights())[0])
            is_new = True
        if weights:
            view.replace(weights)
        if is_new and weights and winner.misalignment:
            # A large step would spoil the fit: under a chirp it unlearns every other frequency.
            share = delays.size * view.taps / excerpt.size if self._problem.is_short else 1
            view.method.channel_changed(share * winner.misalignment)
        elif is_new:
            view.channel_changed()

    def _count_move(self, excerpt: Excerpt) -> None:
        """Taps that are too few for a room go from path to path, as each sound favours another."""
        rate, taps = self.sample_rate or math.inf, self._view.taps
        may_be_room = rate <= AUDIO_RATE and not self._problem.iq and taps < ROOM_MS * rate / 1000
        is_poor = may_be_room and excerpt.residual > POOR
        self.believe(poor_moves=self.beliefs.poor_moves + 1 if is_poor else 0)
        if self.beliefs.poor_moves == WANDERING:
            message = (
                f"the response seems to outlast the {taps} taps ({1000 * taps / rate:.3g} ms), "
                f"which keep moving; for a room, give --taps {ROOM_MS}ms. "
                "Further moves are not reported"
            )
            self.warn_once("outlasts", "unrelated", message)

    def _announce(self, old: Alignment, winner: Hypothesis) -> None:
        new, offset = winner.alignment, winner.alignment.carrier_offset
        if not are_alike(offset, old.carrier_offset, 0.005):
            found = (
                f"a carrier offset of {self._hertz(offset)}" if offset else "no carrier offset now"
            )
            self._report("offset", f"found {found}", carrier_offset=offset)
        if not are_alike(new.clock_offset, old.clock_offset, 0.05):
            ppm = new.clock_offset * 1e6
            self._report("offset", f"found a clock offset of {ppm:+.1f} ppm", clock_offset_ppm=ppm)
        if "outlasts" in self.beliefs.told:
            return
        for r, shift in enumerate((new.delays - old.delays).tolist()):
            if winner.lag is not None and r == winner.reference:
                self.announce_response(winner.lag, r)
            elif shift:
                self._announce_move(winner, r, shift)

    def _announce_move(self, winner: Hypothesis, r: int, shift: int) -> None:
        cause, delay = winner.claim.name, int(self._view.delays[r])
        now = f"the taps now start at lag {delay}"
        if cause == "slip":
            message = f"the streams slipped by {shift:+d} samples; {now}"
        elif cause == "repetition":
            message = f"the reference repeats every {abs(shift)} samples; {now}"
        elif winner.lag is not None:  # it goes with another reference's response
            message = now
        else:
            message = f"moved the taps over the response; they now start at lag {delay}"
            lag = delay + int(np.argmax((winner.weights or self._view.weights()).energy[r]))
            if lag < 0 and self._mark_told("negative"):
                self._report("delay", message + _NEGATIVE, delay=delay, lag=lag, reference=r)
                return
        self._report("delay", message, delay=delay, reference=r)

    def announce_response(self, lag: int, r: int) -> None:
        delay = int(self._view.delays[r])
        message = f"found the response at lag {lag}; the taps start at lag {delay}"
        if lag < 0:
            self._mark_told("negative")
            message += _NEGATIVE
        self._report("delay", message, delay=delay, lag=lag, reference=r)
        self.believe(found=True, unrelated=False)

    def warn_once(self, topic: str, kind: str, message: str, **details: int) -> None:
        if self._mark_told(topic):
            self._report(kind, message, **details)

    def _mark_told(self, topic: str) -> bool:
        """True the first time."""
        if is_new := topic not in self.beliefs.told:
            self.believe(told=self.beliefs.told + topic)
        return is_new

    def report_limit(self) -> None:
        delays, streams = self._view.delays, self._view.streams
        delay = int(delays.max() if streams.clock_offset > 0 else delays.min())
        remedy = "raise max_delay" if streams.clock_offset > 0 else "delay the desired signal"
        message = (
            f"the clock offset has walked the delay to its limit of {delay:,} samples, "
            f"and the echo will now leave the taps; restart the streams, or {remedy}"
        )
        self._report("offset", message, delay=delay)

    def _is_out_of_range(self, old: Alignment, new: Alignment) -> bool:
        if (
            old.carrier_offset != new.carrier_offset
            and abs(new.carrier_offset) > 1.1 * CARRIER_RANGE
        ):
            kind, size = "carrier", self._hertz(new.carrier_offset)
            limit = f"±{CARRIER_RANGE:.0%} of the rate"
        elif old.clock_offset != new.clock_offset and abs(new.clock_offset) > 1.1 * CLOCK_RANGE:
            kind, size = "clock", f"{new.clock_offset * 1e6:+.0f} ppm"
            limit = f"±{CLOCK_RANGE * 1e6:.0f} ppm"
        else:
            return False
        message = (
            f"the {kind} offset seems to be {size}, beyond the {limit} that auto follows; "
            f"check the tuning and the sample rates, or give it as {kind}_offset"
        )
        self.warn_once(kind, "offset", message)
        return True

    def _hertz(self, offset: float) -> str:
        rate = self.sample_rate
        return f"{offset * rate:+.6g} Hz" if rate else f"{offset:+.6g} cycles a sample"


def are_alike(offset: float, other: float, tolerance: float = ALIKE) -> bool:
    """Whether they may be two measurements of the same offset."""
    return abs(offset - other) <= tolerance * abs(other)
