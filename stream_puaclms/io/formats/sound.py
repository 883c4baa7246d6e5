"""FLAC and the other sound files that libsndfile decodes."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..._errors import require
from ..base import Info, Report
from ..spec import Spec
from .binary import FileSource
from .encoding import Format
from .writing import FileSink, WholeRate

_BLOCK = 4096  # frames; libFLAC's, and the most that a damaged file loses before the damage
_UNKNOWN_LENGTH = 2**62
_COUNT_AT = 18  # the eight bytes of the FLAC header that end in its 36-bit count of frames


class SoundSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        soundfile = require("soundfile", "files")
        try:
            self._sound = soundfile.SoundFile(os.dup(self.open(self.path).fileno()))
        except RuntimeError as error:
            raise spec.error("it is damaged, or not a sound file; convert it to WAV") from error
        self._files.append(self._sound)
        # Else soundfile seeks after every read, which fails at the end of a file of unknown length.
        self._sound.seekable = lambda: False
        self.set_channels(self._sound.channels, is_complex=False)
        self.info.sample_rate = self._sound.samplerate
        self.length = self._sound.frames if self._sound.frames < _UNKNOWN_LENGTH else None
        self._chunks = self._decode_blocks()

    def _decode_blocks(self) -> Iterator[np.ndarray]:
        count, damaged = 0, False
        try:
            while len(lanes := self._sound.read(_BLOCK, "float32", always_2d=True)):
                count += len(lanes)
                yield lanes
        except RuntimeError:
            damaged = True
        if damaged or count < (self.length or 0):
            self.warn(f"it is damaged or cut short after {count:,} samples; the rest was left out")


class FlacSink(FileSink):
    """24-bit: one channel, or I and Q."""

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, Format(not info.real, "i", 32, spare_bits=8))
        self._soundfile = require("soundfile", "files")
        self._rate = WholeRate(self, highest=655_350)
        if (rate := self._rate()) > 65_535 and rate % 10:
            raise spec.error(f"FLAC cannot hold a sample rate of {rate}; write WAV or SigMF")
        self._sound: Any = None

    def append(self, samples: np.ndarray) -> None:
        values = np.frombuffer(self.encode(samples), "<i4").reshape(samples.size, -1) << 8
        try:
            if self._sound is None:  # not earlier, because a tag can bring the rate
                self._sound = self._soundfile.SoundFile(
                    self.file.fileno(), "w", self._rate(), values.shape[1], "PCM_24",
                    format="FLAC", closefd=False,
                )  # fmt: skip
            self._sound.write(values)
        except (RuntimeError, AssertionError) as error:  # soundfile asserts that all was written
            raise OSError(0, "the FLAC encoder failed, as it does on a full disk") from error
        self.count += samples.size
        self._count_frames((self.count - 1) // _BLOCK * _BLOCK)

    def _count_frames(self, frames: int) -> None:
        """libFLAC counts only when it closes, and most programs refuse a file without a count."""
        if self.regular:
            old = int.from_bytes(os.pread(self.file.fileno(), 8, _COUNT_AT))
            new = old >> 36 << 36 | frames % 2**36
            os.pwrite(self.file.fileno(), new.to_bytes(8), _COUNT_AT)

    def complete(self) -> None:
        self._rate.warn_if_made_up()
        if self._sound is not None:
            self._sound.close()
            self.file.seek(0, os.SEEK_END)

    def close(self) -> None:
        if self._sound is not None:
            with suppress(RuntimeError):  # the file is being discarded
                self._sound.close()
        super().close()
