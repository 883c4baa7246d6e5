"""What control requests and telemetry messages mean for a canceller. None of it touches a path."""

from typing import TYPE_CHECKING

from .._errors import InputError
from .._settings import LIVE
from .schema import Message

if TYPE_CHECKING:
    from ..canceller.canceller import Canceller
    from ..canceller.channel import Channel

_DISTORTION = ("h3", "g3", "terms")
_FIELDS = {
    "status": [],
    "set": LIVE,
    "reset": [],
    "get_weights": [],
    "set_weights": ["h", "g", "dc", *_DISTORTION],
}


def weights(channel: "Channel") -> Message:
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


def set_weights(canceller: "Canceller", given: Message) -> None:
    dc = given.get("dc", [0, 0])
    if (
        "h" not in given
        or not isinstance(dc, list)
        or [type(part) in (int, float) for part in dc] != [True] * 2
    ):
        raise InputError("set_weights takes h, and optionally g and dc as [real, imaginary]")
    canceller.set_weights(
        given["h"], given.get("g"), complex(*dc), **{name: given.get(name) for name in _DISTORTION}
    )
