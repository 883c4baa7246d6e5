import os
import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from commands import load, puaclms, refusal, running, save, summary
from recordings import Reading, X, write, write_sigmf
from signals import noise, through

from stream_puaclms._errors import StreamError
from stream_puaclms.io import looping, registry

PACKET = X[:392]


def opened(text, stack):
    return registry.open_signal(text, None, print, stack)


@pytest.mark.parametrize("kept_bytes", [looping.KEPT_BYTES, 0], ids=["kept", "read again"])
@pytest.mark.parametrize("ending", ["cf32", "wav", "npy", "sigmf-meta", "csv"])
@pytest.mark.parametrize("size", [392, 17_000])
def test_a_file_repeats_for_as_long_as_the_other_signal(ending, size, kept_bytes, monkeypatch):
    monkeypatch.setattr(looping, "KEPT_BYTES", kept_bytes)
    write(f"u.{ending}", X[:size], sample_rate=8000)
    save(d=(d := noise(40_000, 1)))
    Reading(f"u.{ending},loop", desired="d.cf32").check([np.resize(X[:size], d.size), d], 1e-7)


def test_either_side_loops_with_its_other_options_and_warns_once(monkeypatch):
    monkeypatch.setattr(looping, "KEPT_BYTES", 0)
    save(u=X)
    with open("d.cf32", "wb") as file:
        file.write(PACKET.tobytes() + b"cut")
    swapped = np.resize(1j * PACKET.conj(), X.size)
    Reading("u.cf32", desired="d.cf32,loop,swap").check([X, swapped], warning="cut in the middle")


def test_a_gap_in_the_other_signal_keeps_the_place_in_the_packet():
    save(u=PACKET)
    captures = [{"sample_start": 0, "global_index": 0}, {"sample_start": 900, "global_index": 1400}]
    write_sigmf(X, captures=captures)
    times = np.r_[:900, 1400 : X.size + 500]
    Reading("u.cf32,loop", desired="x.sigmf-meta").check([PACKET[times % 392], X])


def test_a_short_packet_comes_in_long_chunks_and_the_other_signal_gives_the_length():
    save(u=PACKET, d=X)
    with ExitStack() as stack:
        stream = opened("u.cf32,loop", stack)
        assert [stream.read().size for _ in range(3)] == [392, 42 * 392, 42 * 392]
        assert (
            registry.open_pairs(["u.cf32,loop"], ["d.cf32"], None, None, print, stack).length
            == X.size
        )


def test_a_large_file_loops_in_bounded_memory_until_it_is_removed(monkeypatch):
    monkeypatch.setattr(looping, "KEPT_BYTES", 200_000)
    save(u=np.resize(X, 500_000))
    with ExitStack() as stack:
        stream = opened("u.cf32,loop", stack)
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        assert sum(stream.read().size for _ in range(100)) > 1_500_000
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
        os.remove("u.cf32")
        with pytest.raises(StreamError, match="changed or removed"):
            all(stream.read() for _ in range(100))


@pytest.mark.parametrize(
    ("text", "words"),
    [("-,loop", "only a file"), ("noise:iq,loop", "only a file"), ("u.cf32,loop", "it is empty")],
)
def test_what_cannot_repeat_is_refused(text, words):
    save(u=[])
    with ExitStack() as stack, pytest.raises(ValueError, match=words):
        opened(text, stack)


@pytest.mark.exhaustive
def test_a_run_that_nothing_ends_needs_a_number_of_samples(folder):
    save(u=PACKET)
    both = "--reference u.cf32,loop --desired u.cf32,loop --error e.cf32"
    assert "give --samples" in refusal(f"run {both}")
    assert not os.path.exists("e.cf32")
    assert summary(f"{both} --samples 5000")["samples"] == load("e").size == 5000


@pytest.mark.exhaustive
def test_one_receiver_is_enough_on_a_pipe_or_a_socket(folder, sockets):
    save(u=PACKET)
    d = through(np.resize(PACKET, 40_000), delay=9) + noise(40_000, 1, 1e-4)
    piped = puaclms("run --reference u.cf32,loop --desired - --error e.cf32", input=d.tobytes())
    assert "warning" not in piped.stderr
    assert load("e").size == d.size
    assert np.std(load("e")[-4000:]) < 2e-4
    sender = sockets(zmq.PUSH, bind="ipc://rx")
    line = "run --reference u.cf32,loop --desired pull:ipc://rx --samples 40000 --error live.cf32"
    with running(line) as process:
        for part in np.split(d, 10):
            sender.send(part.tobytes())
        process.finish()
    np.testing.assert_array_equal(load("live"), load("e"))
