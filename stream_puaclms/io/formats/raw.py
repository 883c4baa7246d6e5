"""Samples with no header. The file's name or the format option says what they are."""

import re
from pathlib import Path

from ..base import Info, Report
from ..spec import MAX_CHANNELS, Spec
from . import encoding
from .binary import Extent, FileSource, size_of
from .writing import FileSink

_GQRX = re.compile(r"(?:_(\d{1,12})_(\d{1,10}))?_fc\.raw\Z", re.IGNORECASE)  # frequency, rate
_PORTAPACK = (".c16", ".c8")


def named_format(path: Path) -> encoding.Format | None:
    return encoding.named("cf32" if _GQRX.search(path.name) else path.suffix[1:])


def format_of(spec: Spec, default: encoding.Format | None = None) -> encoding.Format:
    """What the option says, or else the ending of a file's name."""
    by_name = named_format(Path(spec.address)) if spec.kind == "file" else None
    given = spec.options.get("format")
    if form := (by_name or default) if given is None else encoding.named(given):
        return form
    raise spec.error("unknown sample format; add ,format=cf32 (or cf64, cs16, cs8, cu8, f32, s16)")


def raw_channels(spec: Spec, form: encoding.Format, signals: int) -> int:
    """How many are interleaved: by default, just enough for the signals."""
    if "iq" in spec.options and not form.complex:
        signals *= 2
    return spec.integer("vlen", signals, 1, MAX_CHANNELS)


class RawSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        form = format_of(spec)
        self.lay_out(
            file, form, raw_channels(spec, form, signals), lambda: [Extent(0, size_of(file))]
        )
        self.info.frequency, self.info.inferred_rate = (
            int(text or 0) or None for text in self._tuning()
        )

    def _tuning(self) -> tuple[str | None, ...]:
        """The frequency and the rate: gqrx names them, and a PortaPack lists them in NAME.TXT."""
        if found := _GQRX.search(self.path.name):
            return found.groups()
        for notes in map(self.path.with_suffix, (".TXT", ".txt")):
            if self.path.suffix.lower() in _PORTAPACK and notes.is_file():
                text = self.open(notes).read(1024).decode("latin-1")
                listed = dict(re.findall(r"(\w+)=([0-9]{1,12})\b", text))
                return listed.get("center_frequency"), listed.get("sample_rate")
        return None, None


class RawSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, format_of(spec, encoding.single(real=False)))
