"""The state file: a zip of `state.json` and NumPy arrays, with no pickle."""

import json
import math
import time
import zipfile
import zlib
from concurrent.futures import Future
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..._errors import InputError, StreamError
from ..._files import replacing
from ..._settings import Settings
from ..._threads import Worker
from ...core.recursion import Snapshot
from ..bank import MOST_BYTES
from ..canceller import Canceller

FORMAT, VERSION = "stream-puaclms state", 2
_MAX_BYTES = 512 << 20
_REST_SECONDS = 0.002  # after each array, so that the stream has the interpreter most of the time
_MUST_MATCH = ("taps", "delay", "nonlinear", "plain", "dc_tap")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    MemoryError,
    SyntaxError,
    TokenError,
)


class Saver:
    """Saves at intervals. A thread does the writing, so a slow disk never holds up the samples."""

    def __init__(self, canceller: Canceller, path: Path, interval: float) -> None:
        self._canceller, self._path, self._interval = canceller, path, interval
        self._due = time.monotonic() + interval
        self._writer = Worker()  # starting a thread for each save would wait for it to run
        self._writing: Future[None] | None = None

    def save_if_due(self, now: float) -> str | None:
        """Returns what went wrong with the last save, if anything."""
        if now < self._due or (self._writing and not self._writing.done()):
            return None
        self._due, problem = now + self._interval, self._outcome()
        self._begin(_REST_SECONDS)
        return problem

    def save_now(self) -> None:
        self._outcome()
        self._begin(0)
        if problem := self._outcome():
            raise StreamError(problem)

    def _begin(self, rest_seconds: float) -> None:
        snapshot = self._canceller._snapshot()
        self._writing = self._writer.submit(lambda: write(snapshot, self._path, rest_seconds))

    def _outcome(self) -> str | None:
        if self._writing and (error := self._writing.exception()):
            return f"{self._path}: cannot save the state: {getattr(error, 'strerror', error)}"
        return None


def write(snapshot: Snapshot, path: Path, rest_seconds: float = 0) -> None:
    """Replace the file in one step, so that a kill at any moment leaves a whole one."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        tree = {"format": FORMAT, "version": VERSION} | _store(snapshot, archive, "", rest_seconds)
        # With an indent, json would hold the interpreter for milliseconds.
        archive.writestr("state.json", json.dumps(tree, default=np.generic.item))


def _store(node: Any, archive: zipfile.ZipFile, name: str, rest: float) -> Any:
    if isinstance(node, dict):
        return {key: _store(value, archive, f"{name}{key}.", rest) for key, value in node.items()}
    if isinstance(node, np.ndarray):
        with archive.open(f"{name}npy", "w") as member:
            np.save(member, node, allow_pickle=False)
        time.sleep(rest)
        return {"array": f"{name}npy"}
    return node


def _fetch(node: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(node, dict):
        return node
    if node.keys() == {"array"}:
        with archive.open(node["array"]) as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if math.prod(shape) * dtype.itemsize > archive.getinfo(node["array"]).file_size:
                raise ValueError("an array is larger than its member")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)
    return {key: _fetch(value, archive) for key, value in node.items()}


def resume(canceller: Canceller, path: Path) -> None:
    """Continue from the file. It is never changed, whatever is wrong with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            most = _MAX_BYTES if canceller._bank.is_single else MOST_BYTES
            if sum(member.file_size for member in archive.infolist()) > most or archive.testzip():
                raise ValueError("bad checksum or size")
            tree = json.loads(archive.read("state.json"))
            if tree["format"] != FORMAT:
                raise ValueError("another format")
            problem = _mismatch(canceller, tree)
            if not problem:
                canceller._restore(_fetch(tree, archive))
    except PermissionError as error:
        problem = f"cannot read it: {error.strerror}"
    except _DAMAGE:
        problem = "it is damaged, or not a state file"
    if problem:
        raise InputError(
            f"{path}: {problem}; it was left as it is, so move it away or name another"
        )


def _mismatch(canceller: Canceller, tree: dict[str, Any]) -> str | None:
    if tree["version"] not in (1, VERSION):
        return (
            f"it has format version {tree['version']!r:.20}, and this release reads up to {VERSION}"
        )
    bank, (references, channels) = canceller._bank, tree.get("signals", (1, 1))
    if tree["dtype"] != bank.dtype.name:
        return f"it was saved with {tree['dtype']:.20} signals, not {bank.dtype.name}"
    if (references, channels) != (bank.references, bank.channels):
        return (
            f"it was saved with {references:d} × {channels:d} references and desired signals, "
            f"not {bank.references} × {bank.channels}"
        )
    saved, wanted = Settings(**tree["settings"]).resolved(), canceller._settings
    for name in _MUST_MATCH:
        was, now = (
            "auto" if value is None else value
            for value in (getattr(saved, name), getattr(wanted, name))
        )
        if was != now:
            return f"it was saved with {name} {was}, not {now}"
    for delay in _delays(tree):
        if wanted.delay is None and abs(delay) > wanted.max_delay + wanted.taps:
            return f"its delay of {delay} is beyond max_delay {wanted.max_delay}"
        if canceller._asked.min_delay is not None and delay < wanted.min_delay:
            return f"its delay of {delay} is below min_delay {wanted.min_delay}"
    return None


def _delays(tree: dict[str, Any]) -> list[int]:
    if tree["version"] == 1:
        return [tree["engine"]["delay"]]
    streams = [each["synchronise"] for each in (tree, *tree.get("others", {}).values())]
    return [each["delay"] + more for each in streams for more in each.get("spread", [0])]
