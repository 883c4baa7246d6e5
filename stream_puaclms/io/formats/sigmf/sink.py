"""Writing a recording as a pair of files, or as an archive."""

import io
import re
import shutil
import tarfile
import time
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...base import Info, Report
from ...spec import Spec
from .. import encoding
from ..binary import size_of
from ..writing import ConvertedSink, FileSink, put
from .metadata import DATA, META, describe, sibling


class SigmfSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        paths = [sibling(Path(spec.address), suffix) for suffix in (DATA, META)]
        super().__init__(spec, info, report, encoding.single(info.real), paths)
        self._described: tuple[float | None, float | None] | None = None

    def begin(self) -> None:
        self._describe()

    def append(self, samples: np.ndarray) -> None:
        self._describe()  # first, so that a full disk or a kill leaves a readable recording
        super().append(samples)

    def _describe(self) -> None:
        """Tags can bring a rate or a frequency at any time."""
        if (known := (self.info.sample_rate, self.info.frequency)) != self._described:
            self._described, file = known, self._files[1].file
            file.seek(0)
            put(file, describe(self.info))  # in place, needing no space
            file.truncate()


class ArchiveSink(ConvertedSink):
    def convert(self, raw: IO[bytes], file: IO[bytes]) -> None:
        name = Path(self.spec.address).name
        stem = re.sub(r"\.sigmf(\.\w+)?\Z", "", name, flags=re.IGNORECASE) or "recording"
        packing = self.spec.options.get("format", name).lower().rpartition(".")[2]
        meta = describe(self.info)
        members = {
            f"{stem}/{stem}{META}": (io.BytesIO(meta), len(meta)),
            f"{stem}/{stem}{DATA}": (raw, size_of(raw)),
        }
        if packing == "zip":
            with zipfile.ZipFile(file, "w") as zipped:
                for member, (content, _) in members.items():
                    with zipped.open(member, "w", force_zip64=True) as packed:
                        shutil.copyfileobj(content, packed)
            return
        mode: Any = f"w|{packing if packing in ('gz', 'xz') else ''}"
        with tarfile.open(mode=mode, fileobj=file) as tar:
            for member, (content, size) in members.items():
                entry = tarfile.TarInfo(member)
                entry.size, entry.mtime = size, int(time.time())
                tar.addfile(entry, content)
