"""The reference and the desired signal, side by side.

A block's offset is on the desired stream's timeline, and its `lost` counts the pairs that could not
be made just before it.
"""

import math
from abc import ABC, abstractmethod

from .._errors import InputError
from ..core.arrays import MOST_SIGNALS
from .base import Info, Report, Source
from .signals import Block, Signals
from .timeline import Timeline


def check_count(count: int, role: str) -> int:
    if count > MOST_SIGNALS:
        raise InputError(
            f"there are {count} {role}, and the limit is {MOST_SIGNALS}; "
            f"pick some, as in ,channels=1-{MOST_SIGNALS}"
        )
    return count


def same_rate(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6)


class Pairs(ABC):
    waiting_for: str | None = None  # the stream that the last read waited for in vain

    def __init__(
        self, streams: list[Signals], counts: list[int], sample_rate: float | None, report: Report
    ) -> None:
        """`counts` are of the references and of the desired signals."""
        self.sources: list[Source] = [stream.source for stream in streams]
        self.live = any(source.live for source in self.sources)
        self.info = Info(
            real=all(stream.real for stream in streams),
            references=check_count(counts[0], "references"),
            channels=check_count(counts[1], "desired signals"),
        )
        self._given_rate, self._report = sample_rate, report
        self._next: int | None = None  # the offset that should come next
        self._streams = streams
        self._learn()
        self._check_inferred_rates()

    @property
    def length(self) -> int | None:
        return self.sources[0].length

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

    def _stated_rates(self) -> dict[str, float]:
        return {s.spec.name: s.info.sample_rate for s in self.sources if s.info.sample_rate}

    def _learn(self) -> None:
        """Take the rate and the frequency from the sources, the desired one first."""
        rates = self._stated_rates()
        if self._given_rate and not any(source.tagged for source in self.sources):
            rates["--sample-rate"] = self._given_rate
        if rates and not same_rate(min(rates.values()), max(rates.values())):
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
        super().__init__([stream], stream.counts, sample_rate, report)
        self._timeline = Timeline(stream, sample_rate)

    def read(self) -> Block | None:
        if (block := self._timeline.read()) is None:
            self.waiting_for = "input"
            return None
        if block.tags:
            self._learn()
        self.info.message_size = self.sources[0].info.message_size
        return self._numbered(block, self._timeline)
