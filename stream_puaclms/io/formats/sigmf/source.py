"""Reading a recording: a pair of files, an archive, or one of a collection."""

import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...._errors import StreamError
from ...base import Report
from ...spec import Spec
from .. import encoding
from ..binary import Extent, FileSource, size_of
from .collection import archived_recording, listed_recording
from .metadata import DATA, META, beside, is_metadata, parse, sibling

_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    NotImplementedError,
    UnicodeError,
)


def open_collection(spec: Spec, report: Report, signals: int) -> "SigmfSource":
    recording = listed_recording(spec)
    source = SigmfSource(replace(spec, address=str(recording)), report, signals)
    source.paths = [*source.paths, Path(spec.address)]
    return source


class SigmfSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        is_data = self.path.suffix.lower() == DATA
        meta_path = sibling(self.path, META) if is_data else self.path
        if is_metadata(self.open(meta_path).read(4096)) or meta_path.suffix.lower() == META:
            meta = parse(spec, self.open(meta_path), "global")
            name = meta["global"].get("core:dataset")
            data_path = beside(meta_path, name, spec) if name else sibling(self.path, DATA)
            self.paths = [meta_path, data_path]
            size = size_of(data := self.open(data_path))
        else:
            meta, data, size = self._unpack()
        self._describe(meta, data, size)

    def _unpack(self) -> tuple[dict[str, Any], IO[bytes], int]:
        file = self.open(self.path)
        members: dict[str, tuple[Any, int]]
        extract: Any
        try:
            if file.read(2) == b"PK":
                zipped = zipfile.ZipFile(file)
                members, extract = (
                    {m.filename: (m, m.file_size) for m in zipped.infolist()},
                    zipped.open,
                )
            else:
                file.seek(0)
                tar = tarfile.open(fileobj=file)  # noqa: SIM115 - closed with the file
                members, extract = {m.name: (m, m.size) for m in tar if m.isfile()}, tar.extractfile
            stem = archived_recording(self.spec, list(members))
            if stem + DATA not in members:
                raise self.spec.error(f"the archive lacks {stem + DATA!r:.200}; unpack it")
            meta = parse(self.spec, extract(members[stem + META][0]), "global")
            data, size = members[stem + DATA]
            return meta, extract(data), size
        except _DAMAGE as error:
            raise self.spec.error(
                "it is not a SigMF archive, or it is damaged; unpack it"
            ) from error

    def _decode(self, *layout: Any) -> Iterator[np.ndarray]:  # type: ignore[override]
        try:
            yield from super()._decode(*layout)
        except _DAMAGE as error:
            raise StreamError(f"{self.spec.name}: the samples are damaged: {error}") from error

    def _number(
        self, entry: dict[str, Any], key: str, default: float = 0, signed: bool = False
    ) -> float:
        value = entry.get(key)
        try:
            number = default if value in (None, "") else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or (number < 0 and not signed):
            raise self.spec.error(
                f"{key} must be a {'' if signed else 'positive '}number, not {value!r:.40}"
            )
        return number

    def _count(self, entry: dict[str, Any], key: str, default: int = 0) -> int:
        """Exact, though a float cannot hold every count."""
        number, value = self._number(entry, key, default), entry.get(key)
        if number >= 2**63 or number % 1:
            raise self.spec.error(f"{key} must be a whole number below 2⁶³, not {value!r:.40}")
        return value if type(value) is int else int(number)

    def _describe(self, meta: dict[str, Any], data: IO[bytes], size: int) -> None:
        top, captures = meta["global"], meta.get("captures") or []
        if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
            raise self.spec.error('"captures" must be a list of objects')
        if not (form := encoding.named(str(top.get("core:datatype")).strip())):
            raise self.spec.error(
                f"core:datatype {top.get('core:datatype')!r:.40} is not a SigMF type such as "
                "cf32_le"
            )
        if top.get("sdrangel:version") and (form.kind, form.bits) == ("i", 32):
            form = form._replace(spare_bits=8)  # SDRangel's samples have 24 bits
        channels = self._count(top, "core:num_channels", 1)
        self.info.sample_rate = self._number(top, "core:sample_rate") or None

        frame = channels * form.lane_bytes * (1 + form.complex)
        end = max(0, size - self._count(top, "core:trailing_bytes"))
        extents = [
            Extent(min(start, end), max(0, min(length, end - start)), lost * (start < end), tuned)
            for start, length, lost, tuned in self._extents(top, captures, frame, end)
        ]
        self.info.frequency = next((each for each in extents if each.size), extents[0]).frequency
        self.lay_out(data, form, channels, lambda: extents)

    def _extents(
        self, top: dict[str, Any], captures: list[dict[str, Any]], frame: int, end: int
    ) -> Iterator[Extent]:
        """A capture can start with a header or retune; its global index shows what was lost."""
        starts = [self._count(each, "core:sample_start") for each in captures]
        first = min(starts, default=0)
        sample = first if self._number(top, "core:offset") else 0
        position, lost, ahead = 0, 0, None  # by how much the global index leads
        frequency = None
        for start, capture in sorted(zip(starts, captures, strict=True), key=lambda pair: pair[0]):
            header, gap = self._count(capture, "core:header_bytes"), 0
            if capture.get("core:global_index") not in (None, ""):
                lead = self._count(capture, "core:global_index") - start
                gap, ahead = 0 if ahead is None else lead - ahead, lead
            ahead = ahead or 0
            if gap < 0:
                self.warn(f"core:global_index goes back at sample {start:,}; reading straight on")
            tuned = frequency
            if capture.get("core:frequency") not in (None, ""):
                tuned = self._number(capture, "core:frequency", signed=True)
            if start == first:
                frequency = tuned  # also for any samples before the first capture
            if header or gap > 0 or tuned != frequency:
                yield Extent(position, length := (start - sample) * frame, lost, frequency)
                position, sample, lost = position + length + header, start, max(gap, 0)
                frequency = tuned
        yield Extent(position, end - position, lost, frequency)
