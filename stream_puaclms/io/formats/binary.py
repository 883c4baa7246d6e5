"""Files whose samples are stored one after another, which is what most formats come down to."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..._errors import StreamError
from ..base import FILE_CHUNK, WAIT_SECONDS, Chunk, Report, Source
from ..spec import MAX_CHANNELS, Spec
from .encoding import Format


class Extent(NamedTuple):
    """A stretch of a file that holds samples, in bytes."""

    start: int
    size: int
    lost: int = 0  # samples that the recorder missed just before
    frequency: float | None = None  # the centre from here on, in a file that can change it


class FileSource(Source):
    """Subclasses set `_chunks` to an iterator of lanes."""

    _chunks: Iterator[np.ndarray]

    def __init__(self, spec: Spec, report: Report) -> None:
        super().__init__(spec, report)
        self.path = Path(spec.address)
        self.paths = [self.path]
        name, comma, rest = spec.address.rpartition(",")
        if comma and not self.path.exists() and Path(name).is_file():
            raise spec.error(
                f",{rest} is not an option; a file takes ,format= ,channels= ,real ,iq ,swap "
                ",skew= and ,loop"
            )
        self._files: list[IO] = []
        self._lost = 0
        self._frequency: float | None = None

    def open(self, path: Path) -> IO[bytes]:
        self._files.append(file := path.open("rb"))
        return file

    def warn(self, problem: str) -> None:
        self.report("warning", f"{self.spec.name}: {problem}")

    def set_channels(self, channels: int, is_complex: bool) -> None:
        if not 0 < channels <= MAX_CHANNELS:
            raise self.spec.error(
                f"it has {channels} channels; from 1 to {MAX_CHANNELS} can be read"
            )
        self.lanes, self.complex_channels = channels * (1 + is_complex), is_complex

    def lay_out(
        self, file: IO[bytes], form: Format, channels: int, extents: Callable[[], Iterable[Extent]]
    ) -> None:
        """`extents` is asked twice, because there may be too many to keep."""
        self.set_channels(channels, form.complex)
        frame, spare = self.lanes * form.lane_bytes, 0
        self.length = 0
        for extent in extents():
            self.length += extent.lost + extent.size // frame
            spare += extent.size % frame
        if spare:
            self.warn(f"it is cut in the middle of a sample; {spare} bytes were left out")
        self._chunks = self._decode(file, form, frame, extents())

    def _decode(
        self, file: IO[bytes], form: Format, frame: int, extents: Iterable[Extent]
    ) -> Iterator[np.ndarray]:
        for start, size, lost, frequency in extents:
            self._lost += lost
            if frequency is not None:
                self._frequency = frequency
            file.seek(start)
            for left in range(size // frame, 0, -FILE_CHUNK):
                data = file.read(wanted := min(left, FILE_CHUNK) * frame)
                if len(data) < wanted:
                    raise StreamError(f"{self.spec.name}: the file got shorter while it was read")
                yield form.decode(data, self.lanes)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk:
        if (lanes := next(self._chunks, None)) is None:
            raise EOFError
        lost, self._lost = self._lost, 0
        return Chunk(lanes, lost=lost, frequency=self._frequency)

    def close(self) -> None:
        for file in self._files:
            file.close()


def side_by_side(file: IO[bytes], form: Format, starts: range, length: int) -> Iterator[np.ndarray]:
    """The lanes of channels that are stored one after another, from these bytes."""
    lanes = 1 + form.complex
    step = lanes * form.lane_bytes
    for first in range(0, length, FILE_CHUNK):
        parts = []
        for start in starts:
            file.seek(start + first * step)
            parts.append(form.decode(file.read(min(FILE_CHUNK, length - first) * step), lanes))
        yield np.hstack(parts)


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size
