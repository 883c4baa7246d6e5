"""WAV and RF64.

The chunks are walked here because libsndfile trusts the sizes in the header, and silently gives
part of a file whose recorder crashed or passed 4 GiB.
"""

import re
import struct
from typing import IO

from ..base import Info, Report, Sink
from ..spec import Spec
from . import encoding
from .binary import FileSource, size_of
from .writing import FileSink, WholeRate

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN = 0xFFFFFFFF
_MAX_CHUNKS = 1000


class WavSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        chunks, start, size = self._walk(file)
        if len(chunks.get(b"fmt ", b"")) < 16:
            raise spec.error("the WAV header has no format before its samples")
        coding, channels, rate, _, frame, _ = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if coding == _EXTENSIBLE:
            coding = int.from_bytes(chunks[b"fmt "][24:26], "little")
        bits = 8 * frame // max(channels, 1)
        if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(coding, ()):
            raise spec.error(
                f"WAV coding {coding} with {bits} bits cannot be read; convert it to PCM or float"
            )
        if size == _UNKNOWN and len(chunks.get(b"ds64", b"")) >= 16:
            size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        if (
            len(aux := chunks.get(b"auxi", b"")) >= 36 and aux[1] == 7
        ):  # two dates, then the centre in Hz
            self.info.frequency = int.from_bytes(aux[32:36], "little") or None
        self.info.sample_rate = rate or None
        form = encoding.Format(False, "f" if coding == _FLOAT else "u" if bits == 8 else "i", bits)
        self.lay_out(file, form, channels, [(start, self._true_size(file, start, size))])

    def _walk(self, file: IO[bytes]) -> tuple[dict[bytes, bytes], int, int]:
        """The start of each chunk before the samples, and the samples' start and stated size."""
        if not re.fullmatch(rb"(RIFF|RF64|BW64)....WAVE", file.read(12), re.DOTALL):
            raise self.spec.error(
                "it is not a WAV file; for raw samples add ,format=cf32 (or cs16, cu8)"
            )
        chunks: dict[bytes, bytes] = {}
        for _ in range(_MAX_CHUNKS):
            if len(head := file.read(8)) < 8:
                break
            (name, size), start = struct.unpack("<4sI", head), file.tell()
            if name == b"data":
                return chunks, start, size
            chunks[name] = file.read(min(size, 64))
            file.seek(start + size)
            if size % 2 and file.read(1) != b"\0":  # not every writer pads
                file.seek(start + size)
        raise self.spec.error("the WAV file has no data chunk")

    def _true_size(self, file: IO[bytes], start: int, stated: int) -> int:
        present = size_of(file) - start
        for size in range(stated, present + 1, 2**32):  # a size may have wrapped
            if any(_only_chunks_follow(file, start + size + pad) for pad in {0, size % 2}):
                break
        else:
            size = present
        if size != stated:
            self.warn(
                f"the header gives a size of {stated:,} bytes, but there are {size:,}; "
                "reading to the end"
            )
        return size


def _only_chunks_follow(file: IO[bytes], position: int) -> bool:
    end = size_of(file)
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        head = file.read(8)
        if head[:3] == b"ID3" or (head[:3] == b"TAG" and end - position == 128):
            return True
        if not re.fullmatch(rb"[\w ]{4}....", head, re.DOTALL):
            break
        size = int.from_bytes(head[4:], "little")
        position += 8 + size + (size % 2 if position + 8 + size < end else 0)
    return position == end


def header(info: Info, rate: int, count: int | None) -> bytes:
    """32-bit float: one channel, or I and Q. It is RF64 past 4 GiB. A pipe has no count."""
    channels, centre = 2 - info.real, round(info.frequency or 0)
    frame = 4 * channels
    size = _UNKNOWN if count is None else count * frame
    total = size + 162
    large = count is not None and total >= _UNKNOWN
    epoch = struct.pack("<8H", 1970, 1, 4, 1, 0, 0, 0, 0)
    return b"".join(
        [
            struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(total, _UNKNOWN), b"WAVE"),
            struct.pack("<4sIQQQI", b"ds64" if large else b"JUNK", 28, total, size, count or 0, 0),
            struct.pack("<4sIHHI", b"fmt ", 18, _FLOAT, channels, rate),
            struct.pack("<IHHH", min(rate * frame, _UNKNOWN), frame, 32, 0),
            struct.pack("<4sII", b"fact", 4, min(size // frame, _UNKNOWN)),
            struct.pack("<4sI32sI32x", b"auxi", 68, epoch * 2, centre if 0 < centre < 2**32 else 0),
            struct.pack("<4sI", b"data", _UNKNOWN if large else size),
        ]
    )


def warn_of_lost_frequency(sink: Sink) -> None:
    if not 0 <= (centre := round(sink.info.frequency or 0)) < 2**32:
        sink.report(
            "warning",
            f"{sink.spec.name}: WAV holds a centre frequency up to 4.29 GHz, "
            f"so {centre / 1e9:g} GHz was left out; write SigMF",
        )


class WavSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, encoding.single(info.real))
        self._rate = WholeRate(self)

    def header(self, count: int) -> bytes:
        return header(self.info, self._rate(), count)

    def complete(self) -> None:
        self._rate.warn_if_made_up()
        warn_of_lost_frequency(self)
