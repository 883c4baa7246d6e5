"""WAV, RF64, and RIFX, which is WAV with every number big-endian.

The chunks are walked here because libsndfile trusts the sizes in the header, and silently gives
part of a file whose recorder crashed or passed 4 GiB.
"""

import io
import re
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

from ..base import Info, Report, Sink
from ..spec import MAX_CHANNELS, Spec
from . import encoding
from .binary import Extent, FileSource, size_of
from .writing import FileSink, WholeRate

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN = 0xFFFFFFFF
_MAX_CHUNKS = 1000
_PIECE = 1 << 18
_CHUNK_HEAD = re.compile(rb"[\w ]{4}....", re.DOTALL)
_LATER_CHUNKS = re.findall(b"....", b"datakiwiLISTid3 ID3 JUNKPAD cue smplbextiXMLauxiPEAK_PMXfact")

MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64)....WAVE", re.DOTALL)


class Header(NamedTuple):
    form: encoding.Format
    channels: int
    sample_rate: int | None
    frequency: int | None
    size: int  # of the first data chunk, as stated


def read_header(file: IO[bytes], spec: Spec, lead: bytes = b"") -> Header:
    """Up to the first sample, without seeking. `lead` is what has been read already."""
    if not (kind := MAGIC.fullmatch(lead or file.read(12))):
        raise spec.error("it is not a WAV file; for raw samples add ,format=cf32 (or cs16, cu8)")
    order = ">" if kind[1] == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    size = 0
    for _ in range(_MAX_CHUNKS):
        if len(head := _next_head(file, size)) < 8:
            break
        name, size = _name_and_size(head, order)
        if name == b"data":
            return _interpret(chunks, size, order, spec)
        chunks[name] = file.read(min(size, 64))
        _skip(file, size - 64)
    raise spec.error("the WAV file has no data chunk")


def _next_head(file: IO[bytes], last_size: int) -> bytes:
    head = file.read(8)
    padded = last_size % 2 and head[:1] == b"\0"  # not every writer pads
    return head[1:] + file.read(1) if padded else head


def _name_and_size(head: bytes, order: str) -> tuple[bytes, int]:
    return struct.unpack(f"{order}4sI", head)


def _skip(file: IO[bytes], count: int) -> None:
    while count > 0 and (data := file.read(min(count, _PIECE))):
        count -= len(data)


def _interpret(chunks: dict[bytes, bytes], size: int, order: str, spec: Spec) -> Header:
    if len(chunks.get(b"fmt ", b"")) < 16:
        raise spec.error("the WAV header has no format before its samples")
    coding, channels, rate, _, frame, _ = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
    if coding == _EXTENSIBLE:
        # Writers of RIFX differ on whether the coding takes two bytes or four.
        first, second = struct.unpack_from(f"{order}HH", chunks[b"fmt "].ljust(28, b"\0"), 24)
        coding = first or second
    if not 0 < channels <= MAX_CHANNELS:
        raise spec.error(f"it has {channels} channels; from 1 to {MAX_CHANNELS} can be read")
    bits = 8 * frame // channels
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(coding, ()):
        raise spec.error(
            f"WAV coding {coding} with {bits} bits cannot be read; convert it to PCM or float"
        )
    if size == _UNKNOWN and len(chunks.get(b"ds64", b"")) >= 16:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    aux = chunks.get(b"auxi", b"")  # two dates, then the centre in Hz
    centre = int.from_bytes(aux[32:36], "little") if len(aux) >= 36 and aux[1] == 7 else 0
    kind = "f" if coding == _FLOAT else "u" if bits == 8 else "i"
    form = encoding.Format(False, kind, bits, order)
    return Header(form, channels, rate or None, centre or None, size)


def stream(file: io.BufferedIOBase, header: Header) -> Iterator[bytes]:
    """The samples that follow a header in a pipe.

    A program that writes to a pipe has to make the size up. So after that many bytes, whatever is
    not a known chunk is more samples.
    """
    name, size = b"data", header.size
    while True:
        left = size
        while left and (data := file.read1(min(left, _PIECE))):
            left -= len(data)
            if name == b"data":
                yield data
        head = file.read(8)
        if size % 2 and head[:1] == b"\0" and (len(head) == 1 or head[1:5] in _LATER_CHUNKS):
            head = head[1:] + file.read(1)
        if len(head) < 8 or head[:4] not in _LATER_CHUNKS:
            break
        name, size = _name_and_size(head, header.form.order)
    if name == b"data":
        yield head
        yield from iter(lambda: file.read1(_PIECE), b"")


class WavSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        form, channels, self.info.sample_rate, self.info.frequency, size = read_header(file, spec)
        first, self._order = Extent(file.tell(), size), form.order
        later = partial(_later_data, file, first, form.order)
        if any(later()):  # a KiwiSDR starts a chunk every 512 frames
            self.lay_out(file, form, channels, lambda: chain([first], later()))
            (last,) = deque(later(), 1)
            if not _only_chunks_follow(file, end := last.start + last.size, form.order):
                self.warn(f"it is damaged or cut short at byte {end:,}; the rest was left out")
        else:
            only = Extent(first.start, self._true_size(file, first.start, size))
            self.lay_out(file, form, channels, lambda: [only])

    def _true_size(self, file: IO[bytes], start: int, stated: int) -> int:
        present = size_of(file) - start
        for size in range(stated, present + 1, 2**32):  # a size may have wrapped
            ends = {start + size, start + size + size % 2}
            if any(_only_chunks_follow(file, end, self._order) for end in ends):
                break
        else:
            size = present
        if size != stated:
            self.warn(
                f"the header gives a size of {stated:,} bytes, but there are {size:,}; "
                "reading to the end"
            )
        return size


def _later_data(file: IO[bytes], first: Extent, order: str) -> Iterator[Extent]:
    """The data chunks after the first, as far as the chunks make sense."""
    start, size, end = first.start, first.size, size_of(file)
    while start + size < end:
        file.seek(start + size)
        if not _CHUNK_HEAD.fullmatch(head := _next_head(file, size)):
            return
        start, (name, size) = file.tell(), _name_and_size(head, order)
        if name == b"data":
            yield Extent(start, min(size, end - start))


def _only_chunks_follow(file: IO[bytes], position: int, order: str) -> bool:
    end = size_of(file)
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        head = file.read(8)
        if head[:3] == b"ID3" or (head[:3] == b"TAG" and end - position == 128):
            return True
        if not _CHUNK_HEAD.fullmatch(head):
            break
        _, size = _name_and_size(head, order)
        position += 8 + size + (size % 2 if position + 8 + size < end else 0)
    return position == end


def header(info: Info, rate: int, count: int | None) -> bytes:
    """32-bit float, with a channel for each lane. It is RF64 past 4 GiB. A pipe has no count."""
    channels, centre = info.lanes, round(info.frequency or 0)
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


def warn_of_lost_frequency(sink: Sink, frequency: float | None) -> None:
    if not 0 <= (centre := round(frequency or 0)) < 2**32:
        sink.report(
            "warning",
            f"{sink.spec.name}: WAV holds a centre frequency up to 4.29 GHz, "
            f"so {centre / 1e9:g} GHz was left out; write SigMF",
        )


class WavSink(FileSink):
    one_frequency = True

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, encoding.single(info.real))
        self._rate = WholeRate(self)

    def header(self, count: int) -> bytes:
        return header(replace(self.info, frequency=self.frequency), self._rate(), count)

    def complete(self) -> None:
        self._rate.warn_if_made_up()
        warn_of_lost_frequency(self, self.frequency)
