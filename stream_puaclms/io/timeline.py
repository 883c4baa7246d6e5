"""A stream whose offsets also count the samples that its radio lost.

An overflow then looks like any other gap, to the pairing and to the outputs.
"""

from .base import WAIT_SECONDS, Tag
from .radio_clock import RadioClock, Stamp, describe_step
from .signals import Block, Signals
from .transports import tags

_TUNING = b"rx_rate", b"rx_freq"


def _shifted(block: Block, count: int) -> Block:
    if not count:
        return block
    assert block.offset is not None
    moved = [Tag(tag.offset + count, tag.encoded) for tag in block.tags]
    return block._replace(offset=block.offset + count, tags=moved)


class Timeline:
    """Blocks end before each tag of the radio's, so the clock holds for the whole of the last one.

    `sample_rate` serves until an `rx_rate` tag comes. An untagged stream passes as it is.
    """

    def __init__(self, stream: Signals, sample_rate: float | None) -> None:
        self._stream, self._given_rate = stream, sample_rate
        self._rest: Block | None = None
        self._next = 0  # the sender's offset that should come next
        self._unseen = range(0)  # the sender's offsets that last failed to arrive
        self._restart()

    def _restart(self) -> None:
        self._clock = RadioClock()
        self._previous: Stamp | None = None  # the stamp before the clock's latest
        self._tuning: dict[bytes, bytes] = {}  # the latest tags, by key

    def read(self, wait: float = WAIT_SECONDS) -> Block | None:
        block, self._rest = self._rest or self._stream.read(wait), None
        if block is None or block.offset is None:
            return block
        start = block.offset
        if start < self._next:
            self._restart()
        if start != self._next:
            self._unseen = range(self._next, start)
        if marks := [tag for tag in block.tags if tags.key(tag) in (b"rx_time", *_TUNING)]:
            later = [tag.offset - start for tag in marks if tag.offset > start]
            block, self._rest = block.split(min(later, default=block.size))
            self._heed(start, [tag for tag in marks if tag.offset == start])
        self._next = start + block.size
        return _shifted(block, self._clock.lost)

    def _heed(self, offset: int, marks: list[Tag]) -> None:
        stamp, rate = None, None if self._clock.rate else self._given_rate
        for tag in marks:
            if (key := tags.key(tag)) in _TUNING:
                self._tuning[key] = tag.encoded
            rate = tags.number(tag, b"rx_rate") or rate
            stamp = tags.stamp(tag) or stamp
        if stamp:
            self._previous = self._clock.latest
        self._clock = self._clock.told(offset, stamp, rate)
        if step := self._clock.step_seconds:
            source = self._stream.source
            source.report("warning", f"{source.spec.name}: {describe_step(step)}")

    def learn_from(self, other: "Timeline", block: Block) -> Block:
        """Count a loss that only the other channel of the same radio could measure.

        This stream may have joined after the first stamp, or lost the message that held one.
        `block` is what is left of the last one read, and is returned at its true place.
        """
        own, theirs = self._clock, other._clock
        if not (own.latest and theirs.latest) or theirs.lost < own.lost:
            return block
        missed_it = own.latest == other._previous and theirs.latest.offset in self._unseen
        if missed_it or (own.latest == theirs.latest and theirs.lost > own.lost):
            self._clock = theirs
        return _shifted(block, self._clock.lost - own.lost)

    def stamped(self, block: Block) -> Block:
        """For a part of the last block that follows a gap: with the radio's tags at its start.

        GNU Radio ignores the offsets of messages, so only these tags show it the gap.
        """
        if block.offset is None:
            return block
        if not (stamp := self._clock.time_of(block.offset - self._clock.lost)):
            return block
        present = {tags.key(tag) for tag in block.tags if tag.offset == block.offset}
        wanted = {b"rx_time": tags.encode_time(stamp), **self._tuning}
        added = [Tag(block.offset, wanted[key]) for key in wanted if key not in present]
        return block._replace(tags=[*added, *block.tags])
