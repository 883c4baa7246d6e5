"""Standard input and output, and named pipes. A thread takes the blocking calls."""

import io
import os
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import StreamError
from ..._threads import finishes, in_background
from ..base import WAIT_SECONDS, Chunk, Info, Report, Sink, Source, Tag
from ..formats import catalogue, encoding, wav
from ..formats.raw import format_of, named_format, raw_channels
from ..formats.writing import Encoder, WholeRate
from ..spec import Spec

HEADER_SECONDS = 2.0  # how long a pipe of no stated format gets to show that it is WAV
_QUEUED = 8
_PIECE = 1 << 18
_BINARY = getattr(os, "O_BINARY", 0)


def _is_wav(spec: Spec) -> bool:
    """Whether the name or the format option asks for WAV, and not for raw samples."""
    named = catalogue.by_name(spec)
    if named not in (catalogue.RAW, catalogue.WAV):
        raise spec.error("a pipe carries only raw samples or WAV; use a file, or add ,format=cf32")
    return named is catalogue.WAV


def _enlarge(descriptor: int) -> None:
    """Linux lets a pipe hold more, so that a fast stream comes in fewer pieces."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        if fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) < _PIECE:
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIECE)


class _Opened(NamedTuple):
    pieces: Iterator[bytes]
    header: wav.Header | None = None
    warning: str | None = None


class PipeSource(Source):
    live = True

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        if spec.kind == "-" and os.isatty(0):
            raise spec.error("standard input is a terminal; pipe samples into it")
        self._queue: queue.Queue[bytes | str | Exception] = queue.Queue(_QUEUED)
        self._rest = b""
        self.paths = [Path("/dev/stdin")] if spec.kind == "-" else []
        self._opening: Future[_Opened] | None = None
        self._header: wav.Header | None = None
        self._wants_wav = "format" in spec.options and _is_wav(spec)
        if self._wants_wav or not ("format" in spec.options or named_format(Path(spec.address))):
            self._opening = in_background(self._open)
            if catalogue.by_name(spec) is catalogue.WAV or finishes(self._opening, HEADER_SECONDS):
                self._header = self._opening.result().header
        if self._header:
            self._form, channels, self.info.sample_rate, self.info.frequency, _ = self._header
        else:
            self._form = format_of(spec, encoding.single("real" in spec.options))
            channels = raw_channels(spec, self._form, signals)
        self.complex_channels = self._form.complex
        self.lanes = channels * (1 + self._form.complex)

    def _open(self) -> _Opened:
        """Wait for the first bytes, and see what they are."""
        spec = self.spec
        descriptor = 0 if spec.kind == "-" else os.open(spec.address, os.O_RDONLY | _BINARY)
        _enlarge(descriptor)
        file = io.BufferedReader(io.FileIO(descriptor, closefd=spec.kind != "-"), _PIECE)
        start = file.peek()[: catalogue.START_BYTES]
        lead = file.read(12) if start[:1] in (b"R", b"B") else b""  # a WAV may come byte by byte
        found = catalogue.by_start(max(start, lead, key=len))
        pieces = chain([lead], iter(lambda: file.read1(_PIECE), b""))
        if "format" in spec.options and not self._wants_wav:
            return _Opened(pieces, warning=catalogue.overruled(found) if found else None)
        if found not in (None, catalogue.WAV):
            raise spec.error(
                f"it is {found.title}, but a pipe carries only raw samples or WAV; use a file"
            )
        if start and (found or self._wants_wav):
            header = wav.read_header(file, spec, lead)
            return _Opened(wav.stream(file, header), header)
        if self._wants_wav:
            raise spec.error("the input ended before its WAV header")
        return _Opened(pieces)

    def start(self) -> None:
        in_background(self._pump)

    def _pump(self) -> None:
        try:
            pieces, header, warning = self._opening.result() if self._opening else self._open()
            if header != self._header:
                raise self.spec.error("it is WAV, but was expected to be raw; add ,format=wav")
            for item in filter(None, chain([warning], pieces)):
                self._queue.put(item)
            self._queue.put(b"")
        except Exception as error:
            self._queue.put(error)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        try:
            data = self._queue.get(timeout=wait)
        except queue.Empty:
            return None
        if isinstance(data, OSError):
            raise StreamError(f"{self.spec.name}: cannot read: {data.strerror}")
        if isinstance(data, Exception):
            raise data
        if isinstance(data, str):
            self.report("warning", f"{self.spec.name}: {data}")
            return None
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
        self._header_due = WholeRate(self) if _is_wav(spec) else None
        raw = encoding.single(real=False)
        self._encode = Encoder(
            self, encoding.single(info.real) if self._header_due else format_of(spec, raw)
        )
        self._queue: queue.Queue[bytes | memoryview] = queue.Queue(_QUEUED)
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

    def _offer(self, data: bytes | memoryview) -> bool:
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
        if rate := self._header_due:  # not earlier, because a tag can bring the rate
            if not self._offer(wav.header(self.info, rate(), None)):
                return 0
            self._header_due = None
            rate.warn_if_made_up()
            wav.warn_of_lost_frequency(self, self.info.frequency)
        return len(samples) if self._offer(self._encode(samples)) else 0

    def drain(self) -> bool:
        self._ended = self._ended or self._offer(b"")
        done = self._ended and finishes(self._writer, WAIT_SECONDS)
        self._check()
        return done

    def held(self, longest: int) -> int:
        return (self._queue.qsize() + 1) * longest  # one is being written
