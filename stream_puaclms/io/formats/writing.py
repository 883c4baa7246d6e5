"""Writing samples to a file, so that a failure or a kill loses as little as possible.

An old file is replaced only when there is something to put in its place. A run on recordings can
be repeated, so it replaces the file when it succeeds. A live stream cannot, so its first samples
do. Until then the samples go to NAME.partial.
"""

import os
import stat
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from ..._errors import InputError, StreamError
from ..._files import Replacement, replacing
from ..base import Info, Report, Sink, Tag
from ..spec import Spec
from .encoding import Format, single

_USUAL_RATE = 48_000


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
        self.sample_bytes = sink.info.channels * form.lane_bytes * (1 + form.complex)
        self._sink, self._form, self._warned = sink, form, False

    def __call__(self, samples: np.ndarray) -> memoryview:
        data, clipped = self._form.encode(samples)
        if clipped and not self._warned:
            self._warned = True
            self._sink.report(
                "warning", f"{self._sink.spec.name}: samples beyond ±1 were clipped; use cf32"
            )
        return data


class WholeRate:
    """The sample rate, for a header that must hold one as a whole number."""

    def __init__(self, sink: Sink, highest: int = 2**32 - 1) -> None:
        self._sink, self._highest = sink, highest
        rate = sink.info.sample_rate
        if rate != sink.info.inferred_rate and rate and not self._known():
            raise sink.spec.error(f"the format cannot hold a sample rate of {rate:g}; write SigMF")

    def _known(self) -> int:
        rate = self._sink.info.sample_rate or 0
        return round(rate) if 1 <= rate <= self._highest else 0

    def __call__(self) -> int:
        return self._known() or _USUAL_RATE

    def warn_if_made_up(self) -> None:
        if not self._known():
            rate = self._sink.info.sample_rate
            cause = f"cannot be {rate:g} in this format" if rate else "is unknown"
            self._sink.report(
                "warning",
                f"{self._sink.spec.name}: the sample rate {cause}, so it says {_USUAL_RATE:,}; "
                + ("write SigMF" if rate else "give --sample-rate"),
            )


class FileSink(Sink):
    """A header, then samples. After every write the file is whole, and its header is true."""

    live = False  # whether the input is
    one_frequency = False  # whether the format states a centre frequency, and only one

    def __init__(
        self, spec: Spec, info: Info, report: Report, form: Format, paths: Sequence[Path] = ()
    ) -> None:
        super().__init__(spec, info, report)
        self.paths = paths or [Path(spec.address)]  # the samples go to the first
        for path in self.paths:
            check_writable(path, spec.name)
        self.count, self.encode = 0, Encoder(self, form)
        self._files: list[Replacement] = []
        self._had_old = any(path.is_file() for path in self.paths)
        self._committed = self._warned_of_retune = False
        self.frequency = info.frequency  # `info` can be ahead of the samples that are written

    def header(self, count: int) -> bytes:
        """Of the same length for any count of samples."""
        return b""

    def begin(self) -> None:
        """Make a new file readable before it has any samples."""
        put(self.file, self.header(0))

    def append(self, samples: np.ndarray) -> None:
        """Store samples, and count them."""
        start, size = self._header_bytes, self.encode.sample_bytes
        try:
            put(self.file, self.encode(samples))
        finally:
            if self.regular:
                self.count = (self.file.tell() - start) // size
                self.file.seek(start + self.count * size)

    def complete(self) -> None:
        """The last step, for a file that is kept."""

    @property
    def file(self) -> IO[bytes]:
        return self._files[0].file

    def start(self) -> None:
        with self._writing():
            self._create()
            self.regular = stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)  # not /dev/null
            self._header_bytes = len(self.header(0))
            if self._had_old:  # it may be the old file itself, so nothing is written yet
                self.file.seek(self._header_bytes)
            else:
                self.begin()
                self._commit()

    def _create(self) -> None:
        for path in self.paths:
            self._files.append(Replacement(path, buffering=0))
            self._files[-1].check()

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        with self._writing():
            try:
                self.append(samples)
            finally:
                self._update_header()
            if self.live and not self._committed:
                self._commit()
        return len(samples)

    def retune(self, frequency: float) -> None:
        if not (self.one_frequency and self.count and self.frequency is not None):
            self.frequency = frequency
        elif not self._warned_of_retune:
            self._warned_of_retune = True
            self.report(
                "warning",
                f"{self.spec.name}: the centre frequency changes at sample {self.count:,}, "
                "but the format holds only the first; write SigMF",
            )

    def _update_header(self) -> None:
        if self._header_bytes and self.regular:
            put_at(self.file, 0, self.header(self.count))

    def _commit(self) -> None:
        if self.regular:
            self.file.truncate()
        for each in self._files:
            each.check()  # so that of a pair, both files are replaced or neither
        for each in self._files:
            each.commit(reopen=True)
        self._committed = True

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = self._had_old and not self._committed
            left = "the old file is kept" if kept else "what was written is readable"
            raise StreamError(
                f"{self.spec.name}: cannot write: {error.strerror}"
                + f"; {left}" * bool(kept or self.count)
            ) from error

    def finish(self, failed: bool) -> None:
        """Keep the new file or the old one."""
        if not self._files:
            return
        if failed and self._committed and self.count:
            with suppress(OSError):  # the first failure is the one to report
                self._keep()
        elif not failed and (self.count or not self._had_old):
            with self._writing():
                self._keep()
        else:
            self._discard()
            if not failed:
                self.report("warning", f"{self.spec.name}: no samples came; the old file is kept")

    def _keep(self) -> None:
        self.complete()
        self._commit()

    def _discard(self) -> None:
        self.close()
        if self._committed and not self._had_old:
            for path in filter(Path.is_file, self.paths):
                path.resolve().unlink()

    def close(self) -> None:
        for each in self._files:
            each.close()


class ConvertedSink(FileSink):
    """For a format that cannot grow. Raw samples gather in NAME.partial.cf32, or .f32.

    A kill, or a disk too full for the conversion, leaves them there.
    """

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        self._result = Path(spec.address)
        check_writable(self._result, spec.name)
        raw = Path(f"{spec.address}.partial.{'f32' if info.real else 'cf32'}")
        super().__init__(spec, info, report, single(info.real), [raw])
        self.paths, self._had_old = [raw, self._result], self._result.is_file()

    @abstractmethod
    def convert(self, raw: IO[bytes], file: IO[bytes]) -> None: ...

    def _create(self) -> None:
        self._files.append(Replacement(self.paths[0], buffering=0))
        self._files[0].commit(reopen=True)

    def _keep(self) -> None:
        self._commit()
        try:
            with self.paths[0].open("rb") as raw, replacing(self._result) as file:
                self.convert(raw, file)
        except OSError as error:
            raise StreamError(
                f"{self.spec.name}: cannot write: {error.strerror}; "
                f"the samples are in {self.paths[0]}"
            ) from error
        self._discard()

    def _discard(self) -> None:
        self.close()
        self.paths[0].unlink()


def put(file: IO[bytes], data: bytes | memoryview) -> None:
    """An unbuffered file may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def put_at(file: IO[bytes], position: int, data: bytes) -> None:
    """Overwrite a part of the file, and go back to where it was being written."""
    before = file.tell()
    file.seek(position)
    try:
        put(file, data)
    finally:
        file.seek(before)
