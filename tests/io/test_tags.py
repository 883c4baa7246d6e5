import json
import struct
from pathlib import Path

import numpy as np
import pytest

from stream_puaclms.io.base import Tag
from stream_puaclms.io.transports import tags

FRAMES = Path(__file__).with_name("gnuradio_frames")
CAPTURES = [
    each
    for each in json.loads((FRAMES / "index.json").read_text())["captures"]
    if each["pass_tags"]
]
ALL_TAGS = (FRAMES / "all_tags.bin").read_bytes()


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda capture: capture["name"])
def test_captured_headers_parse_and_rebuild(capture):
    message = (FRAMES / capture["frames"][-1]).read_bytes()
    offset, found, start = tags.parse(message)
    assert (offset, start) == (capture["offset"], capture["header_bytes"])
    assert [tag.offset for tag in found] == [tag["offset"] for tag in capture["tags"]]
    assert np.frombuffer(message, "<f4", offset=start).reshape(-1, 2).tolist() == capture["samples"]
    assert tags.header(offset, found) == message[:start]


def test_rate_and_frequency_are_read():
    found = tags.parse((FRAMES / "uhd_tags.bin").read_bytes())[1]
    assert [tags.number(tag, b"rx_rate") for tag in found] == [None, None, 48_000]
    assert [tags.number(tag, b"rx_freq") for tag in found] == [None, 7_074_000, None]


def test_every_truncation_of_a_header_is_refused():
    for length in range(tags.parse(ALL_TAGS)[2]):
        with pytest.raises(tags.MalformedError):
            tags.parse(ALL_TAGS[:length])


def test_a_time_is_read_and_written():
    time, *others = tags.parse((FRAMES / "uhd_tags.bin").read_bytes())[1]
    stamp = tags.stamp(time)
    assert stamp == (16, 1_700_000_000, 0.25)
    assert time.encoded.startswith(tags.encode_time(stamp)[:-1])  # all but the source
    assert [tags.stamp(tag) for tag in others] == [None, None]


def test_an_altered_header_is_refused_or_stays_within_the_message():
    random, refused = np.random.default_rng(0), 0
    for _ in range(1000):
        message = np.frombuffer(ALL_TAGS, np.uint8).copy()
        places = random.integers(1016, size=random.integers(1, 5))
        message[places] = random.integers(256, size=places.size)
        try:
            offset, found, start = tags.parse(message := message.tobytes())
        except tags.MalformedError:
            refused += 1
            continue
        assert tags.header(offset, found) == message[:start]
        assert all(tags.number(tag, b"rx_rate") != np.inf for tag in found)
    assert 100 < refused < 900, refused  # most bytes are values, and any value is sound


@pytest.mark.parametrize(
    "message",
    [
        tags.MAGIC + struct.pack("<QQ", 0, 2**60),
        tags.header(0, [Tag(0, b"\x07" * 10**6)]),
        tags.header(0, [Tag(0, b"\x08\xff\xff\xff\xff" + b"\0" * 10**6)]),
    ],
    ids=["tags", "nesting", "values"],
)
def test_limits_are_named(message):
    with pytest.raises(tags.MalformedError, match="over the limit"):
        tags.parse(message)
