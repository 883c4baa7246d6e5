"""Writing a file so that nothing is lost: not the old one, and not to a second writer.

Windows neither renames nor deletes a file that is open, so nothing here depends on that.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ._errors import InputError


class Replacement:
    """`file` is written as NAME.partial, and takes the name on `commit`.

    What cannot be replaced is written in place: a device, a pipe, or a file in a folder that
    allows no new ones. It is not emptied, so the writer cuts it to length.
    """

    def __init__(self, path: Path, buffering: int = -1) -> None:
        self._target = Path(os.path.realpath(path))  # a symbolic link stays one
        self._path, self._buffering = path, buffering
        self.partial: Path | None = None
        self.file: IO[bytes]
        if path.exists() and not (path.is_file() and os.access(self._target.parent, os.W_OK)):
            self._open_in_place()
            return
        self.partial = self._target.with_name(self._target.name + ".partial")
        self.partial.unlink(missing_ok=True)
        self.file = self.partial.open("xb", buffering)
        with suppress(OSError):  # there may be no old file, or no modes on this file system
            shutil.copymode(self._target, self.partial)

    def _open_in_place(self) -> None:
        self.file = os.fdopen(os.open(self._path, os.O_WRONLY), "wb", self._buffering)

    @property
    def path(self) -> Path:
        """Where `file` is at present."""
        return self.partial or self._path

    def check(self) -> None:
        """Raise now what `commit` would, if another program has the old file open on Windows."""
        if self.partial and self._target.exists():
            self._target.replace(self._target)

    def commit(self, reopen: bool = False) -> None:
        """With `reopen`, `file` can be written further, from where it was."""
        self.file.flush()
        if not self.partial:
            return
        os.fsync(self.file.fileno())
        position = self.file.tell()
        self.file.close()
        self.partial.replace(self._target)
        self.partial = None
        if reopen:
            self._open_in_place()
            self.file.seek(position)

    def close(self) -> None:
        """Without a commit, this leaves the old file and nothing else."""
        with suppress(OSError):  # what could not be written has been reported
            self.file.close()
        if self.partial:
            self.partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary file that replaces `path` in one step, if the block ends without an error.

    An OSError names `path`.
    """
    try:
        new = Replacement(Path(path))
        try:
            yield new.file
            if not new.partial and Path(path).is_file():
                new.file.truncate()
            new.commit()
        finally:
            new.close()
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Refuse a file that another process has claimed. A claim ends when its process dies."""
    # The file itself is replaced at every save, so the lock is on one beside it.
    marker = Path(os.path.realpath(path) + ".lock")
    with marker.open("ab") as file:
        if not _lock(file, marker):
            raise InputError(f"{path}: another run is using it; stop that, or name another")
        try:
            yield
        finally:
            _remove_marker(file, marker)


def _lock(file: IO[bytes], marker: Path) -> bool:
    from filelock import lock_descriptor  # only a run with a state file should wait for it

    try:
        locked = lock_descriptor(file.fileno(), blocking=False)
        return locked and os.path.samestat(os.fstat(file.fileno()), marker.stat())
    except FileNotFoundError:  # its last holder has just removed it
        return False
    except OSError:  # this file system has no locks
        return True


def _remove_marker(file: IO[bytes], marker: Path) -> None:
    """While it is still locked, or it could be the next run's by then.

    Windows refuses that, but then it also refuses to remove one that the next run has opened.
    """
    try:
        marker.unlink(missing_ok=True)
    except PermissionError:
        file.close()
        with suppress(OSError):
            marker.unlink()
