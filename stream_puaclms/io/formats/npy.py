"""NumPy arrays: one signal, or a column or a row for each channel."""

import io
from tokenize import TokenError
from typing import IO

from numpy.lib import format as npy

from ..base import Info, Report
from ..spec import Spec
from .binary import Extent, FileSource, side_by_side, size_of
from .encoding import Format, single
from .writing import FileSink

_MOST_HEADER_BYTES = 16_384


class NpySource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open_array()
        start = file.tell()
        head = io.BytesIO(file.read(_MOST_HEADER_BYTES))  # NumPy would read any stated length
        try:
            first_version = npy.read_magic(head) == (1, 0)
            read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(head)
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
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
        start, size = start + head.tell(), length * channels * dtype.itemsize
        present = min(size, size_of(file) - start)
        if not by_column or channels == 1:
            if present < size:
                self.warn(f"it is cut short: {present:,} of {size:,} bytes")
            self.lay_out(file, form, channels, lambda: [Extent(start, present)])
        elif present < size:
            raise spec.error("it is cut short, and its last channel is incomplete")
        else:
            self.set_channels(channels, is_complex)
            self.length = length
            self._chunks = side_by_side(
                file, form, range(start, start + size, max(1, size // channels)), length
            )

    def open_array(self) -> IO[bytes]:
        return self.open(self.path)


class NpySink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, single(info.real))

    def header(self, count: int) -> bytes:
        """NumPy pads it to 128 bytes, which leaves room for any count."""
        fields = {"descr": "<f4" if self.info.real else "<c8", "fortran_order": False}
        shape = (count,) if self.info.channels == 1 else (count, self.info.channels)
        npy.write_array_header_1_0(header := io.BytesIO(), fields | {"shape": shape})
        return header.getvalue()
