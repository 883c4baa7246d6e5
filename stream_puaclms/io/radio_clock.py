"""Finding a radio's overflows from its time stamps.

GNU Radio's USRP Source numbers the samples that it delivers, so its offsets run on through an
overflow. It marks the next sample with an `rx_time` tag, as it also does at the start and after a
retune. Between two stamps,

    lost = (time₂ − time₁) · rate − (offset₂ − offset₁)
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

LONGEST_GAP_SECONDS = 60.0  # a longer step is a clock that was set
MOST_LOST = 2**53  # in all; beyond it a float no longer counts single samples


class Stamp(NamedTuple):
    """The time of one sample. It has two parts, since one float is too coarse for a date."""

    offset: int
    seconds: int
    fraction: float

    def lost_since(self, earlier: "Stamp", rate: float) -> float:
        elapsed = self.seconds - earlier.seconds + (self.fraction - earlier.fraction)
        return elapsed * rate - (self.offset - earlier.offset)

    def at(self, offset: int, rate: float, lost: int) -> "Stamp":
        """The stamp of another sample, with this many lost in between."""
        whole, rest = divmod(offset - self.offset + lost, rate)
        carry, fraction = divmod(self.fraction + rest / rate, 1)
        return Stamp(offset, self.seconds + int(whole + carry), fraction)


@dataclass(frozen=True)
class RadioClock:
    """What the tags so far say. Losses are measured from an anchor, so rounding does not add up."""

    rate: float | None = None
    lost: int = 0  # since the stream began
    latest: Stamp | None = None
    step_seconds: float = 0.0  # by which the latest stamp shows the clock to have been set
    _anchor: Stamp | None = None
    _lost_at_anchor: int = 0

    def time_of(self, offset: int) -> Stamp | None:
        """For a sample at or after the latest stamp."""
        if not self._anchor or not self.rate:
            return None
        return self._anchor.at(offset, self.rate, self.lost - self._lost_at_anchor)

    def told(self, offset: int, stamp: Stamp | None, rate: float | None) -> "RadioClock":
        """The clock after one sample's tags. A new rate holds from that sample on."""
        rate = rate if rate and 1 <= rate < 1e12 else None
        clock = replace(self, step_seconds=0.0, rate=self.rate or rate)
        if stamp and math.isfinite(stamp.fraction) and abs(stamp.fraction) < 2**32:
            clock = replace(clock._measured(stamp), latest=stamp)
        if rate and rate != clock.rate:
            clock = replace(clock._anchored(clock.time_of(offset)), rate=rate)
        return clock

    def _anchored(self, stamp: Stamp | None) -> "RadioClock":
        return replace(self, _anchor=stamp, _lost_at_anchor=self.lost)

    def _measured(self, stamp: Stamp) -> "RadioClock":
        if not (self._anchor and self.latest and self.rate):
            return self._anchored(stamp)
        # A File Meta Sink starts a segment at any tag, repeats its last time there, and counts on
        # from that. So a stamp that follows from the last one says nothing.
        repeated = (stamp.seconds, stamp.fraction) == (self.latest.seconds, self.latest.fraction)
        if repeated or abs(stamp.lost_since(self.latest, self.rate)) < 0.5:
            return self
        gap = round(stamp.lost_since(self._anchor, self.rate)) - (self.lost - self._lost_at_anchor)
        if -1 <= gap <= min(LONGEST_GAP_SECONDS * self.rate, MOST_LOST - self.lost):
            return replace(self, lost=self.lost + max(gap, 0))  # -1 is rounding
        return replace(self._anchored(stamp), step_seconds=gap / self.rate)


def describe_step(seconds: float) -> str:
    return (
        f"rx_time stepped by {seconds:+,.6g} seconds, so the radio's clock was set; "
        "a loss at that point cannot be counted"
    )
