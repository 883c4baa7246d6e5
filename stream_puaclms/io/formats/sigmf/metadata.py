"""The JSON file, and the files that it leads to."""

import json
import re
from pathlib import Path
from typing import IO, Any

from ...spec import Spec

META, DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META_BYTES = 64 << 20


def sibling(path: Path, suffix: str) -> Path:
    """The other file of the pair, in whichever letter case exists."""
    if path.suffix.lower() == suffix:
        return path
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def _json_with(key: str, start: bytes) -> bool:
    text = start.decode(json.detect_encoding(start), "replace")
    return bool(re.match(rf'\s*{{.*"{key}"\s*:\s*{{', text, re.DOTALL))


def is_metadata(start: bytes) -> bool:
    return _json_with("global", start)


def is_collection(start: bytes) -> bool:
    return _json_with("collection", start)


def is_described(path: Path) -> bool:
    """Whether this is a data file that has its metadata."""
    return path.suffix.lower() == DATA and sibling(path, META).exists()


def parse(spec: Spec, file: IO[bytes], key: str) -> dict[str, Any]:
    if len(text := file.read(_MAX_META_BYTES + 1)) > _MAX_META_BYTES:
        raise spec.error(f"the metadata is over the limit of {_MAX_META_BYTES >> 20} MiB")
    try:
        # Only numbers and fixed names matter, so text in a legacy code page may be garbled.
        meta = json.loads(text.decode(json.detect_encoding(text), "replace"))
    except (ValueError, RecursionError) as error:
        raise spec.error(f"the metadata is not valid JSON: {error}") from error
    if not isinstance(meta, dict) or not isinstance(meta.get(key), dict):
        raise spec.error(f'the metadata has no "{key}" object')
    return meta


def beside(path: Path, name: Any, spec: Spec) -> Path:
    """A file that the metadata names. It cannot lead out of the folder."""
    if not isinstance(name, str) or not name.isprintable() or Path(name).name in ("", ".."):
        raise spec.error(f"the metadata gives {name!r:.40} as the name of a file")
    return path.with_name(Path(name).name)
