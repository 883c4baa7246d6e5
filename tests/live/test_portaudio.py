"""What no real card does on demand, with a stand-in for sounddevice whose callbacks we make."""

import os
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from commands import refusal, until

from stream_puaclms._errors import StreamError
from stream_puaclms._threads import finishes
from stream_puaclms.io import registry
from stream_puaclms.io.transports import audio, devices

RATE = 48_000
DUPLEX = ["noise:mono"], ["audio:default,duplex"]


class SoundDevice:
    """One card with two inputs and two outputs. It notes the threads that call it."""

    class PortAudioError(Exception):
        pass

    def __init__(self):
        self.threads, self.streams, self.answers = set(), [], threading.Event()
        self.answers.set()

    def called(self, *_, **__):
        self.threads.add(threading.current_thread())
        self.answers.wait()

    check_input_settings = check_output_settings = called

    @property
    def default(self):
        self.called()
        return SimpleNamespace(device=(0, 0))

    def query_hostapis(self, _):
        self.called()
        return {"name": "WASAPI"}

    def query_devices(self):
        self.called()
        channels = {"max_input_channels": 2, "max_output_channels": 2}
        return [{"name": "card", "hostapi": 0, "default_samplerate": RATE, **channels}]

    def open(self, **settings):
        self.called()
        self.streams.append(SimpleNamespace(start=self.called, close=self.called, **settings))
        return self.streams[-1]

    Stream = InputStream = OutputStream = open


@pytest.fixture
def library(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", library := SoundDevice())
    yield library
    library.answers.set()


@pytest.fixture
def events():
    return []


@pytest.fixture
def duplex(library, events):
    def report(kind, message, **_):
        events.append((kind, message))

    with ExitStack() as stack:
        pairs = registry.open_pairs(*DUPLEX, None, RATE, report, stack)
        pairs.sources[0].start()
        yield pairs


def exchange(library, recorded, **flags):
    """One duplex callback. Returns what it plays."""
    flags = dict.fromkeys(["input_overflow", "input_underflow", "output_underflow"], False) | flags
    lanes = np.column_stack([recorded, recorded]).astype(np.float32)
    out = np.full_like(lanes, np.nan)
    library.streams[-1].callback(lanes, out, len(lanes), None, SimpleNamespace(**flags))
    return out[:, 0]


def test_buffers_of_any_length_are_paired_in_order(library, duplex):
    recorded = np.arange(5000) / 8192
    played = [exchange(library, part) for part in np.split(recorded, [1, 100, 100, 612, 3000])]
    pairs = np.hstack([block.signals for block in iter(duplex.read, None)])
    np.testing.assert_array_equal(pairs, [np.concatenate(played), recorded])
    assert pairs[0].all()


@pytest.mark.parametrize(
    ("flag", "said"), [("input_overflow", "overflowed"), ("output_underflow", "ran out")]
)
def test_a_mishap_on_a_short_callback_gives_an_event(library, duplex, events, flag, said):
    exchange(library, np.ones(100), **{flag: True})
    exchange(library, np.ones(1000))
    assert sum(block.size for block in iter(duplex.read, None)) == 1100
    ((kind, message),) = events
    assert kind == "overflow" and said in message


@pytest.mark.parametrize("size", [48, 4800])
def test_the_queue_is_bounded_in_frames_and_counts_what_it_drops(library, duplex, events, size):
    most = int(audio.CAPTURE_SECONDS * RATE)
    for _ in range((most + 9600) // size):
        exchange(library, np.ones(size))
    exchange(library, np.ones(7), input_overflow=True)
    source = duplex.sources[0]
    source._clock.lost = lambda *_: 0  # these callbacks did not come at a card's pace
    assert sum(block.size for block in iter(duplex.read, None)) == most
    exchange(library, np.ones(size))
    assert duplex.read().lost == 9607
    assert [kind for kind, _ in events] == ["overflow"]


def test_a_loss_that_only_the_clock_shows_puts_no_gap_into_the_pairs(
    library, duplex, events, monkeypatch
):
    for n in range(50):
        now = 10 + n / 10 + 0.25 * (n > 15)
        monkeypatch.setattr(audio, "time", SimpleNamespace(monotonic=lambda now=now: now))
        exchange(library, np.ones(4800))
        assert duplex.read().lost == 0
    assert duplex.sources[0].unplaced == 12_000
    assert [kind for kind, _ in events] == ["gap"]


def test_a_stream_that_is_opened_again_gives_an_event_and_starts_as_the_first(
    library, duplex, events
):
    for life in 1, 2:
        assert not exchange(library, np.zeros(600), input_underflow=True).any()
        exchange(library, np.ones(600))
        library.streams[-1].finished_callback()
        assert sum(block.size for block in iter(duplex.read, None)) == 600
        assert [kind for kind, _ in events] == ["peer"] * life
    assert "opening it again" in events[0][1]


def test_every_call_is_made_on_one_lasting_thread(library):
    with ExitStack() as stack:
        pairs = registry.open_pairs(*DUPLEX, None, RATE, print, stack)
        pairs.sources[0].start()
        registry.open_sink("audio:card", pairs.info, print, stack).start()
        library.streams[0].finished_callback()
        pairs.read()
    (thread,) = library.threads
    assert len(library.streams) == 3
    assert thread.is_alive() and thread is not threading.current_thread()


def test_a_call_that_hangs_times_out_and_so_do_those_behind_it(library, monkeypatch):
    monkeypatch.setattr(devices, "SILENT_SECONDS", 0.05)
    library.answers.clear()
    made = []
    for call in [library.called, *[lambda: made.append(1)] * 20]:
        with pytest.raises(StreamError, match="frozen"):
            devices.in_time("audio", call)
    monkeypatch.setattr(devices, "SILENT_SECONDS", 3)
    library.answers.set()
    until(lambda: finishes(devices._worker().submit(int), 0.1))
    assert not made


@pytest.mark.parametrize("line", ["devices", "run --input audio:default"])
def test_a_portaudio_that_cannot_start_is_named(line, tmp_path):
    Path(tmp_path, "sounddevice.py").write_text(
        "class PortAudioError(Exception): pass\nraise PortAudioError('Unanticipated host error')"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    said = refusal(line, status=1, env=os.environ | {"PYTHONPATH": path})
    assert "PortAudio cannot start" in said and "Unanticipated host error" in said
