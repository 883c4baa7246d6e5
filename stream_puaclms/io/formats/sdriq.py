"""SDRangel's recordings: 32 bytes of header, then I and Q as 16-bit or 24-bit integers."""

import struct
import time
import zlib

from ..base import Info, Report
from ..spec import Spec
from .binary import Extent, FileSource, size_of
from .encoding import Format
from .writing import FileSink, WholeRate

_FIELDS = struct.Struct("<IQQII")  # rate, centre frequency, start time, sample bits, zero
_HEADER_BYTES = _FIELDS.size + 4  # the CRC-32 of the fields follows them
_FORMS = {16: Format(True, "i", 16), 24: Format(True, "i", 32, spare_bits=8)}


def _signed(fields: bytes) -> bytes:
    return fields + zlib.crc32(fields).to_bytes(4, "little")


def is_sdriq(start: bytes) -> bool:
    whole = len(start) >= _HEADER_BYTES and start.startswith(_signed(start[: _FIELDS.size]))
    return whole and _FIELDS.unpack_from(start)[3] in _FORMS


class SdriqSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        if not is_sdriq(start := file.read(_HEADER_BYTES)):
            raise spec.error(
                "its SDRangel header is damaged; for 16-bit samples, add ,format=cs16, "
                "which reads the header as 8 more"
            )
        rate, centre, _, bits, _ = _FIELDS.unpack_from(start)
        self.info.sample_rate, self.info.frequency = rate or None, centre or None
        extent = Extent(_HEADER_BYTES, size_of(file) - _HEADER_BYTES)
        self.lay_out(file, _FORMS[bits], 1, lambda: [extent])


class SdriqSink(FileSink):
    one_frequency = True

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report, _FORMS[24])
        if info.channels > 1:
            raise spec.error(f"the format holds one signal, not {info.channels}; write SigMF")
        self._rate, self._started_ms = WholeRate(self), time.time_ns() // 10**6

    def header(self, count: int) -> bytes:
        centre = round(self.frequency or 0)
        centre *= 0 < centre < 2**64
        return _signed(_FIELDS.pack(self._rate(), centre, self._started_ms, 24, 0))

    def complete(self) -> None:
        self._rate.warn_if_made_up()
