"""Signals from separate sources, brought onto one time line and to one sample rate."""

import time
from fractions import Fraction
from itertools import permutations

import numpy as np

from .base import WAIT_SECONDS, Report
from .pairing import Pairs, same_rate
from .resampling import MAX_RATIO, Resampler, resampled_length
from .signals import Block, Signals
from .timeline import Timeline

RESTART_SECONDS = 1.0  # how long the other streams get to restart too


class _Side:
    """One of the streams.

    Only a stream that is behind is read, so the others wait in their own queues.
    """

    def __init__(self, name: str, stream: Signals, sample_rate: float | None) -> None:
        self.name, self.source = name, stream.source
        self.timeline = Timeline(stream, sample_rate)
        self._read, self.ratio = self.timeline.read, Fraction(1)
        self.block: Block | None = None
        self.start = 0  # the place of the block, or of the next sample, on the common time line
        self.shift = 0  # from the stream's offsets to the time line
        self.restarted_at: float | None = None
        self.orphans = 0  # samples that were dropped since another stream restarted
        self.begun = False

    @property
    def length(self) -> int | None:
        return self.source.length and resampled_length(self.source.length, self.ratio)

    def resample(self, ratio: Fraction) -> None:
        """Before any sample has been taken."""
        self._read, self.ratio = Resampler(self._read, ratio, self.block).read, ratio
        self.block, self.start, self.begun = None, 0, False

    def fill(self, wait: float) -> bool:
        if self.block is None and (block := self._read(wait)):
            start = self.start + block.lost if block.offset is None else block.offset + self.shift
            if self.begun and start < self.start:
                self.restarted_at = time.monotonic()
            self.block, self.start, self.begun = block, start, True
        return self.block is not None

    def take(self, count: int | None = None) -> Block:
        assert self.block
        taken, self.block = self.block.split(count or self.block.size)
        self.start += taken.size
        return taken

    def learn_from(self, other: "_Side") -> None:
        assert self.block
        before, self.block = self.block, self.timeline.learn_from(other.timeline, self.block)
        self.start += (self.block.offset or 0) - (before.offset or 0)

    def move_to(self, start: int) -> None:
        self.shift += start - self.start
        self.start = start


def _sides(role: str, streams: list[Signals], rate: float | None) -> list[_Side]:
    if len(streams) == 1:
        return [_Side(role, streams[0], rate)]
    return [_Side(f"{role} {n}", stream, rate) for n, stream in enumerate(streams, 1)]


def _joined(blocks: list[Block]) -> np.ndarray:
    if len(blocks) == 1:
        return blocks[0].signals[0]
    return np.column_stack([block.signals[0] for block in blocks])


class SeparateStreams(Pairs):
    """Tagged streams are aligned by their offsets, and others by counting from their starts.

    The first desired stream gives the offsets and the tags. With none, this joins references alone,
    at the given rate.
    """

    def __init__(
        self,
        references: list[Signals],
        desired: list[Signals],
        sample_rate: float | None,
        report: Report,
    ) -> None:
        streams = references + desired
        stated = (stream.source.info.sample_rate for stream in reversed(streams))
        guessed = (stream.source.info.inferred_rate for stream in reversed(streams))
        rate = next(filter(None, [*stated, sample_rate, *guessed]), None)
        self._references = _sides("reference", references, rate)
        self._desired = _sides("desired", desired, rate)
        self._sides = self._references + self._desired
        self._tagged = [side for side in self._sides if side.source.tagged]
        self._channels_of_a_radio = list(permutations(self._tagged, 2))  # as they may be
        self._time: int | None = None  # on the common time line, after the last pair
        self._orphans = 0
        counts = [sum(stream.counts[0] for stream in role) for role in (references, desired)]
        super().__init__(streams, counts, sample_rate, report)
        self._warn_of_lengths()

    @property
    def length(self) -> int | None:
        return min((side.length for side in self._sides if side.length is not None), default=None)

    def _learn(self) -> None:
        if self._time is None:
            self._match_rates()
        super()._learn()

    def _stated_rates(self) -> dict[str, float]:
        return {
            side.source.spec.name: float(Fraction(rate) * side.ratio)
            for side in self._sides
            if (rate := side.source.info.sample_rate)
        }

    def _match_rates(self) -> None:
        """Rates that still differ are refused. A tag may yet overrule the given rate."""
        given = None if self._tagged and self._desired else self._given_rate
        stated = (side.source.info.sample_rate for side in self._desired)
        if not (wanted := next(filter(None, stated), given)):
            return
        for side in self._references:
            own = side.source.info.sample_rate
            differs = own and side.ratio == 1 and not same_rate(own, wanted)
            if own and differs and 1 / MAX_RATIO <= wanted / own <= MAX_RATIO:
                side.resample(Fraction(wanted) / Fraction(own))
                self._channels_of_a_radio = [x for x in self._channels_of_a_radio if side not in x]
                self._report(
                    "warning",
                    f"{side.source.spec.name}: resampling it from {own:,.10g} to the desired "
                    f"signal's {wanted:,.10g} samples a second",
                )

    def read(self, wait: float = WAIT_SECONDS) -> Block | None:
        if not self._fill(wait):
            return None
        sides = self._sides
        if self._tagged and any(x.restarted_at for x in sides) and not self._resynchronise():
            return None
        for side, other in self._channels_of_a_radio:
            side.learn_from(other)
        if self._time is None:
            self._time = self._begin()
        start = max([side.start for side in sides])
        if behind := [side for side in sides if side.start < start]:
            for side in behind:
                side.take(start - side.start)
            return None
        count = min([side.block.size for side in sides if side.block])
        references = [side.take(count) for side in self._references]
        lost, self._time, self._orphans = start - self._time + self._orphans, start + count, 0
        if not self._desired:
            self._next = self._time
            return Block((_joined(references),), start, (), lost)
        desired = [side.take(count) for side in self._desired]
        signals = _joined(references), _joined(desired)
        pairs = Block(signals, desired[0].offset, desired[0].tags, lost)
        return self._numbered(pairs, self._desired[0].timeline, counted=False)

    def _fill(self, wait: float) -> bool:
        """Whether every stream has samples."""
        for side in self._sides:
            if side.block:
                continue
            try:
                if not side.fill(wait):
                    self.waiting_for = side.name
                    return False
            except EOFError:
                self._warn_of_leftovers(side)
                raise
            if side.block and side.block.tags:
                self._learn()
        self.waiting_for = None
        # Before the first pair, a tag's rate can send a block back to be resampled.
        return self._time is not None or all(side.block for side in self._sides)

    def _begin(self) -> int:
        """Untagged streams start where all the tagged ones have. Returns the earliest place."""
        first = max(side.start for side in self._tagged or self._sides)
        for side in self._sides:
            if not side.source.tagged:
                side.move_to(first)
        return min(side.start for side in self._sides)

    def _resynchronise(self) -> bool:
        """A sender restarted its count.

        False while the other streams' old samples are being dropped.
        """
        new = [side for side in self._sides if side.restarted_at]
        old = [side for side in self._sides if not side.restarted_at]
        since = time.monotonic() - min(side.restarted_at or 0 for side in new)
        if (awaited := [side for side in old if side.source.tagged]) and since < RESTART_SECONDS:
            side = min(awaited, key=lambda side: side.start)
            side.orphans += side.take().size
            return False
        # If some did not restart, the counts no longer relate. Then what is here is paired, and
        # alignment finds the rest.
        offset = max(side.start - side.shift for side in new)
        self._time = max((side.start for side in old), default=0)
        for side in new:
            side.move_to(side.start - side.shift + (self._time - offset if old else 0))
        self._report("peer", "a sender restarted its count")
        self._orphans += max(side.orphans for side in self._sides)
        for side in self._sides:
            side.restarted_at, side.orphans = None, 0
        return True

    def _warn_of_lengths(self) -> None:
        known = {side.name: side.length for side in self._sides if side.length is not None}
        if len(set(known.values())) > 1:
            names = {"reference": "the reference", "desired": "the desired signal"}
            (first, length), *others = ((names.get(x, x), n) for x, n in known.items())
            listed = " and ".join(f"{name} {length:,}" for name, length in others)
            self._report(
                "warning",
                f"the lengths differ: {first} has {length:,} samples and {listed}; "
                f"using the first {self.length:,}",
            )

    def _warn_of_leftovers(self, ended: _Side) -> None:
        for other in self._sides:
            told = ended.length is not None and other.length is not None
            if other is ended or told or other.source.endless:
                continue
            try:
                if other.fill(WAIT_SECONDS):
                    self._report(
                        "warning",
                        f"the lengths differ: the {ended.name} stream ended before the "
                        f"{other.name} stream",
                    )
                    return
            except EOFError:
                pass
