"""The metadata of a recording that is being written, with a capture for each gap and retune."""

import json
from typing import Any

from ...base import Sink

MAX_CAPTURES = 100_000  # about 10 MB
_END = b"\n  ]\n}\n"


class Description:
    """The captures stand last, so a new one changes only the end of the text."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._captures = bytearray()
        self._count = self._samples = 0
        self._expected: tuple[int, float | None] | None = None  # the next offset and frequency
        self._stored_top, self._stored_captures = b"", 0

    def follow(self, offset: int, count: int, frequency: float | None) -> None:
        """Take note of the next `count` samples."""
        if (offset, frequency) != self._expected and self._count < MAX_CAPTURES:
            self._add(offset, frequency)
        self._expected = offset + count, frequency
        self._samples += count

    def _add(self, offset: int, frequency: float | None) -> None:
        self._count += 1
        if self._count < MAX_CAPTURES:
            capture = _capture(self._samples, offset % 2**63, frequency)  # SigMF's range
        else:
            capture = _capture(self._samples, None, None)  # it claims nothing about the rest
            self._sink.report(
                "warning",
                f"{self._sink.spec.name}: it has the limit of {MAX_CAPTURES:,} captures; "
                f"from sample {self._samples:,} on, gaps and retunes are not marked",
            )
        self._captures += b",\n" + capture if self._captures else capture

    def text(self) -> bytes:
        captures = self._captures or _capture(0, None, self._sink.info.frequency)
        return self._top() + captures + _END

    def change(self) -> tuple[int, bytes] | None:
        """The byte from which the text differs from when this was last asked, and the rest."""
        top, stored = self._top(), self._stored_captures
        same_top = top == self._stored_top
        self._stored_top, self._stored_captures = top, len(self._captures)
        if not (same_top and stored):
            return 0, self.text()
        added = bytes(self._captures[stored:])
        return (len(top) + stored, added + _END) if added else None

    def _top(self) -> bytes:
        """A tag can bring the rate at any time."""
        info = self._sink.info
        fields: dict[str, Any] = {
            "core:datatype": "rf32_le" if info.real else "cf32_le",
            "core:version": "1.2.0",
            "core:recorder": "stream-puaclms",
        }
        if info.channels > 1:
            fields["core:num_channels"] = info.channels
        if info.sample_rate:
            fields["core:sample_rate"] = info.sample_rate
        top = json.dumps(fields).encode()
        return b'{\n  "global": %b,\n  "annotations": [],\n  "captures": [\n' % top


def _capture(start: int, index: int | None, frequency: float | None) -> bytes:
    fields = {"core:sample_start": start, "core:global_index": index, "core:frequency": frequency}
    known = {key: value for key, value in fields.items() if value is not None}
    return b"    " + json.dumps(known).encode()
