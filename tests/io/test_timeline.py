"""What `rx_time` tags say about lost samples, without a flowgraph."""

import struct
from contextlib import suppress

import numpy as np
import pytest

from stream_puaclms.io.base import Chunk, Source, Tag
from stream_puaclms.io.pairing import OneStream
from stream_puaclms.io.radio_clock import RadioClock, Stamp
from stream_puaclms.io.separate import SeparateStreams
from stream_puaclms.io.signals import Signals
from stream_puaclms.io.spec import parse
from stream_puaclms.io.transports import tags

DATE = 1_700_000_000


def losses(stamps):
    """The loss found at each (offset, seconds after DATE, rate), and the steps of the clock."""
    clock, found, steps = RadioClock(), [], []
    for offset, seconds, rate in stamps:
        stamp = None if seconds is None else Stamp(offset, DATE + int(seconds // 1), seconds % 1)
        before, clock = clock, clock.told(offset, stamp, rate)
        found.append(clock.lost - before.lost)
        steps += [clock.step_seconds] * bool(clock.step_seconds)
    return found[1:], steps


@pytest.mark.parametrize(
    ("stamps", "lost"),
    [
        ([(1000, 0.001, 1e6), (3000, 0.003, None)], [0, 0]),
        ([(1000, 0.001001, 1e6), (2000, 2.002001, 1e6)], [1, 2_000_000]),
        ([(1000, 0.001, 2e6), (3000, 0.002, 2e6), (5000, 0.004, 2e6)], [0, 0, 2000]),
        ([(1000, 0.002, 2e6), (3000, 0.003, 2e6)], [1000, 0]),
        ([(1000, None, 2e6), (3000, 0.003, None)], [0, 2000]),
        ([(1000, 0.0009994, 1e6), (2000, 0.0020004, 1e6), (3000, 0.004, 1e6)], [0, 0, 1000]),
        ([(1000, 0, 1e6), (3000, 0.002, 1e6), (4000, 0.005, 1e6)], [0, 0, 1000]),
        ([(1000, 0.001, -5), (2000, 0.003, 1e300)], [0, 1000]),
    ],
    ids=[
        "retunes", "overflows", "a new rate", "a loss at a new rate", "a rate alone", "rounding",
        "a repeated time", "absurd rates",
    ],
)  # fmt: skip
def test_the_loss_between_stamps(stamps, lost):
    assert losses([(0, 0, 1e6), *stamps]) == (lost, [])


def test_rounding_does_not_add_up():
    stamps = [(1000 * n, (1000 * n + 10.4 * n) / 1e6, 1e6) for n in range(101)]
    assert sum(losses(stamps)[0]) == 1040


def test_one_sample_is_found_after_a_day_at_a_high_rate():
    rate, offset = 200e6 / 3, 86_400 * 200_000_000 // 3
    clock = RadioClock().told(0, Stamp(0, DATE, 0.75), rate)
    assert clock.told(offset, Stamp(offset, DATE + 86_400, 0.75 + 1 / rate), rate).lost == 1


@pytest.mark.parametrize("step", [-DATE, -0.3, 61, DATE])
def test_a_clock_that_is_set_is_no_loss(step):
    stamps = [(0, 0, 1e3), (500, step + 0.5, 1e3), (750, step + 1, 1e3)]
    assert losses(stamps) == ([0, 250], [pytest.approx(step)])


class Radio(Source):
    """Each sample's value is its true place. The messages at the offsets `unsent` are lost."""

    live = tagged = True

    def __init__(self, losses=(), unsent=(), signals=1, rate=1e3, epoch=DATE, lives=1):
        self.events, self.lanes = [], 2 * signals
        super().__init__(parse("pull:radio"), lambda *event: self.events.append(event))
        places = np.setdiff1d(np.arange(10_000), [n for loss in losses for n in loss])
        marks = []
        for offset in np.flatnonzero(np.diff(places, prepend=-2) > 1).tolist():
            seconds, fraction = divmod(places[offset] / 1e3, 1)
            marks.append(Tag(offset, tags.encode_time(Stamp(0, epoch + int(seconds), fraction))))
            if rate:
                marks.append(Tag(offset, b"\2\0\7rx_rate\4" + struct.pack(">d", rate) + b"\1"))
        lanes = np.repeat(places.astype(np.float32)[:, None], self.lanes, axis=1)
        self.chunks = lives * [
            Chunk(lanes[at : at + 1000], at, [t for t in marks if at <= t.offset < at + 1000])
            for at in range(0, places.size, 1000)
            if at not in unsent
        ]

    def read(self, wait=0):
        if not self.chunks:
            raise EOFError
        return self.chunks.pop(0)


def paired(*radios, rate=None):
    """The blocks that come out, after checking that each pair is of one moment."""
    if len(radios) == 1:
        pairs = OneStream(Signals(radios[0], 2), rate, radios[0].report)
    else:
        *references, desired = (Signals(radio, 1) for radio in radios)
        pairs = SeparateStreams(references, [desired], rate, radios[0].report)
    blocks = []
    with suppress(EOFError):
        while True:
            blocks += filter(None, [pairs.read()])
    for block in blocks:
        assert (block.signals[1] == block.signals[0].T).all()
        assert all(block.offset <= tag.offset < block.offset + block.size for tag in block.tags)
    return blocks


def check(blocks, *missing, counted=None):
    """The offsets are the true places, and all that is missing is counted."""
    places = np.setdiff1d(np.arange(10_000), [n for each in missing for n in each])
    np.testing.assert_array_equal(np.hstack([b.signals[1].real for b in blocks]), places)
    assert [b.offset for b in blocks] == [b.signals[1][0].real for b in blocks]
    assert sum(block.lost for block in blocks) == (counted or 10_000 - places.size)


GAPS = range(2500, 2600), range(2700, 5000), range(7000, 7001)


def test_stamps_in_the_middle_of_a_message():
    check(paired(Radio(GAPS, signals=2)), *GAPS)


def test_the_given_rate_serves_without_an_rx_rate_tag():
    check(paired(Radio(GAPS, signals=2, rate=None), rate=1e3), *GAPS)
    assert not any(block.lost for block in paired(Radio(GAPS, signals=2, rate=None)))


def test_a_lost_message_and_an_overflow_are_each_counted_once():
    radio = Radio(GAPS[:1], unsent=[1000], signals=2)
    check(paired(radio), range(1000, 2000), GAPS[0])


def test_two_radios_need_not_share_an_epoch():
    check(paired(Radio(GAPS[:1], epoch=5), Radio(GAPS[1:])), *GAPS)


@pytest.mark.parametrize("order", [1, -1])
def test_a_channel_that_joined_after_the_first_stamp_learns_from_the_other(order):
    check(paired(*[Radio(GAPS, unsent=[0]), Radio(GAPS)][::order]), range(1000), *GAPS)


@pytest.mark.parametrize("order", [1, -1])
def test_a_channel_that_lost_the_message_with_a_stamp_learns_from_the_other(order):
    blocks = paired(*[Radio(GAPS, unsent=[2000]), Radio(GAPS)][::order])
    check(blocks, range(2000, 5400), GAPS[2])


def test_three_radios_give_the_samples_that_all_have():
    radios = Radio(GAPS[:1]), Radio(GAPS[1:], epoch=5), Radio(unsent=[8000], epoch=9)
    check(paired(*radios), *GAPS, range(8000, 9000))


def test_three_senders_that_restart_together_are_aligned_again():
    radios = Radio(lives=2), Radio(unsent=[9000], lives=2), Radio(unsent=[0], lives=2)
    blocks = paired(*radios)
    places = np.hstack([block.signals[1].real for block in blocks])
    np.testing.assert_array_equal(places, np.tile(np.arange(1000, 9000), 2))
    assert sum(block.lost for block in blocks) == 3000  # the run ends before the last 1000
    assert radios[0].events.count(("peer", "a sender restarted its count")) == 1


def test_a_recording_starts_where_the_tagged_streams_all_have():
    recording = Radio()
    recording.tagged = False
    recording.chunks = [Chunk(chunk.lanes) for chunk in recording.chunks[2:]]
    check(paired(Radio(unsent=[0, 1000]), recording, Radio(unsent=[0])), range(2000), counted=1000)


def test_a_sender_that_restarts_has_a_new_clock():
    radio = Radio(GAPS, signals=2, lives=2)
    assert sum(block.lost for block in paired(radio)) == 2 * sum(map(len, GAPS))
    assert radio.events == [("peer", "the sender restarted its count")]


def test_a_clock_that_is_set_is_reported():
    radio = Radio(GAPS[:1], signals=2)
    radio.chunks[2:] = Radio(GAPS[:1], signals=2, epoch=0).chunks[2:]
    assert not any(block.lost for block in paired(radio))
    ((kind, message),) = radio.events
    assert kind == "warning" and "clock was set" in message


@pytest.mark.parametrize(
    "value",
    [
        b"\4" + bytes(8),
        b"\x0c\0\0\0\2\6\6",
        b"\x0c\0\0\0\2\x0b" + bytes(8) + b"\6",
        b"\x0c\0\0\0\2\x0b" + bytes(8) + b"\4" + struct.pack(">d", np.nan),
        b"\x0c\0\0\0\2\x0b" + bytes(8) + b"\4" + struct.pack(">d", 1e308),
    ],
)
def test_an_rx_time_that_is_no_time_is_passed_over(value):
    radio = Radio(GAPS, signals=2)
    radio.chunks[1].tags.append(Tag(1500, b"\2\0\7rx_time" + value + b"\1"))
    check(paired(radio), *GAPS)
    assert not radio.events
