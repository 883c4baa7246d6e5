"""Peers that stall, leave or die: samples arrive, or the summary says that they may not have."""

import os
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
import zmq
from commands import load, receive, refusal, running, save, summary, until
from signals import noise
from silent_link import SilentLink

from stream_puaclms import Subscriber
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.base import Info
from stream_puaclms.io.spec import parse
from stream_puaclms.io.transports.sockets import QUEUED_BYTES
from stream_puaclms.io.transports.zeromq import ZmqSink, ZmqSource
from stream_puaclms.telemetry.publisher import Publisher

MIB = 1 << 20
BYPASS = "run --reference d.cf32 --desired d.cf32 --bypass --delay 0 --json"
pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture(params=["tcp", "ipc"])
def address(request):
    return free_addresses(1)[0] if request.param == "tcp" else "ipc://socket"


def ignore(*_, **__):
    pass


def what_is_left(reader):
    """The messages that still come."""
    return list(iter(lambda: reader.poll(1000) and reader.recv_multipart()[-1], 0))


def handed_over(sender, frames, most):
    """How many times the sender can send this before it is held back."""
    assert sender.poll(20_000, zmq.POLLOUT)
    sender.sndtimeo = 1000
    for count in range(most):
        try:
            sender.send_multipart(frames, copy=False)
        except zmq.Again:
            return count
    return most


@pytest.mark.exhaustive
@pytest.mark.parametrize("length", [50_000, 4_000_000])
def test_a_stop_with_a_stalled_reader_counts_what_may_be_lost(address, length, sockets):
    save(d=noise(length))
    reader = sockets(zmq.PULL, connect=address, rcvhwm=1, rcvbuf=4096)
    with running(f"{BYPASS} --error push:{address}") as run:
        assert reader.poll(30_000)
        run.wait_for("waiting for a reader")
        result = run.stop()
        assert f"up to {result['unsent']:,} samples are lost" in run.log
    arrived = sum(map(len, what_is_left(reader))) // 8
    assert result["samples"] - arrived <= result["unsent"] <= result["samples"]


def test_a_stop_with_a_stalled_pipe_counts_what_may_be_lost():
    save(d=noise(1_000_000))
    os.mkfifo("pipe")
    with running(f"{BYPASS} --error pipe") as run, open("pipe", "rb") as pipe:
        run.wait_for("waiting for a reader")
        result = run.stop()
        lost = result["samples"] - len(pipe.read()) // 8
    assert 0 < lost <= result["unsent"] <= lost + 1024


@pytest.mark.exhaustive
def test_a_reader_that_takes_everything_leaves_no_doubt(address, sockets):
    """Even if it is slow: an ipc reader with a full queue loses the end if we hang up."""
    save(d=(samples := noise(12_000)))
    reader = sockets(zmq.PULL, connect=address, rcvhwm=1)
    with running(f"{BYPASS} --error push:{address}") as run:
        assert reader.poll(30_000)
        run.wait_for("waiting for a reader")
        np.testing.assert_array_equal(receive(reader, samples.size), samples)
        result = run.finish()
    assert (result["unsent"], result["unconfirmed"]) == (0, 0)


@pytest.mark.exhaustive
def test_a_push_reader_that_restarts_is_reported(address, sockets):
    save(d=noise(4_000_000))
    first = sockets(zmq.PULL, connect=address, rcvhwm=1)
    with running(f"{BYPASS} --error push:{address}") as run:
        arrived = receive(first, 10_000).size
        assert first.poll(20_000)  # so it leaves with a message unread
        first.close()
        run.wait_for("a reader left")
        second = sockets(zmq.PULL, connect=address)
        while run.process.poll() is None:
            arrived += sum(map(len, what_is_left(second))) // 8
        result = run.finish()
    assert 0 < 4_000_000 - arrived <= result["unconfirmed"] < 2_000_000


@pytest.mark.exhaustive
def test_a_reader_that_leaves_at_the_end_is_reported(address, sockets):
    save(d=noise(12_000))
    reader = sockets(zmq.PULL, connect=address, rcvhwm=1)
    with running(f"{BYPASS} --error push:{address}") as run:
        assert reader.poll(30_000)
        run.wait_for("waiting for a reader")
        reader.close()
        result = run.finish()
    assert result["unconfirmed"] == 12_000


def test_the_request_of_a_reader_that_has_left_gets_no_samples(address, sockets):
    samples, events = noise(300), []
    sink = ZmqSink(parse(f"rep:{address}"), Info(), lambda *event, **_: events.append(event))
    with closing(sink):
        first = sockets(zmq.REQ, connect=address, linger=5000)
        first.send(b"")
        until(lambda: sink.write(samples[:100], 0, ()))
        first.recv()
        first.send(b"")
        first.close()
        until(lambda: sink.attend() or events)
        time.sleep(0.5)  # the event comes a moment before ZeroMQ lets the reader go
        second = sockets(zmq.REQ, connect=address)
        second.send(b"")
        until(lambda: sink.write(samples[100:], 100, ()))
        np.testing.assert_array_equal(receive(second, 200), samples[100:])
    assert sink.unconfirmed == 100


@pytest.mark.exhaustive
def test_a_rep_reader_that_leaves_puts_only_its_last_reply_in_doubt(sockets):
    (a,) = free_addresses(1)
    save(d=(samples := noise(2000)))
    with running(f"{BYPASS} --error rep:{a}") as run:
        first = sockets(zmq.REQ, connect=a)
        for _ in range(3):
            first.send((50).to_bytes(4, "little"))
            first.recv()
        first.close()
        run.wait_for("a reader left")
        second, data = sockets(zmq.REQ, connect=a), b""
        while len(data) < 8 * 1850:
            second.send(b"")
            data += second.recv()
        assert run.finish()["unconfirmed"] == 50
    np.testing.assert_array_equal(np.frombuffer(data, "c8"), samples[150:])


@pytest.mark.exhaustive
def test_nothing_published_is_claimed_to_have_arrived():
    save(d=noise(5000))
    assert summary(f"{BYPASS[4:]} --error pub:{free_addresses(1)[0]}")["unconfirmed"] == 5000


@pytest.mark.parametrize("way", ["connect", "bind"])
def test_an_ipc_sender_may_close_while_our_queue_is_full(way):
    samples = noise(100 * 32)
    source = ZmqSource(parse(f"pull:ipc://socket,{way}"), ignore, 1)
    with closing(source):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            sender.linger = sender.sndtimeo = 20_000
            (sender.bind if way == "connect" else sender.connect)("ipc://socket")
            for part in np.split(samples, 100):
                sender.send(part)
        time.sleep(0.2)
        data = b""
        while len(data) < samples.nbytes:
            data += until(source.read, seconds=10).lanes.tobytes()
    assert data == samples.tobytes()


@pytest.mark.exhaustive
def test_an_ipc_sender_may_come_late_and_restart():
    pairs = noise(200).reshape(-1, 2)
    with running("run --input pull:ipc://socket --bypass --samples 100 --error e.cf32") as run:
        run.wait_for("waiting for input")
        assert "gone" not in run.log
        for life, part in enumerate(np.split(pairs, 2)):
            until(lambda life=life: run.log.count("the peer is gone") == life)
            with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
                sender.sndtimeo = 20_000
                sender.bind("ipc://socket")
                sender.send(part)
        run.finish()
    np.testing.assert_array_equal(load("e"), pairs[:, 1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("way", ["connect", "bind"])
def test_ipc_works_under_a_long_temporary_folder(way, folder, sockets):
    (long := folder / ("x" * 120)).mkdir()
    sender = sockets(zmq.PUSH, **{"bind" if way == "connect" else "connect": "ipc://a"})
    pairs = noise(200).reshape(-1, 2)
    line = f"run --input pull:ipc://a,{way} --bypass --samples 100 --error e.cf32"
    with running(line, env=os.environ | {"TMPDIR": str(long)}) as run:
        sender.send(pairs)
        run.finish()
    np.testing.assert_array_equal(load("e"), pairs[:, 1])
    assert not list(long.iterdir())


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("path", "cause"),
    [("d.cf32", "a file of that name"), ("no/folder", "No such file"), ("x" * 200, "too long")],
)
def test_an_unusable_ipc_path_is_named(path, cause):
    save(d=noise(10))
    assert cause in refusal(f"run --input pull:ipc://{path},bind")
    assert load("d").size == 10


@pytest.mark.exhaustive
def test_a_host_that_dies_silently_is_noticed_but_a_stalled_peer_is_kept(sockets):
    """All at once, since each takes ten seconds."""
    kinds = {"pull": zmq.PUSH, "sub": zmq.PUB, "req": zmq.REP}
    *addresses, telemetry, inward, outward = free_addresses(len(kinds) + 3)
    message = noise(4096).tobytes()
    with ExitStack() as stack:
        links = [stack.enter_context(SilentLink(each)) for each in (*addresses, telemetry)]
        senders = [sockets(k, bind=a) for k, a in zip(kinds.values(), addresses, strict=True)]
        sources = [
            stack.enter_context(closing(ZmqSource(parse(f"{kind}:{link.address}"), ignore, 1)))
            for kind, link in zip(kinds, links, strict=False)
        ]
        publisher = stack.enter_context(Publisher(telemetry))
        subscriber = stack.enter_context(Subscriber(links[-1].address))

        def everything_flows():
            for sender, source in zip(senders, sources, strict=True):
                source.start()
                until(lambda s=sender, r=source: offer(s, message[:64]) or r.read())
            until(lambda: publisher.publish("event", {}) or subscriber.receive(0.05))

        def drain():
            while any(source.read() for source in sources) or subscriber.receive(0.05):
                pass

        held = stack.enter_context(closing(ZmqSource(parse(f"pull:{inward}"), ignore, 1)))
        sent = handed_over(sockets(zmq.PUSH, bind=inward, sndhwm=1), [message], 5000)
        sink = stack.enter_context(closing(ZmqSink(parse(f"push:{outward}"), Info(), ignore)))
        reader = sockets(zmq.PULL, connect=outward, rcvhwm=1)
        written = until(lambda: sink.write(noise(4096), 0, ()))
        written += sum(iter(lambda: sink.write(noise(4096), 0, ()), 0))

        everything_flows()
        drain()
        for link in links:
            link.die()
        until(lambda: drain() or all(link.connections == 2 for link in links))
        everything_flows()

        assert receive(reader, written).size == written
        taken = 0
        while taken < 4096 * sent:
            taken += len(until(held.read).lanes)
        assert taken == 4096 * sent


def offer(sender, message):
    with suppress(zmq.Again):
        if sender.type == zmq.REP:
            sender.recv(zmq.NOBLOCK)
        sender.send(message, zmq.NOBLOCK)


def test_a_stalled_source_holds_a_bounded_number_of_bytes(address, sockets):
    """Small messages come first, so the limit cannot rest on the sizes seen so far."""
    sender = sockets(zmq.PUSH, bind=address, sndhwm=1)
    with closing(ZmqSource(parse(f"pull:{address}"), ignore, 1)) as source:
        sender.send(bytes(64))
        until(source.read)
        assert 16 * handed_over(sender, [bytes(16 * MIB)], 40) <= 320


@pytest.mark.parametrize(("kind", "reads"), [("push", zmq.PULL), ("pub", zmq.SUB)])
def test_a_sink_holds_a_bounded_number_of_bytes(kind, reads, sockets):
    (a,) = free_addresses(1)
    samples = np.zeros(4 * MIB // 8, np.complex64)
    with closing(ZmqSink(parse(f"{kind}:{a}"), Info(), ignore)) as sink:
        sink.write(samples, 0, ())  # a reader that comes later gets the limit too
        reader = sockets(reads, connect=a, rcvhwm=1, **{"subscribe": b""} if kind == "pub" else {})
        until(lambda: sink.write(samples[:1], 0, ()) and reader.poll(50))
        for _ in range(50):
            sink.write(samples, 0, ())
        assert QUEUED_BYTES / 2 < sum(map(len, what_is_left(reader))) < QUEUED_BYTES + 32 * MIB


def test_telemetry_holds_a_bounded_number_of_bytes(sockets):
    (a,) = free_addresses(1)
    reader = sockets(zmq.SUB, connect=a, rcvhwm=1, subscribe=b"")
    with Publisher(a) as publisher:
        until(lambda: publisher.publish("event", {}) or reader.poll(50))
        for _ in range(100):
            publisher.publish("weights", {"h": np.zeros(2 * MIB // 8)})
        assert QUEUED_BYTES / 2 < sum(map(len, what_is_left(reader))) < QUEUED_BYTES + 32 * MIB


def test_a_subscriber_holds_a_bounded_number_of_bytes(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.XPUB, bind=a, sndhwm=1, xpub_nodrop=True)
    with Subscriber(a, ["weights"]):
        sender.recv()
        assert 4 * handed_over(sender, [b"weights", bytes(4 * MIB)], 150) <= 450
