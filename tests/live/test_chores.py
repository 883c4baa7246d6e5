"""Telemetry and control behind a backlog of input: what is done between which chunks."""

from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from signals import cancel, radio

from stream_puaclms import Canceller, runner
from stream_puaclms.canceller import budget
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.base import Info
from stream_puaclms.io.outputs import ERROR
from stream_puaclms.io.signals import Block
from stream_puaclms.telemetry.control import ControlServer
from stream_puaclms.telemetry.events import Events
from stream_puaclms.telemetry.schema import pack, unpack

CHUNK, RATE = 1000, 1e6
U, D = radio(150 * CHUNK)


class Backlog:
    """Pairs whose next chunk is always there."""

    live, sources, waiting_for = True, (), None

    length = None

    def __init__(self, chunks):
        self.info, self.read_so_far, self._chunks = Info(sample_rate=RATE), 0, chunks

    def read(self):
        if (start := self.read_so_far) == self._chunks * CHUNK:
            raise EOFError
        self.read_so_far += CHUNK
        return Block((U[start : start + CHUNK], D[start : start + CHUNK]), start, [], 0)


class Collector:
    """A sink that is busy for its first `refusals` writes, and a publisher."""

    unconfirmed, awaited = 0, "a reader"

    def __init__(self, pairs, refusals):
        self.samples, self.published, self._pairs, self._refusals = [], [], pairs, refusals

    def write(self, samples, *_):
        if self._refusals:
            self._refusals -= 1
            return 0
        self.samples.append(samples)
        return samples.size

    def publish(self, topic, message):
        self.published.append((topic, message, self._pairs.read_so_far))

    def drain(self):
        return True

    start = attend = drain


@pytest.fixture
def run(sockets, monkeypatch):
    """All requests are there before the first chunk. Returns the replies and the collector."""
    monkeypatch.setattr(runner, "CHORE_SECONDS", 0)
    monkeypatch.setattr(runner, "CHORE_SHARE", 0)

    def run(canceller, *requests, chunks=60, refusals=0, before=lambda: None):
        pairs, (address,) = Backlog(chunks), free_addresses(1)
        collector = Collector(pairs, refusals)
        with ExitStack() as stack:
            control = stack.enter_context(ControlServer(address))
            client = sockets(zmq.DEALER, connect=address)
            for request in requests:
                client.send_multipart([b"", pack(request)])
            assert not requests or control.socket.poll(20_000)
            services = runner.Services(collector, 1e9, control, None, None)
            loop = runner.Runner(pairs, canceller, {ERROR: collector}, Events(), services)
            before()
            loop.run()
            return [unpack(client.recv_multipart()[-1]) for _ in requests], collector

    return run


def new(**settings):
    return Canceller(delay=0, sample_rate=RATE, dtype=np.complex64, **settings)


def test_chunks_pass_during_a_round_of_telemetry_which_describes_one_moment(run):
    _, collector = run(new(), chunks=150)  # a round has about ten steps, each after a chunk
    np.testing.assert_array_equal(np.concatenate(collector.samples), cancel(new(), U, D))
    rounds = [each[1:] for each in collector.published if each[0] == "weights"]
    assert len(rounds) > 10
    for weights, sent_at in rounds[:10]:
        (same := new()).push(U[: weights["sample"]], D[: weights["sample"]])
        np.testing.assert_array_equal(weights["h"], same.h)
        assert sent_at >= weights["sample"] + 2 * CHUNK


def test_a_request_that_is_under_way_at_the_end_is_answered(run):
    (reply,), _ = run(new(), {"command": "set", "mu": 0.5}, chunks=1)
    assert reply["mu"] == 0.5


def test_a_request_waits_for_a_reset_that_waits_for_a_sink(run):
    h = np.arange(32.0)
    run(frozen := new(frozen=True), {"command": "reset"}, {"command": "set_weights", "h": h},
        refusals=50)  # fmt: skip
    np.testing.assert_allclose(frozen.h, h, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"budget": "24ns"}, 32),
        ({"budget": "1.8%"}, 16),
        ({"budget": "24ns", "update_taps": 20}, 20),
        ({"budget": "18ns", "update_taps": 20}, 16),
        ({"budget": "9ns"}, None),
    ],
)
def test_a_new_budget_goes_by_the_times_from_before_the_stream(run, monkeypatch, changes, expected):
    monkeypatch.setattr(budget, "_time_ns", lambda _, __, sizes: [10 + m / 3.2 for m in sizes])
    (reply,), _ = run(
        new(),
        {"command": "set", **changes},
        chunks=1,
        before=lambda: monkeypatch.delattr(budget, "_time_ns"),
    )
    assert reply.get("update_taps") == expected
    assert expected or "takes 10.0 ns a sample, over the budget of 9 ns" in reply["reason"]
