"""Where compiled code is kept: the folders that numba would use, in its order."""

import os
from contextlib import suppress
from functools import cache
from hashlib import sha1
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import numba


class Folders(NamedTuple):
    written: Path | None  # the first that can be written
    read: list[Path]  # that one, and those that are read-only, as in a system-wide install


@cache
def folders_for(sources: Path) -> Folders:
    """For the code of the modules in the folder `sources`."""
    candidates = _candidates(sources)
    written = next((each for each in candidates if _writable(each, create=True)), None)
    return Folders(written, [each for each in candidates if each == written or not _writable(each)])


def _candidates(sources: Path) -> list[Path]:
    name = f"{sources.name}_{sha1(os.fsencode(sources), usedforsecurity=False).hexdigest()}"
    candidates = [Path(numba.config.CACHE_DIR, name)] if numba.config.CACHE_DIR else []
    candidates.append(sources / "__pycache__")
    with suppress(RuntimeError):  # the user has no home
        own = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        candidates.append(Path(own, "numba", name))
    return candidates


def _writable(folder: Path, create: bool = False) -> bool:
    """By trying, since the permission bits do not tell on Windows or on a network drive."""
    probe = folder / f"{uuid4().hex}.nbc"
    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"")
        probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True
