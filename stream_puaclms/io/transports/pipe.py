"""Standard input and output, and named pipes. A thread takes the blocking calls."""

import os
import queue
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._errors import StreamError
from ..._threads import finishes, in_background
from ..base import WAIT_SECONDS, Chunk, Info, Report, Sink, Source, Tag
from ..formats import encoding
from ..formats.raw import format_of
from ..formats.writing import Encoder
from ..spec import MAX_CHANNELS, Spec

_QUEUED = 8
_BINARY = getattr(os, "O_BINARY", 0)


class PipeSource(Source):
    live = True

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        if spec.kind == "-" and os.isatty(0):
            raise spec.error("standard input is a terminal; pipe samples into it")
        self._form = format_of(spec, encoding.single(real=False))
        self.complex_channels = self._form.complex
        self.lanes = spec.integer("vlen", signals, 1, MAX_CHANNELS) * (1 + self._form.complex)
        self._queue: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED)
        self._rest = b""
        self.paths = [Path("/dev/stdin")] if spec.kind == "-" else []

    def start(self) -> None:
        in_background(self._pump)

    def _pump(self) -> None:
        try:
            descriptor = (
                0 if self.spec.kind == "-" else os.open(self.spec.address, os.O_RDONLY | _BINARY)
            )
            while data := os.read(descriptor, 1 << 18):
                self._queue.put(data)
            self._queue.put(b"")
        except OSError as error:
            self._queue.put(error)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        try:
            data = self._queue.get(timeout=wait)
        except queue.Empty:
            return None
        if isinstance(data, OSError):
            raise StreamError(f"{self.spec.name}: cannot read: {data.strerror}")
        if not data:
            self._queue.put(b"")
            if self._rest:
                self.report(
                    "warning",
                    f"{self.spec.name}: it is cut in the middle of a sample; "
                    f"{len(self._rest)} bytes were left out",
                )
            self._rest = b""
            raise EOFError
        data = self._rest + data
        whole = len(data) - len(data) % (self.lanes * self._form.lane_bytes)
        self._rest = data[whole:]
        return Chunk(self._form.decode(data[:whole], self.lanes)) if whole else None


class PipeSink(Sink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        if spec.kind == "-" and os.isatty(1):
            raise spec.error("standard output is a terminal; pipe or redirect the samples")
        self._encode = Encoder(self, format_of(spec, encoding.single(real=False)))
        self._queue: queue.Queue[bytes] = queue.Queue(_QUEUED)
        self._ended = False
        self.paths = [Path("/dev/stdout")] if spec.kind == "-" else []

    def start(self) -> None:
        self._writer = in_background(self._pump)

    def _pump(self) -> None:
        descriptor = (
            1 if self.spec.kind == "-" else os.open(self.spec.address, os.O_WRONLY | _BINARY)
        )
        while rest := memoryview(self._queue.get()):
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        if descriptor != 1:
            os.close(descriptor)

    def _offer(self, data: bytes) -> bool:
        self._check()
        try:
            self._queue.put(data, timeout=WAIT_SECONDS)
        except queue.Full:
            return False
        return True

    def _check(self) -> None:
        if self._writer.done() and isinstance(error := self._writer.exception(), OSError):
            name = "standard output" if self.spec.kind == "-" else self.spec.name
            raise StreamError(f"{name}: cannot write: {error.strerror}")

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        return samples.size if self._offer(self._encode(samples)) else 0

    def drain(self) -> bool:
        self._ended = self._ended or self._offer(b"")
        done = self._ended and finishes(self._writer, WAIT_SECONDS)
        self._check()
        return done

    def held(self, longest: int) -> int:
        return (self._queue.qsize() + 1) * longest  # one is being written
