"""What was written against a release, or stored with one, still works."""

import inspect
import json
import pickle
import shutil
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import msgpack
import numpy as np
import pytest
import typer
import zmq
from commands import running, summary
from release_cases import AFTER, STATES, signals
from signals import G, H, db

from stream_puaclms import PUACLMS, Canceller, Subscriber, cli

RELEASE = Path(__file__).with_name("f2d4cd8")
NAMES = json.loads((RELEASE / "names.json").read_text())
MESSAGES = msgpack.unpackb((RELEASE / "messages.msgpack").read_bytes())


def assert_takes(function, released):
    """Every released call still binds, and whatever is new is optional."""
    now = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    positional = [name for name, kind in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert [p.name for p in now if p.kind == p.POSITIONAL_OR_KEYWORD][
        : len(positional)
    ] == positional
    assert {name for name, kind in released if kind == "KEYWORD_ONLY"} <= {p.name for p in now}
    required = {p.name for p in now if p.default is p.empty and p.kind != p.VAR_KEYWORD}
    assert required <= {name for name, _ in released}


def assert_has(thing, released):
    if isinstance(released, list):
        return assert_takes(thing, released)
    for name, parameters in released.items():
        assert hasattr(thing, name) or (
            is_dataclass(thing) and name in {field.name for field in fields(thing)}
        )
        if parameters is not None:
            assert_takes(getattr(thing, name), parameters)
    return None


@pytest.mark.parametrize("module", ["stream_puaclms", "stream_puaclms.theory"])
def test_the_library_keeps_its_names(module):
    for name, released in NAMES["modules"][module].items():
        assert_has(getattr(import_module(module), name), released)


def test_the_gnuradio_block_keeps_its_names():
    pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed for this Python")
    module = "stream_puaclms.gnuradio"
    assert_has(import_module(module).CancellerBlock, NAMES["modules"][module]["CancellerBlock"])


def test_settings_keys_and_options_stay(folder):
    canceller = Canceller(**NAMES["settings"])
    assert_has(type(canceller.channel()), NAMES["channel"])
    assert set(NAMES["status"]) <= set(canceller.status())
    assert set(NAMES["summary"]) <= set(summary("--reference noise --desired noise --samples 9"))
    commands = typer.main.get_command(cli.app).commands
    for name, flags in NAMES["options"].items():
        now = {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
        assert set(flags) <= now


def resume(name, u, d, *more):
    shutil.copy(RELEASE / f"{name}.state", "state")
    pairs = "pairs.cf32" if np.iscomplexobj(u) else "pairs.f32"
    np.column_stack([u, d]).tofile(pairs)
    for setting, value in STATES[name][0].items():
        more += (f"--{setting.replace('_', '-')}", *[value] * (value is not True))
    return summary(f"--input {pairs} --state state --error e.cf32 --channel c.npz", *more)


@pytest.mark.parametrize("name", STATES)
def test_a_state_file_resumes_converged(name, folder):
    u, d = (signal[-AFTER:] for signal in signals(name))
    assert resume(name, u, d)["sample"] == STATES[name][3] + AFTER
    error = np.fromfile("e.cf32", np.complex64)
    # A negative delay's last outputs have no reference.
    parts = np.array_split(error[: AFTER - 60 * (name == "negative")], 10)
    assert min(db(d, part) for part in parts) > 44


@pytest.mark.parametrize("name", STATES)
def test_a_state_file_holds_the_channel_that_was_archived_with_it(name, folder):
    resume(name, *(signal[-AFTER:][:1] for signal in signals(name)), "--frozen")
    released, now = np.load(RELEASE / f"{name}.npz"), np.load("c.npz")
    for key in released:
        assert (now[key].dtype.kind, now[key].shape) == (
            released[key].dtype.kind,
            released[key].shape,
        )
        tolerance = 0.1 if key.endswith("_db") else 1e-5
        np.testing.assert_allclose(now[key], released[key], atol=tolerance, err_msg=key)


def test_pickled_filters_continue():
    canceller, bare, channel = (
        pickle.loads((RELEASE / f"{name}.pickle").read_bytes())
        for name in ("canceller", "puaclms", "channel")
    )
    np.testing.assert_allclose([canceller.h, canceller.g], [channel.h, channel.g], atol=1e-6)
    assert (canceller.delay, channel.bulk_delay) == (channel.delay, 101)
    assert channel.image_rejection_db == pytest.approx(db(H, G), abs=0.2)
    assert [event["kind"] for event in canceller.events()] == ["delay"]
    u, d = (signal[-AFTER:] for signal in signals("automatic"))
    assert db(d, canceller.process(u, d)[1]) > 45
    u, d = signals("plain")
    unbroken = PUACLMS(8, 0.01, 2).process(u, d)[1][-AFTER:]
    np.testing.assert_allclose(bare.process(u[-AFTER:], d[-AFTER:])[1], unbroken, atol=1e-5)


def assert_like(now, released):
    """Every released key, with a value of the same type. Nil may stand for any."""
    now, released = msgpack.unpackb(now), msgpack.unpackb(released)
    assert (now["v"], now.get("ok")) == (1, released.get("ok"))
    for key, value in released.items():
        assert None in (value, now[key]) or type(now[key]) is type(value), key


def test_released_requests_are_obeyed_and_messages_keep_their_keys(folder, sockets):
    line = "run --reference noise:iq --desired noise:iq --taps 8 --nonlinear --sample-rate 1e6"
    with running(f"{line} --telemetry ipc://t --control ipc://c"):
        subscriber = sockets(zmq.SUB, connect="ipc://t", subscribe=b"", rcvtimeo=60_000)
        client, latest = sockets(zmq.REQ, connect="ipc://c"), dict([subscriber.recv_multipart()])
        for request, reply in MESSAGES["control"]:
            client.send(request)
            assert_like(client.recv(), reply)
        while len(latest) < 4 or b"control" not in latest[b"event"]:
            latest.update([subscriber.recv_multipart()])
    for topic, released in MESSAGES["telemetry"].items():
        assert_like(latest[topic.encode()], released)


def test_the_subscriber_reads_released_telemetry(folder, sockets):
    publisher = sockets(zmq.XPUB, bind="ipc://t")
    with Subscriber("ipc://t") as subscriber:
        for _ in MESSAGES["telemetry"]:
            publisher.recv()
        for topic, released in MESSAGES["telemetry"].items():
            publisher.send_multipart([topic.encode(), released])
            name, message = subscriber.receive(20)
            assert (name, message.keys()) == (topic, msgpack.unpackb(released).keys())
