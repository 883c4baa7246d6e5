"""What GNU Radio's File Meta Sink writes: segments of samples, each after a header.

A header is a serialised PMT dict of 149 bytes, and then a dict of other tags. Detached headers
stand one after another in NAME.hdr.
"""

import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..base import Report
from ..spec import Spec
from .binary import Extent, FileSource, size_of
from .encoding import Format

_FIXED_BYTES = 149
_MOST_READ = 4096  # of a header, in the search for rx_freq
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 5: ("f", 32), 6: ("f", 64)}
_VALUES = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}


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
        if not is_header(header := self.open(self.paths[-1]).read(_MOST_READ)):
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
        whole = [Extent(0, size_of(data))]
        self.lay_out(data, form, channels, lambda: self._segments(data) if attached else whole)

    def _segments(self, file: IO[bytes]) -> Iterator[Extent]:
        position, end = 0, size_of(file)
        while end - position >= _FIXED_BYTES:
            file.seek(position)
            header = file.read(_FIXED_BYTES)
            if (
                not is_header(header)
                or _field(header, b"strt") < _FIXED_BYTES
                or _field(header, b"bytes") < 0
            ):
                raise self.spec.error(
                    f"the GNU Radio header at byte {position:,} is damaged; cut the file there"
                )
            start, size = min(end, position + _field(header, b"strt")), _field(header, b"bytes")
            file.seek(start)
            if not size and not is_header(file.read(_FIXED_BYTES)):
                size = end - start  # the flowgraph was killed before it filled the size in
            yield Extent(start, min(size, end - start))
            position = start + size
