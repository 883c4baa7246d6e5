"""`,loop`: a file that repeats without end, as a transmitter's cyclic buffer does."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import cycle

import numpy as np

from .._errors import StreamError
from .base import FILE_CHUNK, WAIT_SECONDS, Chunk, Source

KEPT_BYTES = 32 << 20  # a file with more samples than this is read again for every turn


def _chunks(source: Source) -> Iterator[Chunk]:
    source.start()
    with suppress(EOFError):
        while True:
            if chunk := source.read():
                yield chunk


def _lengthened(turn: list[Chunk]) -> list[Chunk]:
    """A short packet, repeated to fill a chunk, since every chunk costs a round of Python."""
    size = sum(len(chunk.lanes) for chunk in turn)
    unbroken = all(not each.lost and each.frequency == turn[0].frequency for each in turn)
    if size >= FILE_CHUNK or not unbroken:
        return turn
    return [Chunk(np.concatenate([chunk.lanes for chunk in turn] * -(-FILE_CHUNK // size)))]


class LoopedSource(Source):
    """`reopen` gives the file from its start again, without repeating its warnings."""

    endless = True

    def __init__(self, first: Source, reopen: Callable[[], Source]) -> None:
        super().__init__(first.spec, first.report)
        if first.length == 0:
            raise first.spec.error("it is empty, so there is nothing to repeat")
        self.info, self.paths, self.lanes = first.info, first.paths, first.lanes
        self.complex_channels, self.names_iq = first.complex_channels, first.names_iq
        self.default_channels = first.default_channels
        self._file, self._reopen, self._turns = first, reopen, self._repeat()

    def read(self, wait: float = WAIT_SECONDS) -> Chunk:
        if (chunk := next(self._turns, None)) is None:
            raise EOFError
        return chunk

    def close(self) -> None:
        self._file.close()

    def _repeat(self) -> Iterator[Chunk]:
        while True:
            kept, size = [], 0
            with closing(self._file):
                for chunk in _chunks(self._file):
                    if (size := size + chunk.lanes.nbytes) <= KEPT_BYTES:
                        kept.append(chunk)
                    yield chunk
            if not size:
                return
            if size <= KEPT_BYTES:
                yield from cycle(_lengthened(kept))
            self._open_again()

    def _open_again(self) -> None:
        length = self._file.length
        try:
            self._file = self._reopen()
            same = (self._file.length, self._file.lanes) == (length, self.lanes)
        except (OSError, ValueError):
            same = False
        if not same:
            raise StreamError(f"{self.spec.name}: the file was changed or removed while it looped")
