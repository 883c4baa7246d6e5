"""NumPy arrays: one signal, or a column or a row for each channel."""

from collections.abc import Iterator
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..base import FILE_CHUNK, Report
from ..spec import Spec
from .binary import FileSource, size_of
from .encoding import Format


class NpySource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        try:
            first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
        except (ValueError, SyntaxError, TokenError) as error:
            raise spec.error("it is not a NumPy .npy file, or its header is damaged") from error
        if dtype.kind not in "iufc" or len(shape) not in (1, 2) or min(shape) < 0:
            raise spec.error(
                f"it must be a 1-D or 2-D array of numbers, not {dtype.name} of shape {shape}"
            )
        is_complex, (length, channels) = dtype.kind == "c", (*shape, 1)[:2]
        if channels > max(length, 4):
            length, channels, by_column = channels, length, not by_column
        form = Format(
            is_complex,
            "f" if is_complex else dtype.kind,
            8 * dtype.itemsize >> is_complex,
            dtype.str[0],
        )
        start, size = file.tell(), length * channels * dtype.itemsize
        present = min(size, size_of(file) - start)
        if not by_column or channels == 1:
            if present < size:
                self.warn(f"it is cut short: {present:,} of {size:,} bytes")
            self.lay_out(file, form, channels, [(start, present)])
        elif present < size:
            raise spec.error("it is cut short, and its last channel is incomplete")
        else:
            self.set_channels(channels, is_complex)
            self.length = length
            self._chunks = self._interleave(
                file, form, range(start, start + size, max(1, size // channels)), length
            )

    @staticmethod
    def _interleave(
        file: IO[bytes], form: Format, starts: range, length: int
    ) -> Iterator[np.ndarray]:
        lanes = 1 + form.complex
        for first in range(0, length, FILE_CHUNK):
            parts = []
            for start in starts:
                file.seek(start + first * lanes * form.lane_bytes)
                parts.append(
                    form.decode(
                        file.read(min(FILE_CHUNK, length - first) * lanes * form.lane_bytes), lanes
                    )
                )
            yield np.hstack(parts)
