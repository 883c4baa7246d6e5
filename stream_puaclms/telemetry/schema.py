"""Messages are msgpack maps. Arrays in them are little-endian complex64 bytes."""

from typing import Any

import msgpack
import numpy as np

VERSION = 1
TOPICS = ("stats", "weights", "error", "event")
STALE_SECONDS = 3.0  # of silence; a filter sends `stats` each second, even in a pause
MAX_MESSAGE_BYTES = 4 << 20  # twice the weights of the longest filter with its distortion branch
_ARRAYS = ("h", "g", "h3", "g3", "terms", "spectrum", "variance", "error", "desired")

Message = dict[str, Any]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        with np.errstate(over="ignore"):
            return value.astype("<c8").tobytes()
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value.item()


def pack(message: Message) -> bytes:
    # Paths need not be valid UTF-8, and events name them.
    return msgpack.packb({"v": VERSION, **message}, default=_plain, unicode_errors="replace")


def unpack(data: bytes) -> Message:
    """Raises ValueError if the data is not such a message."""
    try:
        message = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ValueError("the message is not msgpack") from error
    if not isinstance(message, dict):
        raise ValueError("the message is not a msgpack map")
    for name in _ARRAYS:
        if isinstance(value := message.get(name), bytes):
            if len(value) % 8:
                raise ValueError(f"{name} is not a whole number of complex64 values")
            message[name] = np.frombuffer(value, "<c8")
    return message


def for_json(value: Any) -> Any:
    """`default` for json.dumps: a complex array becomes a list of [real, imaginary]."""
    if isinstance(value, np.ndarray):
        return np.column_stack([value.real, value.imag]).tolist()
    return repr(value)
