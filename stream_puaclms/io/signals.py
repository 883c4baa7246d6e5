"""From a source's lanes to its one or two signals: channels, swap and skew."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .base import WAIT_SECONDS, Chunk, Source, Tag, tags_within
from .format_check import FormatCheck
from .retunes import cut_at_retunes

MAX_SKEW = 4096
OPTIONS = ("channels", "swap", "skew")


class Block(NamedTuple):
    """Samples of one signal, or of the reference and the desired signal."""

    signals: tuple[np.ndarray, ...]
    offset: int | None
    tags: Sequence[Tag]
    lost: int

    @property
    def size(self) -> int:
        return self.signals[0].size

    def split(self, count: int) -> tuple["Block", "Block | None"]:
        """The first `count` samples, and the rest if there is any."""
        if count >= self.size:
            return self, None
        later = None if self.offset is None else self.offset + count
        tags = (
            tags_within(self.tags, self.offset or 0, count),
            tags_within(self.tags, later or 0, self.size),
        )
        first = Block(
            tuple(signal[:count] for signal in self.signals), self.offset, tags[0], self.lost
        )
        return first, Block(tuple(signal[count:] for signal in self.signals), later, tags[1], 0)


def _choose_lanes(source: Source, count: int) -> list[int]:
    """The lanes of `count` signals: one each if they are real, else I and Q."""
    spec, width = source.spec, 1 + source.complex_channels
    available = source.lanes // width
    channels = spec.channels() or list(source.default_channels or range(available))
    if max(channels) >= available:
        raise spec.error(f"there is no channel {max(channels) + 1}; it has {available}")
    lanes = [channel * width + part for channel in channels for part in range(width)]
    if len(lanes) != 2 * count and (source.complex_channels or len(lanes) != count):
        needed = (
            str(count) if source.complex_channels else f"{count} (mono) or {2 * count} (I and Q)"
        )
        job = "one signal" if count == 1 else "a pair of reference and desired"
        example = (
            f"; pick them as in ,channels=1{f'-{2 * count // width}' if 2 * count > width else ''}"
        )
        raise spec.error(
            f"{job} takes {needed} channels, not {len(channels)}{example * (available > count)}"
        )
    return lanes


class Signals:
    def __init__(self, source: Source, count: int) -> None:
        self.source, spec = source, source.spec
        lanes = _choose_lanes(source, count)
        self._real = len(lanes) == count
        self._skew = spec.integer("skew", 0, -MAX_SKEW, MAX_SKEW)
        if self._real and (self._skew or "swap" in spec.options):
            raise spec.error(",swap and ,skew need I and Q, but the signal is mono")
        if "swap" in spec.options:
            lanes = [lanes[i ^ 1] for i in range(len(lanes))]
        self._lanes = None if lanes == list(range(source.lanes)) else lanes
        self._early = np.zeros((abs(self._skew), count), np.float32)
        self.format_check, self._warned = FormatCheck(), False
        self._pieces: deque[Chunk] = deque()

    @property
    def real(self) -> bool:
        return self._real

    def read(self, wait: float = WAIT_SECONDS) -> Block | None:
        """The source's `info.frequency` is then that of the whole block."""
        chunk = self._next_chunk(wait)
        if chunk is None:
            return None
        self.format_check.look_at(chunk.lanes)
        if self.format_check.fails and not self._warned:
            self._warned = True
            self.source.report(
                "warning",
                f"{self.source.spec.name}: its values are absurdly large or small, as when "
                "integers are read as floats; check the sample format (,format=cs16, cs8 or cu8)",
            )
        return self._block(chunk)

    def _next_chunk(self, wait: float) -> Chunk | None:
        info = self.source.info
        if not self._pieces:
            before = info.frequency
            if (chunk := self.source.read(wait)) is None:
                return None
            self._pieces.extend(cut_at_retunes(chunk, before) if chunk.tags else [chunk])
        chunk = self._pieces.popleft()
        if chunk.frequency is not None or self._pieces:
            info.frequency = chunk.frequency
        return chunk

    def _block(self, chunk: Chunk) -> Block:
        lanes = chunk.lanes if self._lanes is None else chunk.lanes.take(self._lanes, axis=1)
        if self._skew:  # Q is that many samples late, so I waits; if negative, the reverse
            lanes, early = lanes.copy(), slice(int(self._skew < 0), None, 2)
            joined = np.concatenate([self._early, lanes[:, early]])
            lanes[:, early], self._early = joined[: len(lanes)], joined[len(lanes) :]
        columns = lanes if self._real else lanes.view(np.complex64)
        signals = (columns[:, 0],) if columns.shape[1] == 1 else (columns[:, 0], columns[:, 1])
        return Block(signals, chunk.offset, chunk.tags, chunk.lost)
