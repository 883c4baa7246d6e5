"""From a source's lanes to its signals: channels, real or I/Q, swap and skew."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .base import WAIT_SECONDS, Chunk, Source, Tag, tags_within
from .format_check import FormatCheck
from .retunes import cut_at_retunes
from .spec import Spec

MAX_SKEW = 4096
OPTIONS = ("channels", "real", "iq", "swap", "skew")


class Block(NamedTuple):
    """Samples in one role, or of the reference and the desired signal.

    A role with several signals has them as [sample, signal].
    """

    signals: tuple[np.ndarray, ...]
    offset: int | None
    tags: Sequence[Tag]
    lost: int

    @property
    def size(self) -> int:
        return len(self.signals[0])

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


def _choose_lanes(source: Source) -> list[int]:
    spec, width = source.spec, 1 + source.complex_channels
    available = source.lanes // width
    channels = spec.channels() or list(source.default_channels or range(available))
    if max(channels) >= available:
        raise spec.error(f"there is no channel {max(channels) + 1}; it has {available}")
    return [channel * width + part for channel in channels for part in range(width)]


def _are_real(source: Source, lanes: int, roles: int) -> bool:
    """Whether each lane is a signal. Unless an option says, each role has one signal."""
    spec = source.spec
    if "real" in spec.options and "iq" in spec.options:
        raise spec.error("give only one of ,real and ,iq")
    if "iq" in spec.options and lanes % 2:
        raise spec.error(
            f",iq takes pairs of channels, not {lanes}; pick them as in ,channels=1-2, or use ,real"
        )
    if spec.several:
        return "real" in spec.options
    if lanes == 2 * roles or (lanes == roles and not source.complex_channels):
        return lanes == roles
    width = 1 + source.complex_channels
    needed = str(roles) if source.complex_channels else f"{roles} (mono) or {2 * roles} (I and Q)"
    job = "one signal" if roles == 1 else "a pair of reference and desired"
    problem = f"{job} takes {needed} channels, not {lanes // width}"
    if source.lanes // width > roles:
        last = 2 * roles // width
        problem += "; pick them as in ,channels=1" + (f"-{last}" if last > 1 else "")
    if lanes // width > roles:
        option = ",iq" if source.complex_channels else ",real" if lanes % 2 else ",real or ,iq"
        problem += f", or add {option} for several signals"
    raise spec.error(problem)


def _count_references(spec: Spec, signals: int) -> int:
    """In a stream that holds both roles, the references come first."""
    if signals < 2:
        raise spec.error("it holds one signal, but --input takes a reference and a desired signal")
    if signals > 2 and "references" not in spec.options:
        raise spec.error(
            f"it holds {signals} signals; say how many of the first are references, "
            f"as in ,references={signals // 2}"
        )
    return spec.integer("references", 1, 1, signals - 1)


class Signals:
    """`roles` is 2 if the source holds both the references and the desired signals, and else 1."""

    def __init__(self, source: Source, roles: int) -> None:
        self.source, spec = source, source.spec
        lanes = _choose_lanes(source)
        self._real = _are_real(source, len(lanes), roles)
        total = len(lanes) if self._real else len(lanes) // 2
        first = total if roles == 1 else _count_references(spec, total)
        self.counts = [first, total - first][:roles]  # of signals, in each role
        self._columns: list[int | slice] = [
            start if count == 1 else slice(start, start + count)
            for start, count in zip((0, first), self.counts, strict=False)
        ]
        self._skew = spec.integer("skew", 0, -MAX_SKEW, MAX_SKEW)
        if self._real and (self._skew or "swap" in spec.options):
            raise spec.error(",swap and ,skew need I and Q, but the signal is mono")
        if "swap" in spec.options:
            lanes = [lanes[i ^ 1] for i in range(len(lanes))]
        self._lanes = None if lanes == list(range(source.lanes)) else lanes
        self._early = np.zeros((abs(self._skew), total), np.float32)
        self.format_check, self._warned = FormatCheck(), False
        self._pieces: deque[Chunk] = deque()

    @property
    def real(self) -> bool:
        return self._real

    @property
    def may_be_stereo(self) -> bool:
        """Whether two channels are taken as I and Q only because there are two."""
        source = self.source
        said = not {"iq", "swap", "skew"}.isdisjoint(source.spec.options)
        return not (self._real or said or source.complex_channels or source.names_iq)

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
        signals = tuple([columns[:, chosen] for chosen in self._columns])
        return Block(signals, chunk.offset, chunk.tags, chunk.lost)
