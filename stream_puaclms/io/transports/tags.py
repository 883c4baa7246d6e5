"""The header that GNU Radio's ZeroMQ blocks put before the samples when they pass tags.

It has no length field, so each tag's three PMTs have to be walked to find the samples.
"""

import math
import struct
from collections.abc import Sequence

from ..base import Tag
from ..radio_clock import Stamp

MAX_TAGS = 4096
MAX_DEPTH = 256  # a dict nests one level for each entry
MAX_VALUES = 65_536

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, version 1
_HEADER = struct.Struct("<3sQQ")
_FIXED_SIZES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x0B: 8, 0x0D: 8, 0x05: 16}
_SYMBOL, _UNIFORM, _PAIRS, _VECTORS = 0x02, 0x0A, (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_FALSE, _DOUBLE, _UINT64 = 0x01, 0x04, 0x0B
_TIME = b"\x02\0\x07rx_time\x0c\0\0\0\x02"  # the key, and the start of a tuple of two

Buffer = bytes | memoryview


class MalformedError(ValueError):
    """A message that cannot be used. The text says why."""


def parse(message: Buffer) -> tuple[int, list[Tag], int]:
    """The offset of the first sample, the tags, and where in the message the samples start."""
    if message[:3] != MAGIC:
        raise MalformedError("it has no tag header; drop ,tags or turn on Pass Tags in the sender")
    try:
        _, offset, count = _HEADER.unpack_from(message)
        if count > MAX_TAGS:
            raise MalformedError(f"it has {count:,} tags, over the limit of {MAX_TAGS:,}")
        if offset >= 2**63:
            raise MalformedError("its offset is out of range")
        tags, at, values = [], _HEADER.size, 0
        for _ in range(count):
            (tag_offset,) = struct.unpack_from("<Q", message, at)
            end, values = _skip(message, at + 8, 3, values)
            tags.append(Tag(tag_offset, bytes(message[at + 8 : end])))
            at = end
    except (struct.error, IndexError):
        raise MalformedError("its tag header is cut short or damaged") from None
    return offset, tags, at


def is_pdu(message: Buffer) -> bool:
    """Whether it is exactly one pair, dict or vector, as a ZMQ Message Sink sends them."""
    if not message or message[0] not in (*_PAIRS, *_VECTORS, _UNIFORM):
        return False
    try:
        return _skip(message, 0, 1, 0)[0] == len(message)
    except (MalformedError, struct.error, IndexError):
        return False


def _skip(message: Buffer, at: int, count: int, values: int) -> tuple[int, int]:
    """Where this many PMTs end, and the running count of values."""
    left = [count]  # values still to come at each level
    while left:
        if not left[-1]:
            left.pop()
            continue
        left[-1] -= 1
        code, at, values = message[at], at + 1, values + 1
        if values > MAX_VALUES or len(left) > MAX_DEPTH:
            raise MalformedError(
                f"its tags are over the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels"
            )
        if code in _FIXED_SIZES:
            at += _FIXED_SIZES[code]
        elif code == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif code in _PAIRS:
            left.append(2)
        elif code in _VECTORS:
            left.append(struct.unpack_from(">I", message, at)[0])
            at += 4
        elif code == _UNIFORM:
            element, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ELEMENT_SIZES[element]
        else:
            raise MalformedError(f"a tag has the unknown type {code:#04x}")
    if at > len(message):
        raise IndexError
    return at, values


def header(offset: int, tags: Sequence[Tag]) -> bytes:
    return _HEADER.pack(MAGIC, offset, len(tags)) + b"".join(
        struct.pack("<Q", t.offset) + t.encoded for t in tags
    )


def _symbol(name: bytes) -> bytes:
    return struct.pack(">BH", _SYMBOL, len(name)) + name


def key(tag: Tag) -> bytes:
    """Empty if it is not a symbol."""
    if tag.encoded[0] != _SYMBOL:
        return b""
    return tag.encoded[3 : 3 + int.from_bytes(tag.encoded[1:3])]


def number(tag: Tag, key: bytes) -> float | None:
    """The tag's value, if it has this key and is a finite number."""
    prefix = _symbol(key)
    if not tag.encoded.startswith(prefix) or not (layout := _NUMBERS.get(tag.encoded[len(prefix)])):
        return None
    value = float(struct.unpack_from(layout, tag.encoded, len(prefix) + 1)[0])
    return value if math.isfinite(value) else None


def stamp(tag: Tag) -> Stamp | None:
    """If it is an `rx_time` tag: a tuple of whole seconds and a double."""
    if not tag.encoded.startswith(_TIME):
        return None
    value = tag.encoded[len(_TIME) :]
    if not value or not (whole := _NUMBERS.get(value[0])) or whole == ">d":
        return None
    try:
        seconds, code, fraction = struct.unpack_from(f"{whole}Bd", value, 1)
    except struct.error:
        return None
    return Stamp(tag.offset, seconds, fraction) if code == _DOUBLE else None


def encode_time(stamp: Stamp) -> bytes:
    """An `rx_time` tag with no source."""
    seconds = stamp.seconds % 2**64
    return _TIME + struct.pack(">BQBdB", _UINT64, seconds, _DOUBLE, stamp.fraction, _FALSE)
