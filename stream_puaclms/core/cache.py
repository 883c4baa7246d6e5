"""Machine code on disk, keyed by every source file that it can come from.

numba's own cache looks only at the file of the function that Python calls, and so runs old code
after a change to a file that this one uses. It also trusts a damaged file, and two processes that
write its index at once can mix up their entries. Here an entry is one checksummed file, named for
all that it depends on.

This needs private names of numba. Where one is missing, the module cannot be imported.
"""

import ast
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from .folders import folders_for

KEPT_ENTRIES = 100  # in a folder; the oldest go first

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = sha256().digest_size
# Parsing whole files would take a tenth of a short run.
_IMPORT = re.compile(rb"^ *((?:from [\w.]+ )?import (?:\([^)]*\)|.*))", re.MULTILINE)

_NEEDED = [
    (numba.njit(lambda: None), "_cache"),
    (NullCache, "load_overload"),
    (NullCache, "save_overload"),
    (CompileResult, "_reduce"),
    (CompileResult, "_rebuild"),
]
if not all(hasattr(owner, name) for owner, name in _NEEDED):
    raise ImportError(f"numba {numba.__version__} keeps compiled code in another way")


def keep_on_disk(dispatcher: Any) -> None:
    """Call it at import, so that it sees the sources as they were loaded."""
    with suppress(OSError):  # the sources are not files
        dispatcher._cache = _SourceCache(dispatcher.py_func)


class _SourceCache(NullCache):
    """The entries of one function, which must not be a closure."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename).absolute()
        self._name = function.__name__
        self._build = (
            (_digest(source), function.__module__, function.__qualname__),
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            (numba.config.BOUNDSCHECK, numba.config.OPT),
        )
        self._folders = folders_for(source.parent)

    @property
    def cache_path(self) -> str | None:
        return str(self._folders.written) if self._folders.written else None

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = self._build, signature, codegen.magic_tuple()  # the last describes the processor
        return f"{self._name}-{sha256(repr(key).encode()).hexdigest()[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without numba's own first step, which imports all that it could compile, and SciPy."""
        rtsys.initialize(context)
        name = self._file_name(signature, context.codegen())
        for folder in self._folders.read:
            if code := _load(folder / name):
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        holds_addresses = result.library.has_dynamic_globals  # they are of this process only
        if self._folders.written and not holds_addresses:
            name = self._file_name(signature, result.library.codegen)
            _save(self._folders.written / name, dumps(result._reduce()))


def _load(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if sha256(code).digest() == checksum else None


def _save(path: Path, code: bytes) -> None:
    partial = path.with_name(f"{uuid4().hex}.nbc")
    with suppress(OSError):  # a full disk costs only another compilation
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(sha256(code).digest() + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for old in sorted(path.parent.glob("*.nb[ci]"), key=os.path.getmtime)[:-KEPT_ENTRIES]:
            old.unlink()


def _digest(path: Path) -> str:
    """Of a file and all that it imports from this package, however indirectly.

    Constants are compiled in, so a file counts even if it holds no compiled function.
    """
    sources, waiting = {}, [path]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path], imported = _read(path)
            waiting += imported
    return sha256(b"".join(sources.values())).hexdigest()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    statements = ast.parse(b"\n".join(_IMPORT.findall(source))).body
    return sha256(source).digest(), [file for each in statements for file in _imports(each, path)]


def _imports(statement: Any, path: Path) -> Iterator[Path]:
    level, module = getattr(statement, "level", 0), getattr(statement, "module", None) or ""
    for alias in statement.names:
        parts = f"{module}.{alias.name}".strip(".").split(".")
        if level or parts[0] == _PACKAGE.name:
            yield _home((path.parents[level - 1] if level else _PACKAGE.parent).joinpath(*parts))


def _home(name: Path) -> Path:
    """The file of the module with this name, or else of the module that defines the name."""
    if file := _file(name) or _file(name.parent):
        return file
    raise FileNotFoundError(name)


@cache
def _file(module: Path) -> Path | None:
    return next(filter(Path.is_file, (module / "__init__.py", module.with_suffix(".py"))), None)
