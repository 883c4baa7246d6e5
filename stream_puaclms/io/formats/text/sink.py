"""Writing a column for each signal, or for its I and Q, with digits enough for every bit."""

from pathlib import Path

import numpy as np

from ...base import Info, Report, as_lanes
from ...spec import Spec
from .. import encoding
from ..writing import FileSink, put

_STYLES = {"tsv": ("\t", ""), "txt": (" ", "# ")}  # the delimiter, and what starts the headings


class TextSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, encoding.single(info.real))
        style = spec.options.get("format", Path(spec.address).suffix[1:]).lower()
        delimiter, mark = _STYLES.get(style, (",", ""))
        names = ["value"] if info.real else ["I", "Q"]
        if info.channels > 1:
            names = [f"{name}{n + 1}" for n in range(info.channels) for name in names]
        self._headings = f"{mark}{delimiter.join(names)}\n".encode()
        self._row = (delimiter.join(["%.8e"] * len(names)) + "\n").encode()

    def header(self, count: int) -> bytes:
        return self._headings

    def append(self, samples: np.ndarray) -> None:
        values = as_lanes(samples).ravel().tolist()
        start = self.file.tell()
        try:
            put(self.file, self._row * len(samples) % tuple(values))
        except OSError:
            self.file.seek(start)  # so that the file is cut after a whole row
            raise
        self.count += len(samples)
