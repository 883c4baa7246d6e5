"""FLAC and the other sound files that libsndfile decodes.

It is given paths, because on Windows it has a C library of its own that knows none of our
descriptors.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._errors import require
from ..base import Info, Report
from ..spec import Spec
from .binary import FileSource
from .encoding import Format
from .writing import FileSink, WholeRate, put_at

_BLOCK = 4096  # frames; libFLAC's, and the most that a damaged file loses before the damage
_UNKNOWN_LENGTH = 2**62
_FLAC_BITS, _FLAC_CHANNELS = 24, 8
_COUNT_AT = 18  # eight bytes of a FLAC header: rate, channels − 1, bits − 1 and count of frames
# With the first bytes that bear each one out.
_BELIEVED_ENDINGS = {".raw": (), ".au": (b".snd", b"dns."), ".mp3": (b"ID3", b"\xff")}


def _name(path: Path) -> str | bytes:
    """soundfile cannot encode every name that Unix allows. A bare "-" would be standard input."""
    return str(path.absolute()) if sys.platform == "win32" else os.fsencode(path.absolute())


class SoundSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        soundfile = require("soundfile", "files")
        try:
            self._sound = soundfile.SoundFile(self._for_libsndfile())
        except RuntimeError as error:
            raise spec.error("it is damaged, or not a sound file; convert it to WAV") from error
        self._files.append(self._sound)
        # Else soundfile seeks after every read, which fails at the end of a file of unknown length.
        self._sound.seekable = lambda: False
        self.set_channels(self._sound.channels, is_complex=False)
        self.info.sample_rate = self._sound.samplerate
        self.length = self._sound.frames if self._sound.frames < _UNKNOWN_LENGTH else None
        self._chunks = self._decode_blocks()

    def _for_libsndfile(self) -> str | bytes | IO[bytes]:
        """The path; or a nameless file, if its ending would be believed against its content."""
        file = self.open(self.path)
        starts = _BELIEVED_ENDINGS.get(self.path.suffix.lower())
        if starts is None or file.read(4).startswith(starts):
            return _name(self.path)
        nameless = os.fdopen(file.fileno(), "rb", buffering=0, closefd=False)
        nameless.seek(0)
        return nameless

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
    """24-bit: a channel for each signal, or for its I and its Q."""

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, Format(not info.real, "i", 32, spare_bits=8))
        self._soundfile = require("soundfile", "files")
        self._rate = WholeRate(self, highest=655_350)
        if (rate := self._rate()) > 65_535 and rate % 10:
            raise spec.error(f"FLAC cannot hold a sample rate of {rate}; write WAV or SigMF")
        if info.lanes > _FLAC_CHANNELS:
            raise spec.error(
                f"FLAC holds {_FLAC_CHANNELS} channels, not {info.lanes}; write WAV or SigMF"
            )
        self._sound: Any = None

    def append(self, samples: np.ndarray) -> None:
        values = np.frombuffer(self.encode(samples), "<i4").reshape(len(samples), -1) << 8
        if self.live and not self._committed:
            # The encoder's open file cannot be renamed. So these samples are written once to earn
            # the old file's place, and again under its name.
            self._compress(values)
            self._end_stream()
            self._commit()
        self._compress(values)
        self.count += len(samples)
        self._count_frames((self.count - 1) // _BLOCK * _BLOCK)

    def _compress(self, values: np.ndarray) -> None:
        try:
            if self._sound is None:  # not earlier, because a tag can bring the rate
                self._sound = self._soundfile.SoundFile(
                    _name(self._files[0].path), "w", self._rate(), values.shape[1],
                    f"PCM_{_FLAC_BITS}", format="FLAC",
                )  # fmt: skip
            self._sound.write(values)
        except (RuntimeError, AssertionError) as error:  # soundfile asserts that all was written
            raise OSError(0, "the FLAC encoder failed, as it does on a full disk") from error

    def _count_frames(self, frames: int) -> None:
        """libFLAC counts only when it closes, and most programs refuse a file without a count."""
        if self.regular:
            form = self._sound.samplerate << 8 | (self._sound.channels - 1) << 5 | _FLAC_BITS - 1
            put_at(self.file, _COUNT_AT, (form << 36 | frames % 2**36).to_bytes(8))

    def _end_stream(self) -> None:
        if self._sound is not None:
            sound, self._sound = self._sound, None
            sound.close()
            self.file.seek(0, os.SEEK_END)

    def complete(self) -> None:
        self._rate.warn_if_made_up()
        self._end_stream()

    def close(self) -> None:
        if self._sound is not None:
            with suppress(RuntimeError):  # the file is being discarded
                self._sound.close()
        super().close()
