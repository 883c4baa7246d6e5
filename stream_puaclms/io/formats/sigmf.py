"""SigMF recordings and archives.

The metadata is read here because the sigmf package returns capture headers as samples and loads
a compressed archive whole. The tests check both directions against that package.
"""

import json
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._errors import StreamError
from ..base import Info, Report
from ..spec import Spec
from . import encoding
from .binary import FileSource, size_of
from .writing import FileSink, put

META, DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META_BYTES = 64 << 20
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)


def _sibling(path: Path, suffix: str) -> Path:
    """The other file of the pair, in whichever letter case exists."""
    if path.suffix.lower() == suffix:
        return path
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


class SigmfSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        if self.path.suffix.lower() in (META, DATA):
            meta = self._parse(self.open(meta_path := _sibling(self.path, META)))
            name = meta["global"].get("core:dataset")
            data_path = meta_path.with_name(Path(name).name) if name else _sibling(self.path, DATA)
            self.paths = [meta_path, data_path]
            size = size_of(data := self.open(data_path))
        else:
            meta, data, size = self._unpack()
        self._describe(meta, data, size)

    def _parse(self, file: IO[bytes]) -> dict[str, Any]:
        if len(text := file.read(_MAX_META_BYTES + 1)) > _MAX_META_BYTES:
            raise self.spec.error(f"the metadata is over the limit of {_MAX_META_BYTES >> 20} MiB")
        try:
            # Only numbers and fixed names matter, so a description in a legacy code page may be
            # garbled.
            meta = json.loads(text.decode(json.detect_encoding(text), "replace"))
        except (ValueError, RecursionError) as error:
            raise self.spec.error(f"the metadata is not valid JSON: {error}") from error
        if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
            raise self.spec.error('the metadata has no "global" object')
        if not isinstance(meta["global"].get("core:dataset") or "", str):
            raise self.spec.error("core:dataset must be the name of a file")
        return meta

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
            stems = [
                n.removesuffix(META)
                for n in members
                if n.endswith(META) and Path(n).name[:2] != "._"
            ]
            if len(stems) != 1 or stems[0] + DATA not in members:
                raise self.spec.error(
                    "the archive must hold one whole recording, "
                    f"but has {len(stems)} metadata files; unpack it"
                )
            meta, (data, size) = (
                self._parse(extract(members[stems[0] + META][0])),
                members[stems[0] + DATA],
            )
            return meta, extract(data), size
        except _DAMAGE as error:
            raise self.spec.error("it is not a SigMF archive, or it is damaged") from error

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

    def _describe(self, meta: dict[str, Any], data: IO[bytes], size: int) -> None:
        top, captures = meta["global"], meta.get("captures") or []
        if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
            raise self.spec.error('"captures" must be a list of objects')
        if not (form := encoding.named(str(top.get("core:datatype")).strip())):
            raise self.spec.error(
                f"core:datatype {top.get('core:datatype')!r:.40} is not a SigMF type such as "
                "cf32_le"
            )
        channels = int(self._number(top, "core:num_channels", 1))
        self.info.sample_rate = self._number(top, "core:sample_rate") or None
        if captures and captures[0].get("core:frequency") is not None:
            self.info.frequency = self._number(captures[0], "core:frequency", signed=True)

        frame, end = (
            channels * form.lane_bytes * (1 + form.complex),
            size - int(self._number(top, "core:trailing_bytes")),
        )
        starts = [int(self._number(each, "core:sample_start")) for each in captures]
        origin = min(starts, default=0) if self._number(top, "core:offset") else 0
        extents, position, sample = [], 0, 0
        for start, capture in sorted(zip(starts, captures, strict=True), key=lambda pair: pair[0]):
            if header := int(self._number(capture, "core:header_bytes")):
                extents.append((position, length := (start - origin - sample) * frame))
                position, sample = position + length + header, start - origin
        extents.append((position, end - position))
        self.lay_out(data, form, channels, [(at, max(0, min(n, end - at))) for at, n in extents])


class SigmfSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        paths = [_sibling(Path(spec.address), suffix) for suffix in (DATA, META)]
        super().__init__(spec, info, report, encoding.single(info.real), paths)
        self._described: tuple[float | None, float | None] | None = None

    def begin(self) -> None:
        self._describe()

    def append(self, samples: np.ndarray, offset: int) -> None:
        self._describe()  # first, so that a full disk or a kill leaves a readable recording
        super().append(samples, offset)

    def _describe(self) -> None:
        """Tags can bring a rate or a frequency at any time."""
        if (known := (self.info.sample_rate, self.info.frequency)) != self._described:
            self._described, file = known, self._files[1].file
            file.seek(0)
            put(file, metadata(self.info))  # in place, needing no space
            file.truncate()


def metadata(info: Info) -> bytes:
    top: dict[str, Any] = {
        "core:datatype": "rf32_le" if info.real else "cf32_le",
        "core:version": "1.2.0",
        "core:recorder": "stream-puaclms",
    }
    capture: dict[str, Any] = {"core:sample_start": 0}
    if info.sample_rate:
        top["core:sample_rate"] = info.sample_rate
    if info.frequency is not None:
        capture["core:frequency"] = info.frequency
    meta = {"global": top, "captures": [capture], "annotations": []}
    return (json.dumps(meta, indent=2) + "\n").encode()
