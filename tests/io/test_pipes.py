import io
import os
import struct
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from recordings import LANES, Reading, X, kiwi_wav

from stream_puaclms._errors import InputError
from stream_puaclms._threads import in_background
from stream_puaclms.io import registry
from stream_puaclms.io.base import Info
from stream_puaclms.io.transports import pipe


def piped(data, name="pipe", after=0.0):
    """A named pipe that gets its first bytes one by one."""

    def feed():
        time.sleep(after)
        with suppress(BrokenPipeError), open(name, "wb", buffering=0) as file:
            for i in range(3 * data.startswith(b"R")):
                file.write(data[i : i + 1])
                time.sleep(0.01)
            file.write(data[3 * data.startswith(b"R") :])

    os.mkfifo(name)
    threading.Thread(target=feed, daemon=True).start()
    return name


def wav(frames=LANES, subtype="FLOAT"):
    soundfile.write(file := io.BytesIO(), frames, 8000, subtype, format="WAV")
    return file.getvalue()


@pytest.mark.parametrize("option", ["", ",format=wav"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT"])
def test_wav_comes_through_a_pipe(option, subtype):
    data = wav(X.real[:-1], subtype) + b"LIST\4\0\0\0INFO"
    reading = Reading(piped(data) + option)
    reading.check(soundfile.read(io.BytesIO(data), dtype="float32")[0])
    assert reading.rate == 8000


def test_big_endian_wav_comes_through_a_pipe():
    soundfile.write(file := io.BytesIO(), LANES, 8000, "FLOAT", "BIG", "WAV")
    Reading(piped(file.getvalue() + b"LIST\0\0\0\4INFOdata\0\0\0\0")).check(X)


@pytest.mark.parametrize("size", [0, 4096, 0x7FFFF000, 0xFFFFFFFF])
def test_a_made_up_size_loses_nothing(size):
    head, _, rest = wav().partition(b"data")
    Reading(piped(head + b"data" + struct.pack("<I", size) + rest[4:])).check(X)


def test_a_kiwisdr_wav_comes_through_a_pipe():
    codes = np.rint(LANES * 32768)
    Reading(piped(kiwi_wav(codes))).check(codes @ [1, 1j] / 32768)


def test_raw_samples_that_start_like_a_wav_are_whole():
    data = b"RIF" + X.tobytes()[3:]
    Reading(piped(data)).check(np.frombuffer(data, "c8"))


def test_a_late_wav_is_refused_unless_it_was_announced(monkeypatch):
    monkeypatch.setattr(pipe, "HEADER_SECONDS", 0.01)
    with pytest.raises(InputError, match="add ,format=wav"):
        Reading(piped(wav(), after=0.3))
    Reading(piped(wav(), "pipe.wav", after=0.3)).check(X)


@pytest.mark.parametrize("data", [b"\x93NUMPY\1\0", b"I,Q\n" + b"0.5,-0.25\n" * 9], ids=range(2))
def test_other_formats_in_a_pipe_are_refused(data):
    with pytest.raises(InputError, match="only raw samples or WAV; use a file"):
        Reading(piped(data))


def test_a_pipe_named_wav_gets_wav():
    os.mkfifo("y.wav")
    received = in_background(Path("y.wav").read_bytes)
    with ExitStack() as stack:
        sink = registry.open_sink("y.wav", Info(sample_rate=8000), print, stack)
        sink.start()
        assert sink.write(X, 0, []) == X.size
        while not sink.drain():
            pass
    frames, rate = soundfile.read(io.BytesIO(received.result(10)), dtype="float32")
    np.testing.assert_array_equal(frames, LANES)
    assert rate == 8000
