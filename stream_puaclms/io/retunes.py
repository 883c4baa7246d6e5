"""Cutting a tagged chunk where its centre frequency changes, so that each piece has one."""

from collections.abc import Iterator

from .base import Chunk, Tag
from .transports.tags import number


def cut_at_retunes(chunk: Chunk, frequency: float | None) -> Iterator[Chunk]:
    """`frequency` is the one before the chunk. A stray tag counts for the nearest sample."""
    first, size = chunk.offset or 0, len(chunk.lanes)

    def place(tag: Tag) -> int:
        return min(max(tag.offset - first, 0), size - 1)

    def piece(start: int, end: int, tags: list[Tag]) -> Chunk:
        whole = chunk._replace(offset=first + start, lost=0) if start else chunk
        return whole._replace(lanes=chunk.lanes[start:end], tags=tags, frequency=frequency)

    start = 0
    held: list[Tag] = []
    for tag in sorted(chunk.tags, key=place):
        if (tuned := number(tag, b"rx_freq")) is not None and tuned != frequency:
            if (end := place(tag)) > start:
                yield piece(start, end, [each for each in held if place(each) < end])
                start, held = end, [each for each in held if place(each) == end]
            frequency = tuned
        held.append(tag)
    yield piece(start, size, held)
