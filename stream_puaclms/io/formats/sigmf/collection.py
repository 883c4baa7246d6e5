"""Picking one of several recordings, which a collection lists or an archive holds."""

from collections.abc import Sequence
from pathlib import Path

from ...spec import Spec
from .metadata import META, beside, parse


def pick(spec: Spec, holder: str, names: Sequence[str]) -> str:
    """The one that ,name= gives, the only one, or the one that is named after the signal."""
    name = spec.options.get("name", names[0] if len(names) == 1 else spec.role)
    if name is None or name not in names:
        listed = ", ".join(each if each.isprintable() else repr(each) for each in names)
        example = listed.partition(", ")[0]
        raise spec.error(f"the {holder} holds {listed:.200}; pick one, as in ,name={example:.70}")
    return name


def listed_recording(spec: Spec) -> Path:
    """The metadata file of the recording that is picked from a collection."""
    path = Path(spec.address)
    with path.open("rb") as file:
        streams = parse(spec, file, "collection")["collection"].get("core:streams")
    names = [
        str(each.get("name") if isinstance(each, dict) else each[0])  # an object, or a pair
        for each in (streams if isinstance(streams, list) else [])
        if each and isinstance(each, dict | list)
    ]
    if not names:
        raise spec.error("the collection lists no recordings; give a .sigmf-meta file")
    return beside(path, pick(spec, "collection", names).removesuffix(META) + META, spec)


def archived_recording(spec: Spec, members: Sequence[str]) -> str:
    """The path, without its ending, of the recording that is picked from an archive."""
    stems = [
        each.removesuffix(META)
        for each in members
        if each.endswith(META) and not Path(each).name.startswith("._")  # macOS adds those
    ]
    if not stems:
        raise spec.error(f"the archive holds no {META} file; unpack it")
    names = [stem.rpartition("/")[2] for stem in stems]
    if len(set(names)) < len(names):
        names = stems  # only their folders tell them apart
    return stems[names.index(pick(spec, "archive", names))]
