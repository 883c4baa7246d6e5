"""Samples with no header. The extension or the format option says what they are."""

from pathlib import Path

from ..base import Info, Report
from ..spec import MAX_CHANNELS, Spec
from . import encoding
from .binary import FileSource, size_of
from .writing import FileSink


def format_of(spec: Spec, default: encoding.Format | None = None) -> encoding.Format:
    form = encoding.named(spec.options.get("format", Path(spec.address).suffix[1:]))
    if form := form or (None if "format" in spec.options else default):
        return form
    raise spec.error("unknown sample format; add ,format=cf32 (or cf64, cs16, cs8, cu8, f32, s16)")


class RawSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        self.lay_out(
            file,
            format_of(spec),
            spec.integer("vlen", signals, 1, MAX_CHANNELS),
            [(0, size_of(file))],
        )


class RawSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, format_of(spec, encoding.single(real=False)))
