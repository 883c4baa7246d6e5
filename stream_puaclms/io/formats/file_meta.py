"""What GNU Radio's File Meta Sink writes: segments of samples, each after a header.

A header is a serialised PMT dict of 149 bytes, and then a dict of other tags. Detached headers
stand one after another in NAME.hdr. A radio's overflow shows only in the headers' times.
"""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from ..base import Report
from ..radio_clock import RadioClock, Stamp, describe_step
from ..spec import Spec
from .binary import Extent, FileSource, size_of
from .encoding import Format

_FIXED_BYTES = 149
_MOST_READ = 4096  # of a header, in the search for rx_freq
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 5: ("f", 32), 6: ("f", 64)}
_VALUES = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TIME = re.compile(rb"rx_time\x0c\0\0\0\x02\x0b(.{8}\x04.{8})", re.DOTALL)

Segments = Iterable[tuple[bytes, Extent]]  # each with its header


def _field(header: bytes, key: bytes) -> Any:
    """The number or truth value that follows a key's symbol, if there is one."""
    _, _, rest = header.partition(struct.pack(">BBH", 0x07, 0x02, len(key)) + key)
    if rest[:1] in (b"\0", b"\1"):
        return rest[0] == 0
    layout = _VALUES.get(rest[0]) if rest else None
    if not layout or len(rest) <= struct.calcsize(layout):
        return None
    (value,) = struct.unpack_from(layout, rest, 1)
    return value if math.isfinite(value) else None


def _stamp(header: bytes, offset: int) -> Stamp | None:
    found = _TIME.search(header, 0, _FIXED_BYTES)
    return Stamp(offset, *struct.unpack(">Qxd", found[1])) if found else None


def is_header(start: bytes) -> bool:
    return bool(re.match(rb"[\x07\x09]\x07\x02\0", start)) and all(
        isinstance(_field(start[:_FIXED_BYTES], key), int)
        for key in (b"strt", b"bytes", b"type", b"size", b"cplx")
    )


def detached_header(path: Path) -> Path:
    return Path(f"{path}.hdr")


class FileMetaSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        path = self.path.with_suffix("") if self.path.suffix == ".hdr" else self.path
        data = self.open(path)
        attached = is_header(data.read(_FIXED_BYTES))
        self.paths = [path] if attached else [path, detached_header(path)]
        headers = self.open(self.paths[-1])
        if not is_header(header := headers.read(_MOST_READ)):
            raise spec.error("its GNU Radio header is damaged; record it again with a File Sink")
        if not (stored := _TYPES.get(_field(header, b"type"))):
            raise spec.error("its items are of a type that cannot be read; record floats or shorts")
        form = Format(bool(_field(header, b"cplx")), *stored)
        channels, spare = divmod(_field(header, b"size"), form.lane_bytes * (1 + form.complex))
        if spare:
            raise spec.error("its item size does not fit its type; check the File Meta Sink")
        rate = _field(header, b"rx_rate")
        self.info.inferred_rate = rate if rate and rate > 1 else None  # 1 is the block's default
        self.info.frequency = _field(header[: _field(header, b"strt")], b"rx_freq")
        self._item_bytes, self._warned = _field(header, b"size"), False

        def extents() -> Iterator[Extent]:
            return self._timed(self._attached(data) if attached else self._detached(headers, data))

        self.lay_out(data, form, channels, extents)

    def _attached(self, file: IO[bytes]) -> Segments:
        position, end = 0, size_of(file)
        while end - position >= _FIXED_BYTES:
            if not (header := _header_at(file, position)):
                raise self.spec.error(
                    f"the GNU Radio header at byte {position:,} is damaged; cut the file there"
                )
            start, size = min(end, position + _field(header, b"strt")), _field(header, b"bytes")
            file.seek(start)
            if not size and not is_header(file.read(_FIXED_BYTES)):
                size = end - start  # the flowgraph was killed before it filled the size in
            yield header, Extent(start, min(size, end - start))
            position = start + size

    def _detached(self, headers: IO[bytes], data: IO[bytes]) -> Segments:
        """The last sound header takes all the samples that are left."""
        position, start, end = 0, 0, size_of(data)
        header = _header_at(headers, 0)
        while start < end:
            size, following = end - start, b""
            if header and not _field(header, b"bytes") % self._item_bytes:
                position += _field(header, b"strt")
                if following := _header_at(headers, position):
                    size = min(size, _field(header, b"bytes"))
            yield header, Extent(start, size)
            header, start = following, start + size

    def _timed(self, segments: Segments) -> Iterator[Extent]:
        clock, offset = RadioClock(), 0
        awaits_radio = False  # until the radio's first tags come, the sink counts from zero
        for header, extent in segments:
            if extent.size < self._item_bytes:
                yield extent
                continue
            stamp, rate = _stamp(header, offset), _field(header, b"rx_rate")
            frequency = _field(header, b"rx_freq")
            tuned = frequency is not None
            if not offset:
                awaits_radio = stamp == (0, 0, 0.0) and not tuned
            elif awaits_radio and tuned:
                clock, awaits_radio = RadioClock(), False
            before, clock = clock, clock.told(offset, stamp, rate if rate != 1 else None)
            if clock.step_seconds and not self._warned:
                self._warned = True
                self.warn(describe_step(clock.step_seconds))
            yield extent._replace(lost=clock.lost - before.lost, frequency=frequency)
            offset += extent.size // self._item_bytes


def _header_at(file: IO[bytes], position: int) -> bytes:
    """Empty if it is damaged or missing."""
    file.seek(min(position, size_of(file)))
    header = file.read(_MOST_READ)
    if not is_header(header) or _field(header, b"bytes") < 0:
        return b""
    length = _field(header, b"strt")
    return header[:length] if length >= _FIXED_BYTES else b""
