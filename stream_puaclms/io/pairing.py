"""The reference and the desired signal, side by side.

A block's offset is on the desired stream's timeline, and its `lost` counts the pairs that could not
be made just before it.
"""

import math
import time
from abc import ABC, abstractmethod

from .._errors import InputError
from .base import Info, Report, Source
from .signals import Block, Signals
from .timeline import Timeline

RESTART_SECONDS = 1.0  # how long the other stream gets to restart too


class Pairs(ABC):
    waiting_for: str | None = None  # the stream that the last read waited for in vain

    def __init__(self, streams: list[Signals], sample_rate: float | None, report: Report) -> None:
        self.sources: list[Source] = [stream.source for stream in streams]
        self.live = any(source.live for source in self.sources)
        self.length = min((s.length for s in self.sources if s.length is not None), default=None)
        self.info = Info(real=all(stream.real for stream in streams))
        self._given_rate, self._report = sample_rate, report
        self._next: int | None = None  # the offset that should come next
        self._streams = streams
        self._learn()
        self._check_inferred_rates()

    @property
    def misread(self) -> bool:
        """Whether a stream seems not to be in the format that it is read as."""
        return any(stream.format_check.fails for stream in self._streams)

    def _check_inferred_rates(self) -> None:
        used = self.info.sample_rate or 0
        for source in self.sources:
            if (own := source.info.inferred_rate) and not math.isclose(own, used, rel_tol=1e-3):
                self._report(
                    "warning",
                    f"{source.spec.name}: its sample rate seems to be {own:,.10g}, "
                    f"but {used:,.10g} is used",
                )

    def _learn(self) -> None:
        """Take the rate and the frequency from the sources, the desired one first."""
        rates = {s.spec.name: s.info.sample_rate for s in self.sources if s.info.sample_rate}
        if self._given_rate and not any(source.tagged for source in self.sources):
            rates["--sample-rate"] = self._given_rate
        if rates and not math.isclose(min(rates.values()), max(rates.values()), rel_tol=1e-6):
            listed = ", ".join(f"{rate:,.10g} for {name}" for name, rate in rates.items())
            if self._next is None:
                raise InputError(f"the sample rates differ: {listed}; resample one of the signals")
            self._report("warning", f"the sample rates differ: {listed}")  # a retune is under way
        stated = next(reversed(rates.values()), self._given_rate)
        inferred = [s.info.inferred_rate for s in self.sources if s.info.inferred_rate]
        self.info.inferred_rate = inferred[-1] if inferred and not stated else None
        self.info.sample_rate = stated or self.info.inferred_rate
        known = [s.info.frequency for s in self.sources if s.info.frequency is not None]
        self.info.frequency = known[-1] if known else None

    @abstractmethod
    def read(self) -> Block | None:
        """Raises EOFError at the end."""

    def _numbered(self, block: Block, timeline: Timeline, counted: bool = True) -> Block:
        """Give the block its offset and its count of lost pairs, and after a gap its time."""
        offset, lost = block.offset, block.lost
        if offset is None:
            offset = (self._next or 0) + lost
        elif self._next is not None and offset != self._next and counted:
            if offset < self._next:
                self._report("peer", "the sender restarted its count")
            lost = offset - self._next if offset > self._next else offset
        if lost:
            block = timeline.stamped(block)
        self._next, self.waiting_for = offset + block.size, None
        return Block(block.signals, offset, block.tags, lost)


class OneStream(Pairs):
    def __init__(self, stream: Signals, sample_rate: float | None, report: Report) -> None:
        super().__init__([stream], sample_rate, report)
        self._timeline = Timeline(stream, sample_rate)

    def read(self) -> Block | None:
        if (block := self._timeline.read()) is None:
            self.waiting_for = "input"
            return None
        if block.tags:
            self._learn()
        self.info.message_size = self.sources[0].info.message_size
        return self._numbered(block, self._timeline)


class _Side:
    """One of two streams.

    Only the stream that is behind is read, so the other waits in its own queue.
    """

    def __init__(self, name: str, timeline: Timeline) -> None:
        self.name, self.timeline = name, timeline
        self.block: Block | None = None
        self.start = 0  # the place of the block, or of the next sample, on the common time line
        self.shift = 0  # from the stream's offsets to the time line
        self.restarted_at: float | None = None
        self.begun = False

    def fill(self) -> bool:
        if self.block is None and (block := self.timeline.read()):
            start = self.start + block.lost if block.offset is None else block.offset + self.shift
            if self.begun and start < self.start:
                self.restarted_at = time.monotonic()
            self.block, self.start, self.begun = block, start, True
        return self.block is not None

    def take(self, count: int) -> Block:
        assert self.block
        taken, self.block = self.block.split(count)
        self.start += taken.size
        return taken

    def learn_from(self, other: "_Side") -> None:
        assert self.block
        before, self.block = self.block, self.timeline.learn_from(other.timeline, self.block)
        self.start += (self.block.offset or 0) - (before.offset or 0)

    def move_to(self, start: int) -> None:
        self.shift += start - self.start
        self.start = start


class TwoStreams(Pairs):
    """Tagged streams are aligned by their offsets, and others by counting from their starts."""

    def __init__(
        self, reference: Signals, desired: Signals, sample_rate: float | None, report: Report
    ) -> None:
        super().__init__([reference, desired], sample_rate, report)
        self._sides = (
            _Side("reference", Timeline(reference, self.info.sample_rate)),
            _Side("desired", Timeline(desired, self.info.sample_rate)),
        )
        self._by_offset = reference.source.tagged and desired.source.tagged
        self._time: int | None = None  # on the common time line, after the last pair
        self._orphans = 0
        lengths = [source.length for source in self.sources]
        if None not in lengths and lengths[0] != lengths[1]:
            report(
                "warning",
                f"the lengths differ: the reference has {lengths[0]:,} samples and the desired "
                f"signal {lengths[1]:,}; using the first {self.length:,}",
            )
        self._may_differ = None in lengths and not any(s.endless for s in self.sources)

    def read(self) -> Block | None:
        reference, desired = self._sides
        for side, other in (self._sides, self._sides[::-1]):
            was_empty = side.block is None
            try:
                if not side.fill():
                    self.waiting_for = side.name
                    return None
            except EOFError:
                self._warn_of_leftovers(side, other)
                raise
            if was_empty and side.block and side.block.tags:
                self._learn()
        self.waiting_for = None
        if (reference.restarted_at or desired.restarted_at) and not self._resynchronise():
            return None
        if self._by_offset:
            reference.learn_from(desired)
            desired.learn_from(reference)
        if self._time is None:
            if not self._by_offset:
                reference.move_to(desired.start)
            self._time = min(reference.start, desired.start)
        if reference.start != desired.start:
            earlier, later = sorted(self._sides, key=lambda side: side.start)
            earlier.take(later.start - earlier.start)
            return None
        assert reference.block and desired.block
        count, lost = (
            min(reference.block.size, desired.block.size),
            desired.start - self._time + self._orphans,
        )
        u, d = reference.take(count), desired.take(count)
        self._time, self._orphans = desired.start, 0
        pairs = Block(u.signals + d.signals, d.offset, d.tags, lost)
        return self._numbered(pairs, desired.timeline, counted=False)

    def _resynchronise(self) -> bool:
        """A sender restarted its count.

        False while the other stream's old samples are being dropped.
        """
        old, new = sorted(self._sides, key=lambda side: side.restarted_at or 0)
        assert new.restarted_at and old.block and new.block
        if self._by_offset and old.restarted_at:
            for side in self._sides:
                side.move_to(side.start - side.shift)
            self._time = 0
        elif self._by_offset and time.monotonic() - new.restarted_at < RESTART_SECONDS:
            self._orphans += old.take(old.block.size).size
            return False
        else:  # the counts no longer relate, so pair what is here and let alignment find the rest
            new.move_to(old.start)
            self._time = old.start
        self._report("peer", "a sender restarted its count")
        old.restarted_at = new.restarted_at = None
        return True

    def _warn_of_leftovers(self, ended: _Side, other: _Side) -> None:
        try:
            if self._may_differ and other.fill():
                self._report(
                    "warning",
                    f"the lengths differ: the {ended.name} stream ended before the {other.name} "
                    "stream",
                )
        except EOFError:
            pass
