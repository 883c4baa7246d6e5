"""Writing a file so that nothing is lost: not the old one, and not to a second writer."""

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
        self.partial: Path | None = None
        self.file: IO[bytes]
        if path.exists() and not (path.is_file() and os.access(self._target.parent, os.W_OK)):
            self.file = os.fdopen(os.open(path, os.O_WRONLY), "wb", buffering)
            return
        self.partial = self._target.with_name(self._target.name + ".partial")
        self.partial.unlink(missing_ok=True)
        self.file = self.partial.open("xb+", buffering)
        with suppress(OSError):  # there may be no old file, or no modes on this file system
            shutil.copymode(self._target, self.partial)

    def commit(self) -> None:
        """The file stays open, and can be written further."""
        self.file.flush()
        if self.partial:
            os.fsync(self.file.fileno())
            self.partial.replace(self._target)
            self.partial = None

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
    try:
        import fcntl
    except ImportError:  # Windows
        yield
        return
    # The file itself is replaced at every save, so the lock is on one beside it.
    marker = Path(os.path.realpath(path) + ".lock")
    with marker.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(file.fileno()), marker.stat()):
                raise BlockingIOError
        except (BlockingIOError, FileNotFoundError):
            raise InputError(
                f"{path}: another run is using it; stop that, or name another"
            ) from None
        except OSError:
            pass  # this file system has no locks
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)
