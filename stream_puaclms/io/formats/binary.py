"""Files whose samples are stored one after another, which is what most formats come down to."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from ..._errors import InputError, StreamError
from ..base import FILE_CHUNK, WAIT_SECONDS, Chunk, Info, Report, Sink, Source, Tag
from ..spec import MAX_CHANNELS, Spec
from .encoding import Format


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
                f",{rest} is not an option; a file takes ,format= ,channels= ,swap and ,skew="
            )
        self._files: list[IO] = []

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
        self, file: IO[bytes], form: Format, channels: int, extents: list[tuple[int, int]]
    ) -> None:
        """Samples lie in these (start, size) stretches of bytes."""
        self.set_channels(channels, form.complex)
        frame = self.lanes * form.lane_bytes
        self.length = sum(size // frame for _, size in extents)
        if spare := sum(size % frame for _, size in extents):
            self.warn(f"it is cut in the middle of a sample; {spare} bytes were left out")
        self._chunks = self._decode(file, form, frame, extents)

    def _decode(
        self, file: IO[bytes], form: Format, frame: int, extents: list[tuple[int, int]]
    ) -> Iterator[np.ndarray]:
        for start, size in extents:
            file.seek(start)
            for left in range(size // frame, 0, -FILE_CHUNK):
                data = file.read(wanted := min(left, FILE_CHUNK) * frame)
                if len(data) < wanted:
                    raise StreamError(f"{self.spec.name}: the file got shorter while it was read")
                yield form.decode(data, self.lanes)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk:
        if (lanes := next(self._chunks, None)) is None:
            raise EOFError
        return Chunk(lanes)

    def close(self) -> None:
        for file in self._files:
            file.close()


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def check_writable(path: Path, name: str) -> None:
    """Say now, and without touching it, why a file could not be written later."""
    if path.is_dir():
        raise InputError(f"{name}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{name}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{name}: no permission to write there")


class Encoder:
    """Encodes a sink's samples, and says once if they clip."""

    def __init__(self, sink: Sink, form: Format) -> None:
        if not form.complex and not sink.info.real:
            raise sink.spec.error("the format is real, but the signal is complex; use cf32")
        self.sample_bytes = form.lane_bytes * (1 + form.complex)
        self._sink, self._form, self._warned = sink, form, False

    def __call__(self, samples: np.ndarray) -> bytes:
        data, clipped = self._form.encode(samples)
        if clipped and not self._warned:
            self._warned = True
            self._sink.report(
                "warning", f"{self._sink.spec.name}: samples beyond ±1 were clipped; use cf32"
            )
        return data


class FileSink(Sink):
    """A header, then samples. Whatever happens, the file ends on a whole sample."""

    def __init__(self, spec: Spec, info: Info, report: Report, form: Format, path: Path) -> None:
        super().__init__(spec, info, report)
        check_writable(path, spec.name)
        self.paths, self._encode = [path], Encoder(self, form)
        self._file: IO[bytes] | None = None

    def header(self, count: int) -> bytes:
        """Of the same length for any count of samples."""
        return b""

    def start(self) -> None:
        self._file = self.paths[0].open("wb", buffering=0)
        self._put(self.header(0))

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        self._put(self._encode(samples))
        return samples.size

    def _put(self, data: bytes) -> None:
        assert self._file
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise StreamError(
                f"{self.spec.name}: cannot write: {error.strerror}; what was written is readable"
            ) from error

    def close(self) -> None:
        if self._file is None:
            return
        with self._file as file, suppress(OSError):  # a device, such as /dev/null, cannot be cut
            start, size = len(self.header(0)), self._encode.sample_bytes
            count = max(0, file.tell() - start) // size
            file.truncate(start + count * size)
            file.seek(0)
            file.write(self.header(count))
