"""Writing a recording as a pair of files, or as an archive."""

import io
import os
import re
import shutil
import tarfile
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...base import Info, Report, Tag
from ...spec import Spec
from .. import encoding
from ..binary import size_of
from ..writing import ConvertedSink, FileSink, put
from .description import Description
from .metadata import DATA, META, sibling


class SigmfSink(FileSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        paths = [sibling(Path(spec.address), suffix) for suffix in (DATA, META)]
        super().__init__(spec, info, report, encoding.single(info.real), paths)
        self._description = Description(self)

    def begin(self) -> None:
        self._describe()

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        self._description.follow(offset, len(samples), self.frequency)
        return super().write(samples, offset, tags)

    def append(self, samples: np.ndarray) -> None:
        self._describe()  # first, so that a full disk or a kill leaves a readable recording
        super().append(samples)

    def _describe(self) -> None:
        if change := self._description.change():
            (start, text), file = change, self._files[1].file
            # Spaces make the room, so that a full disk cannot leave half of the new text.
            put(file, b" " * (start + len(text) - file.seek(0, os.SEEK_END)))
            file.seek(start)
            put(file, text)
            file.truncate()


class ArchiveSink(ConvertedSink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        self._description = Description(self)

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        self._description.follow(offset, len(samples), self.frequency)
        return super().write(samples, offset, tags)

    def convert(self, raw: IO[bytes], file: IO[bytes]) -> None:
        name = Path(self.spec.address).name
        stem = re.sub(r"\.sigmf(\.\w+)?\Z", "", name, flags=re.IGNORECASE) or "recording"
        packing = self.spec.options.get("format", name).lower().rpartition(".")[2]
        meta = self._description.text()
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
