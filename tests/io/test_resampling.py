"""A reference at another rate. It is made of tones, whose value is known at any time."""

from contextlib import suppress

import numpy as np
import pytest
import soundfile
from recordings import read_roles

from stream_puaclms._errors import InputError
from stream_puaclms.io.base import Chunk, Source, Tag
from stream_puaclms.io.separate import SeparateStreams
from stream_puaclms.io.signals import Signals
from stream_puaclms.io.spec import parse

EDGE = 400  # samples at an end or a gap, in which the resampler's filter lacks some input


def tones(places, rate):
    """Two complex signals."""
    turns = np.multiply.outer(np.asarray(places) / rate, [[310, -2900], [1700, -55]])
    return (0.3 * np.exp(2j * np.pi * turns).sum(axis=-1)).astype(np.complex64)


class Sender(Source):
    """It sends these spans of seconds. If it is tagged, the first chunk brings the rate."""

    lanes = 4

    def __init__(self, rate, spans=((0, 2),), size=1000, tagged=False):
        super().__init__(parse(f"at {rate},iq"), print)
        self.rate, self.tagged, self.chunks, end = rate, tagged, [], 0
        self.info.sample_rate = None if tagged else rate
        for first, last in np.rint(np.multiply(spans, rate)).astype(int).tolist():
            for start in range(first, last, size):
                lanes = tones(range(start, min(start + size, last)), rate).view(np.float32)
                where = {"offset": start} if tagged else {"lost": start - end}
                self.chunks.append(Chunk(lanes, **where))
                end = start + len(lanes)

    def read(self, wait=0):
        if not self.chunks:
            raise EOFError
        chunk = self.chunks.pop(0)
        if not self.info.sample_rate:
            self.info.sample_rate = self.rate
            return chunk._replace(tags=[Tag(chunk.offset, b"\2\0\1a\1\1")])
        return chunk


def paired(reference, desired):
    """The resampled reference, its places, the count of lost pairs, and what was said."""
    said, blocks = [], []
    streams = ([Signals(source, 1)] for source in (reference, desired))
    pairs = SeparateStreams(*streams, None, lambda _, message: said.append(message))
    with suppress(EOFError):
        while True:
            blocks += filter(None, [pairs.read()])
    assert pairs.info.sample_rate == desired.rate
    places = np.concatenate([block.offset + np.arange(block.size) for block in blocks])
    u = np.concatenate([block.signals[0] for block in blocks])
    return u, places, sum(block.lost for block in blocks), said


def check(u, places, rate):
    """Away from the gaps, it is the same tones, with no delay."""
    stretches = np.split(np.arange(places.size), np.flatnonzero(np.diff(places) != 1) + 1)
    inner = np.concatenate([stretch[EDGE:-EDGE] for stretch in stretches])
    assert inner.size > places.size / 2
    np.testing.assert_allclose(u[inner], tones(places[inner], rate), rtol=0, atol=1e-3)


RATES = [(44_100, 16_000), (48_000, 16_000), (8000, 44_100), (48_000, 48_001), (12_000.5, 8000)]


@pytest.mark.parametrize(("own", "rate"), RATES)
def test_the_samples_are_true_and_the_same_for_any_chunking(own, rate):
    u, places, lost, (said,) = paired(Sender(own), Sender(rate))
    check(u, places, rate)
    assert (len(u), lost) == (2 * rate, 0)
    assert f"from {own:,} to the desired signal's {rate:,}" in said
    for size in 97, 100_000:
        np.testing.assert_array_equal(paired(Sender(own, size=size), Sender(rate))[0], u)


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize(("own", "rate"), RATES)
def test_a_gap_is_counted_at_the_new_rate_and_moves_nothing(own, rate, tagged):
    spans = (0, 0.5), (0.6234, 1.2), (1.2002, 2)
    u, places, lost, _ = paired(Sender(own, spans, tagged=tagged), Sender(rate, tagged=tagged))
    check(u, places, rate)
    assert lost == 2 * rate - len(u) == pytest.approx(0.1236 * rate, abs=2 + rate / own)


@pytest.mark.parametrize(("hertz", "gain"), [(7750, 1), (8250, 0), (15_000, 0)])
def test_the_band_is_kept_up_to_its_edge_and_no_further(hertz, gain):
    soundfile.write(
        "u.wav", np.cos(2 * np.pi * hertz / 44_100 * np.arange(44_101)), 44_100, "FLOAT"
    )
    soundfile.write("d.wav", np.zeros(16_000), 16_000)
    u, _, (_resampling,) = read_roles(["u.wav"], ["d.wav"])
    truth = gain * np.cos(2 * np.pi * hertz / 16_000 * np.arange(16_000))
    np.testing.assert_allclose(u[EDGE:-EDGE], truth[EDGE:-EDGE], rtol=0, atol=0.03)


def test_tagged_streams_may_be_joined_late_and_may_restart():
    reference = Sender(44_100, [(0.3001, 1), (0, 1)], tagged=True)
    u, places, _, said = paired(reference, Sender(16_000, [(0.1, 1), (0, 1)], tagged=True))
    np.testing.assert_array_equal(places, np.r_[4802:16_000, :16_000])
    check(u, places, 16_000)
    assert said[1:] == ["a sender restarted its count"]


def test_each_reference_has_its_own_rate_and_the_option_can_state_the_desired_one():
    for rate in 44_100, 16_000:
        soundfile.write(f"{rate}.wav", tones(range(rate), rate).real, rate, "FLOAT")
    np.zeros(16_000, "f").tofile("d.f32")
    u, _, (said,) = read_roles(["44100.wav,real", "16000.wav,real"], ["d.f32"], rate=16_000)
    truth = np.tile(tones(range(16_000), 16_000).real, 2)
    np.testing.assert_allclose(u[EDGE:-EDGE], truth[EDGE:-EDGE], rtol=0, atol=1e-3)
    assert said.startswith("44100.wav: resampling")


@pytest.mark.parametrize(
    "given", [(["8000.wav"], ["8000.wav", "9000.wav"]), (["9.wav"], ["9000.wav"])]
)
def test_desired_signals_must_agree_and_an_absurd_ratio_is_refused(given):
    for rate in 9, 8000, 9000:
        soundfile.write(f"{rate}.wav", np.zeros(100), rate)
    with pytest.raises(InputError, match="sample rates differ"):
        read_roles(*given)
