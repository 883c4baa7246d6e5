import json
import signal
import struct
import subprocess
import time

import msgpack
import numpy as np
import pytest
import zmq
from commands import load, receive, refusal, running, save, until
from signals import G, H, cancel, db, radio

from stream_puaclms import Canceller, Subscriber
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.base import Tag
from stream_puaclms.io.transports import tags

U, D = radio(40_000, 20)
PAIRS = np.column_stack([U, D])
pytestmark = pytest.mark.usefixtures("folder")


def send_tagged(socket, samples, starts, size=1000, found=()):
    for start in starts:
        mine = [tag for tag in found if start <= tag.offset < start + size]
        socket.send(tags.header(start, mine) + samples[start : start + size].tobytes())


def number_tag(offset, key, value):
    return Tag(offset, struct.pack(">BH", 2, len(key)) + key + struct.pack(">Bd", 4, value) + b"\1")


def stats_when(subscriber, condition):
    def check():
        topic, message = subscriber.receive(1) or ("", {})
        return topic == "stats" and condition(message) and message

    return until(check)


def test_the_error_equals_the_file_runs_and_telemetry_needs_only_msgpack(sockets):
    a, b, c = free_addresses(3)
    sender, reader = sockets(zmq.PUSH, bind=a), sockets(zmq.PULL, connect=b)
    telemetry = sockets(zmq.SUB, connect=c, subscribe=b"")
    with running(
        f"run --input pull:{a} --error push:{b} --telemetry {c} --telemetry-rate 0.01 --json"
    ) as run:
        telemetry.recv_multipart()
        for part in np.array_split(PAIRS, 37):
            sender.send(part)
        np.testing.assert_array_equal(receive(reader, U.size), cancel(Canceller(), U, D))
        latest = {}
        while (
            latest.get(b"error", {}).get("sample") != U.size
        ):  # sent because the stream has paused
            topic, payload = telemetry.recv_multipart()
            latest[topic] = msgpack.unpackb(payload)
        assert run.stop(signal.SIGINT)["samples"] == U.size
    assert all(message["v"] == 1 and "sample" in message for message in latest.values())
    weights, stats = latest[b"weights"], latest[b"stats"]
    for name, truth in ("h", H), ("g", G):
        np.testing.assert_allclose(
            np.frombuffer(weights[name], "<c8")[20 - weights["delay"] :][:5], truth, atol=2e-3
        )
    assert stats["image_rejection_db"] == pytest.approx(db(H, G), abs=0.1)
    assert len(latest[b"error"]["error"]) == 8 * 1024
    assert latest[b"event"]["kind"] == "delay"


@pytest.mark.exhaustive
def test_a_backlog_still_gives_one_message_out_for_each_message_in(sockets):
    a, b = free_addresses(2)
    sender, reader, sizes = (
        sockets(zmq.PUSH, bind=a),
        sockets(zmq.PULL, connect=b),
        [500] * 50 + [70, 900, 900],
    )
    with running(f"run --input pull:{a} --error push:{b}"):
        for part in np.split(PAIRS, np.cumsum(sizes))[:-1]:
            sender.send(part)
        assert [len(reader.recv()) // 8 for _ in sizes] == sizes


def test_malformed_messages_are_counted_reported_and_skipped(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.PUSH, bind=a)
    with running(f"run --input pull:{a} --error e.cf32 --samples 40000 --json") as run:
        sender.send(PAIRS[:20_000])
        for junk in (
            [b"x" * 24],
            [b"key", PAIRS[:1].tobytes()],
            [bytes(17 << 20)],
            [tags.header(0, []) + bytes(16)],
        ):
            sender.send_multipart(junk)
        sender.send(b"")
        sender.send(PAIRS[20_000:])
        assert run.finish()["malformed"] == 4
        assert all(cause in run.log for cause in ("whole number", ",key=key", "16 MiB", ",tags"))
    np.testing.assert_array_equal(load("e"), cancel(Canceller(), U, D))


@pytest.mark.exhaustive
def test_a_peer_that_was_cut_off_is_connected_again(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.PUSH, bind=a)
    with running(f"run --input pull:{a} --samples 40000 --json") as run:
        sender.send(bytes(65 << 20))
        run.wait_for("far over the limit")
        sender.send(PAIRS)
        assert run.finish()["malformed"] == 1


@pytest.mark.exhaustive
def test_an_unannounced_tag_header_names_the_option(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.PUSH, bind=a)
    with running(f"run --input pull:{a}") as run:
        # This header is a whole number of pairs long, so the size alone would not give it away.
        send_tagged(sender, PAIRS, [0], found=[number_tag(0, b"12345678", 1)])
        run.finish(status=2)
        assert "add the ,tags option" in run.log


@pytest.mark.exhaustive
def test_a_pdu_is_not_taken_for_samples(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.PUSH, bind=a)
    pdu = b"\x07\x06\x0a" + struct.pack(">BIBx", 0, 22, 1) + bytes(22)  # as long as two pairs
    with running(f"run --input pull:{a} --samples 200 --json") as run:
        for message in PAIRS[:100], pdu, PAIRS[100:200]:
            sender.send(message)
        assert run.finish()["malformed"] == 1
        assert "PDUs" in run.log


@pytest.mark.exhaustive
def test_a_key_is_matched_whole(sockets):
    (a,) = free_addresses(1)
    sender = sockets(zmq.XPUB, bind=a)
    with running(f"run --input sub:{a},key=iq --error e.cf32 --samples 100 --bypass") as run:
        sender.recv()
        sender.send_multipart([b"iq2", PAIRS[100:200]])
        sender.send_multipart([b"iq", PAIRS[:100]])
        run.finish()
    np.testing.assert_array_equal(load("e"), D[:100])


def test_tagged_streams_align_across_a_late_join_and_gaps(sockets):
    a, b, c = free_addresses(3)
    reference, desired, reader = (
        sockets(zmq.PUSH, bind=a),
        sockets(zmq.PUSH, bind=b),
        sockets(zmq.PULL, connect=c),
    )
    marks = [
        number_tag(3000, b"rx_rate", 1e5),
        number_tag(3000, b"rx_freq", 1e9),
        number_tag(33_333, b"mark", 0),
    ]
    line = f"run --reference pull:{a},tags --desired pull:{b},tags"
    line += f" --error push:{c},tags --estimate y.sigmf-meta"
    with running(f"{line} --delay -3 --budget 50% --json") as run:
        send_tagged(
            reference, U, [start for start in range(0, 40_000, 500) if start != 20_000], 500
        )
        send_tagged(
            desired,
            D,
            [start for start in range(3000, 40_000, 1000) if start != 30_000],
            found=marks,
        )
        error, found = np.full(U.size, np.nan, complex), []
        while np.isnan(error[-1]):
            offset, some, start = tags.parse(message := reader.recv())
            samples = np.frombuffer(message, "c8", offset=start)
            error[offset : offset + samples.size], found = samples, found + some
            assert all(offset <= tag.offset < offset + samples.size for tag in some)
        result = run.stop()
    assert (result["samples"], result["dropped"], result["budget_ns"]) == (35_500, 4500, 5000)
    np.testing.assert_array_equal(
        np.flatnonzero(np.isnan(error)), np.r_[:3000, 20_000:20_500, 30_000:31_000]
    )
    assert min(db(D, error[20_550:20_700]), db(D, error[31_050:31_200])) > 45
    assert found == marks
    with open("y.sigmf-meta") as meta:
        described = json.load(meta)
    assert (
        described["global"]["core:sample_rate"],
        described["captures"][0]["core:frequency"],
    ) == (1e5, 1e9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["pull", "req"])
def test_a_restarted_peer_is_picked_up_again(kind, sockets):
    a, b, c = free_addresses(3)
    with (
        running(
            f"run --reference {kind}:{a},tags --desired {kind}:{b},tags --telemetry {c} --json"
        ) as run,
        Subscriber(c) as telemetry,
    ):
        for life in 1, 2:
            senders = [
                until(lambda address=address: bound(sockets, kind, address)) for address in (a, b)
            ]
            for start in range(0, 20_000, 10_000):
                for sender, samples in zip(senders, (U, D), strict=True):
                    if kind == "req":
                        sender.recv()
                    send_tagged(sender, samples, [start], 10_000)
            stats_when(telemetry, lambda stats, life=life: stats["sample"] == 20_000 * life)
            for sender in senders:
                sender.close()
        result = run.stop()
    assert (result["dropped"], result["rollbacks"]) == (0, 0)
    assert result["cancellation_db"] > 48


def bound(sockets, kind, address):
    try:
        return sockets(zmq.REP if kind == "req" else zmq.PUSH, bind=address)
    except zmq.ZMQError:  # the last one has not let go yet
        return None


@pytest.mark.exhaustive
def test_a_stalled_stream_is_named_and_the_other_is_held_back(sockets):
    a, b, c = free_addresses(3)
    reference = sockets(zmq.PUSH, bind=a, sndhwm=10)
    with (
        running(f"run --reference pull:{a} --desired pull:{b} --telemetry {c}") as run,
        Subscriber(c) as telemetry,
    ):
        reference.send(U)
        stats_when(telemetry, lambda stats: stats["waiting_for"] == "desired")
        reference.sndtimeo = 500
        with pytest.raises(zmq.Again):
            for _ in range(400):
                reference.send(U)
        run.wait_for("waiting for desired")


@pytest.mark.exhaustive
@pytest.mark.parametrize("sink", ["push:{}", "rep:{}", "-"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_flushes_the_outputs_even_with_a_dead_peer(sink, number):
    a, c = free_addresses(2)
    save(u=np.tile(U, 10), d=np.tile(D, 10))
    line = f"run --reference u.cf32 --desired d.cf32 --error {sink.format(a)}"
    line += f" --estimate y.cf32 --telemetry {c}"
    with running(line) as run, Subscriber(c) as telemetry:
        stats = stats_when(
            telemetry,
            lambda stats: "reader" in str(stats["waiting_for"]) and not stats["samples_per_second"],
        )
        run.process.send_signal(number)
        assert run.process.wait(5) == 0
        assert "unsent" in run.log
    assert load("y").size >= stats["sample"]


@pytest.mark.exhaustive
def test_a_stop_while_waiting_for_standard_input():
    with running("run --input - --json", stdin=subprocess.PIPE) as run:
        run.wait_for("waiting for input")
        run.process.send_signal(signal.SIGINT)
        assert run.process.wait(5) == 0


@pytest.mark.exhaustive
def test_a_late_reader_of_a_recording_misses_nothing(sockets):
    (a,) = free_addresses(1)
    save(u=U, d=D)
    with running(f"run --reference u.cf32 --desired d.cf32 --error push:{a}") as run:
        run.wait_for("waiting for a reader")
        reader = sockets(zmq.PULL, connect=a, rcvhwm=1)
        time.sleep(0.5)
        assert receive(reader, U.size).size == U.size
        run.finish()


@pytest.mark.exhaustive
@pytest.mark.parametrize("address", ["tcp", "ipc://socket"])
def test_an_address_in_use_is_named(address, sockets):
    address = free_addresses(1)[0] if address == "tcp" else address
    sockets(zmq.PUB, bind=address)
    assert f"{address}: the address is in use" in refusal(
        f"run --input - --telemetry {address}", input=b""
    )


@pytest.mark.exhaustive
def test_sources_can_bind_and_sinks_connect(sockets):
    a, b = free_addresses(2)
    reader = sockets(zmq.PULL, bind=b)
    with running(f"run --input pull:{a},bind --error push:{b},connect --samples 100") as run:
        sockets(zmq.PUSH, connect=a).send(PAIRS[:100])
        assert len(reader.recv()) == 800
        run.finish()
