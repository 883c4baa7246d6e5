"""What control requests and telemetry messages mean for a canceller. None of it touches a file."""

from .. import _checks as check
from .._errors import InputError
from .._settings import LIVE
from ..canceller.canceller import Canceller, channel_in_steps
from ..canceller.channel import Channel
from .paths import Path, counts, paths
from .schema import Message
from .steps import Steps

_PATH = ("reference", "desired")
_DISTORTION = ("h3", "g3", "terms")
_FIELDS = {
    "status": [],
    "set": LIVE,
    "reset": [],
    "get_weights": _PATH,
    "set_weights": ["h", "g", "dc", *_DISTORTION, *_PATH],
}


def weights(channel: Channel) -> Message:
    return {name: value for name, value in vars(channel).items() if value is not None}


def parse(request: Message) -> tuple[str, Message]:
    """The command and its fields."""
    command, given = (
        request.get("command"),
        {k: v for k, v in request.items() if k not in ("command", "v")},
    )
    if not isinstance(command, str) or command not in _FIELDS:
        raise InputError(f"unknown command {command!r:.40}; the commands are {', '.join(_FIELDS)}")
    for name in given.keys() - _FIELDS[command]:
        raise InputError(
            f"{command} has no field {name!r:.40}; it takes {', '.join(_FIELDS[command]) or 'none'}"
        )
    return command, given


def _chosen(canceller: Canceller, given: Message) -> Path:
    status = canceller.status()
    references, signals = counts(status)
    reference = check.integer("reference", given.get("reference", 0), 0, references - 1)
    desired = check.integer("desired", given.get("desired", 0), 0, signals - 1)
    return paths(status)[desired * references + reference]


def weights_in_steps(canceller: Canceller, given: Message) -> Steps[Message]:
    """The reply to `get_weights`, apart from `sample`."""
    path = _chosen(canceller, given)
    return path | weights((yield from channel_in_steps(canceller, **path)))


def set_weights(canceller: Canceller, given: Message) -> None:
    dc = given.get("dc", [0, 0])
    if (
        "h" not in given
        or not isinstance(dc, list)
        or [type(part) in (int, float) for part in dc] != [True] * 2
    ):
        raise InputError("set_weights takes h, and optionally g and dc as [real, imaginary]")
    more: Message = {name: given.get(name) for name in _DISTORTION}
    more |= _chosen(canceller, given)
    canceller.set_weights(given["h"], given.get("g"), complex(*dc), **more)
