"""Machine code on disk, keyed by every source file that it can come from.

numba's own cache looks only at the file of the function that Python calls, and so runs old code
after a change to a file that this one uses. It also trusts a damaged file, and two processes that
write its index at once can mix up their entries. Here an entry is one checksummed file, named for
all that it depends on.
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
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

KEPT_ENTRIES = 100  # in a folder; the oldest go first

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = sha256().digest_size
# Parsing whole files would take a tenth of a short run.
_IMPORT = re.compile(rb"^ *((?:from [\w.]+ )?import (?:\([^)]*\)|.*))", re.MULTILINE)


class SourceCache(FunctionCache):
    """Make it at import, so that it sees the sources as they were loaded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        build = (
            _digest(Path(function.__code__.co_filename)),
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            (numba.config.BOUNDSCHECK, numba.config.OPT),
        )
        self._cache_file = _Entries(Path(self.cache_path), function.__name__, repr(build))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without numba's own first step, which imports all that it could compile, and SciPy."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Entries:
    """One function's files. A key from numba holds the argument types and the processor."""

    def __init__(self, folder: Path, name: str, build: str) -> None:
        self._folder, self._name, self._build = folder, name, build

    def _path(self, key: Any) -> Path:
        digest = sha256(f"{self._build}{key!r}".encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:32]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        code, path = dumps(data), self._path(key)
        partial = path.with_name(f"{uuid4().hex}.nbc")
        with suppress(OSError):  # a full disk costs only another compilation
            try:
                partial.write_bytes(sha256(code).digest() + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for old in sorted(self._folder.glob("*.nb[ci]"), key=os.path.getmtime)[:-KEPT_ENTRIES]:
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
