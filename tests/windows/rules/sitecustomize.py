"""Windows' file rules on Linux, for every Python that has this folder on its PYTHONPATH.

- A file that is open cannot be renamed, replaced or deleted. Open means: in this process, or in
  the one that started it, which can so play another program.
- The calls and modules that only Unix has are missing. The modules are hidden from the package
  alone, since libraries such as filelock have other ways on Windows.
- libsndfile takes no descriptors.
"""

import builtins
import errno
import os
import stat
import sys
from contextlib import suppress

UNIX_CALLS = (
    "pread", "pwrite", "preadv", "pwritev", "readv", "writev", "fdatasync", "posix_fallocate",
    "lockf", "fchmod", "fchown", "chown", "statvfs",
)  # fmt: skip
UNIX_MODULES = ("fcntl", "grp", "pty", "pwd", "resource", "termios", "tty")


def open_files():
    for process in os.getpid(), os.getppid():
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{process}/fd"):
                with suppress(OSError):
                    yield os.stat(f"/proc/{process}/fd/{descriptor}")


def refuse_if_open(path, folder):
    try:
        found = os.lstat(path, dir_fd=None if folder == -1 else folder)
    except OSError:
        return
    if stat.S_ISREG(found.st_mode) and any(os.path.samestat(found, each) for each in open_files()):
        raise PermissionError(errno.EACCES, "The file is in use", os.fspath(path))


def audit(event, arguments):
    if event == "os.remove":
        refuse_if_open(*arguments)
    elif event == "os.rename":
        source, target, source_folder, target_folder = arguments
        refuse_if_open(source, source_folder)
        refuse_if_open(target, target_folder)


def refuse_descriptors(soundfile):
    def initialise(self, file, *others, usual=soundfile.SoundFile.__init__, **options):
        if isinstance(file, int):
            raise soundfile.LibsndfileError(2)
        usual(self, file, *others, **options)

    soundfile.SoundFile.__init__ = initialise


class SoundfileFinder:
    """Alters soundfile when it is imported, so that a test can still make it missing."""

    def find_spec(self, name, *_):
        if name != "soundfile":
            return None
        from importlib.machinery import PathFinder

        spec = PathFinder.find_spec(name)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), refuse_descriptors(module))
        return spec


def import_without_unix(name, scope=None, *others, usual=builtins.__import__, **options):
    if name in UNIX_MODULES and (scope or {}).get("__name__", "").startswith("stream_puaclms"):
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    return usual(name, scope, *others, **options)


for call in UNIX_CALLS:
    delattr(os, call)
sys.addaudithook(audit)
sys.meta_path.insert(0, SoundfileFinder())
builtins.__import__ = import_without_unix
