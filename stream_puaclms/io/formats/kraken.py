"""KrakenSDR's .iqf: a header of 1024 bytes, then each channel's cf32 samples in turn.

Its recorder saves one such frame to a file, with padding. Files that were joined are read too.
"""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ..base import Report
from ..spec import Spec
from .binary import FileSource, side_by_side, size_of
from .encoding import single

_SYNC = struct.pack("<I", 0x2BF7B95A)
_HEADER = struct.Struct("<4xI20xI8xQ8xQI16xI12xI920x")  # the fields of `_Frame`, after `start`
_PADDING = 1 << 18
_ANTENNAS = 0  # other kinds of frame hold the calibration noise, a test ramp or nothing
_SAMPLE_BYTES = 8


class _Frame(NamedTuple):
    start: int  # of the samples
    kind: int
    channels: int
    frequency: int
    sample_rate: int
    length: int
    number: int
    bits: int

    @property
    def size(self) -> int:
        return self.channels * self.length * self.bits // 4

    @property
    def layout(self) -> tuple[int, ...]:
        return self.channels, self.sample_rate, self.length, self.bits


def is_iqf(start: bytes) -> bool:
    return start.startswith(_SYNC)


def _frame_at(file: IO[bytes], position: int) -> _Frame | None:
    file.seek(position)
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size or not is_iqf(header):
        return None
    return _Frame(position + _HEADER.size, *_HEADER.unpack(header))


class KrakenSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        self._file = self.open(self.path)
        filled = (each for each in self._frames() if each.size)
        first = min(filled, key=lambda frame: frame.kind != _ANTENNAS, default=None)
        if first is None:
            raise spec.error("it holds no whole KrakenSDR frame of samples; record it again")
        if first.bits != 32:
            raise spec.error(f"its samples have {first.bits} bits, not 32; record decimated frames")
        if first.kind != _ANTENNAS:
            self.warn("it holds a calibration or test signal, and not that of the antennas")
        self._first = first
        self.set_channels(first.channels, is_complex=True)
        self.info.sample_rate = first.sample_rate or None
        self.info.frequency = first.frequency or None
        self.length = sum(lost + frame.length for lost, frame in self._wanted())
        self._chunks = self._decode_frames()

    def _frames(self) -> Iterator[_Frame]:
        """Those that are whole. `_end` is then where the last of them ends."""
        self._end, size = 0, size_of(self._file)
        frame = _frame_at(self._file, 0)
        while frame and (end := frame.start + frame.size) <= size:
            self._end = end
            yield frame
            frame = _frame_at(self._file, end) or _frame_at(self._file, end + _PADDING)

    def _wanted(self) -> Iterator[tuple[int, _Frame]]:
        """The frames of the first one's kind, each with the samples missing before it."""
        first, due = self._first, self._first.number
        for frame in self._frames():
            if frame.kind != first.kind or not frame.size:
                continue
            if frame.layout != first.layout:
                raise self.spec.error("its frames differ in channels, rate or length; split it")
            if frame.number < due:
                raise self.spec.error(
                    f"frame {frame.number} follows frame {due - 1}; join the files in their order"
                )
            yield (frame.number - due) * frame.length, frame
            due = frame.number + 1

    def _decode_frames(self) -> Iterator[np.ndarray]:
        for lost, frame in self._wanted():
            self._lost, self._frequency = lost, frame.frequency or None
            starts = range(frame.start, frame.start + frame.size, frame.length * _SAMPLE_BYTES)
            yield from side_by_side(self._file, single(real=False), starts, frame.length)
        if size_of(self._file) - self._end not in (0, _PADDING):
            self.warn(f"it is damaged or cut short after byte {self._end:,}; the rest was left out")
