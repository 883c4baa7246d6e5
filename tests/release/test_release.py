"""What was written against a release, or stored with one, still works."""

import inspect
import json
import pickle
import signal
import tarfile
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from io import BytesIO
from pathlib import Path

import msgpack
import numpy as np
import pytest
import typer
import zmq
from commands import running
from literal import Literal
from release_cases import (
    BARE_FILTERS,
    CASES,
    FLOOR,
    PICKLED_CHANNELS,
    RELEASES,
    SCORED,
    options,
    signals,
)
from signals import G, H, db

from stream_puaclms import Canceller, Subscriber, cli

HERE = Path(__file__).parent
# Estimates of how well the channel is known. A later release may measure them in another way.
MEASURED = {"spectrum", "variance", "non_circularity", "uncertainty", "known"}
# With a carrier offset, these share a phase that is arbitrary.
TURNING = {"h", "g", "dc", "H", "G"}

each_release = pytest.mark.parametrize("release", RELEASES)
each_case = pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)


@cache
def stored(release):
    """The contents of a release's files by name, whether they are loose or packed."""
    files = {path.name: path.read_bytes() for path in (HERE / release).iterdir()}
    with tarfile.open(fileobj=BytesIO(files.pop("files.tar.xz"))) as archive:
        return files | {member.name: archive.extractfile(member).read() for member in archive}


def names(release):
    return json.loads(stored(release)["names.json"])


def messages(release):
    return msgpack.unpackb(stored(release)["messages.msgpack"])


def unpickled(release, name):
    return pickle.loads(stored(release)[f"{name}.pickle"])


def arrays(file):
    with np.load(file) as archive:
        return dict(archive)


def archived(release, name):
    return arrays(BytesIO(stored(release)[f"{name}.npz"]))


def reported(release, name):
    """The channel's fields, the status, the events and the held-back outputs at the pickling."""
    channel = archived(release, f"{name}.reported")
    status, events = (json.loads(channel.pop(key).item()) for key in ("status", "events"))
    held_back = channel.pop("held_back")
    return channel, status, events, held_back


@pytest.fixture
def run(folder, capsys, monkeypatch):
    """`puaclms run` in this process, since starting another would take most of the time."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # Ctrl-C is to stop the tests

    def summary(line, *words):
        cli.app(["run", "--json", *line.split(), *words], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return summary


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


@each_release
@pytest.mark.parametrize("module", ["stream_puaclms", "stream_puaclms.theory"])
def test_the_library_keeps_its_names(release, module):
    for name, released in names(release)["modules"][module].items():
        assert_has(getattr(import_module(module), name), released)


@each_release
@pytest.mark.gnuradio
def test_the_gnuradio_block_keeps_its_names(release):
    pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed for this Python")
    module = "stream_puaclms.gnuradio"
    released = names(release)["modules"][module]["CancellerBlock"]
    assert_has(import_module(module).CancellerBlock, released)


@each_release
def test_settings_keys_and_options_stay(release, run):
    released = names(release)
    canceller = Canceller(**released["settings"])
    assert_has(type(canceller.channel()), released["channel"])
    assert set(released["status"]) <= set(canceller.status())
    assert set(released["summary"]) <= set(run("--reference noise --desired noise --samples 9"))
    commands = typer.main.get_command(cli.app).commands
    for name, flags in released["options"].items():
        now = {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
        assert set(flags) <= now


def assert_same_channel(now, released):
    """Both map the names of a channel's arrays to their values."""
    turn = np.exp(1j * np.angle(np.vdot(now["h"], released["h"])))
    tolerances = {"image_rejection_db": 0.1, "carrier_offset": 1e-9}
    if "clock_offset_ppm" in released:  # the strongest path lies between two lags
        tolerances["bulk_delay"] = 1
    for key, value in released.items():
        found = np.asarray(now[key])
        assert found.dtype.kind == value.dtype.kind, key
        if key in MEASURED:
            continue
        if key in TURNING and "carrier_offset" in released:
            found = found * turn
        assert found.shape == value.shape, key
        np.testing.assert_allclose(found, value, atol=tolerances.get(key, 1e-5), err_msg=key)


def assert_cancels(case, d, estimate, error):
    """Every sample has its output, and once any search is over, every stretch is cancelled."""
    np.testing.assert_allclose(estimate + error, d, atol=1e-5)
    lacking = 60 if case.lag < 0 or case.ppm else 0  # the last outputs may have no reference
    stretches = np.array_split(error[-SCORED:][: SCORED - lacking], 10)
    assert min(db(d, stretch) for stretch in stretches) > case.least_db


def resume(run, release, name, u, d, *more):
    Path("state").write_bytes(stored(release)[f"{name}.state"])
    pairs = "pairs.f32" if CASES[name].real else "pairs.cf32"
    np.column_stack([u, d]).tofile(pairs)
    outputs = "--estimate y.cf32 --error e.cf32 --channel c.npz"
    return run(f"--input {pairs} --state state {outputs}", *options(CASES[name].settings), *more)


@each_case
def test_a_state_file_goes_on_cancelling(release, name, run):
    u, d = signals(case := CASES[name])[1]
    assert resume(run, release, name, u, d)["sample"] == case.saved_at + d.size
    assert_cancels(case, d, *(np.fromfile(f"{output}.cf32", np.complex64) for output in "ye"))


@each_case
def test_a_state_file_holds_the_channel_that_was_archived_with_it(release, name, run):
    u, d = signals(CASES[name])[1]
    resume(run, release, name, u[:1], d[:1], "--frozen")
    assert_same_channel(arrays("c.npz"), archived(release, name))


@each_case
def test_a_pickled_canceller_opens_as_it_was(release, name):
    canceller = unpickled(release, name)
    released, status, events, held_back = reported(release, name)
    channel, now = canceller.channel(), canceller.status()
    assert_same_channel({key: getattr(channel, key) for key in released}, released)
    assert (canceller.position, canceller.delay) == (CASES[name].saved_at, status["delay"])
    for key in "taps", "update_taps", "schedule", "mu", "sample_rate", "suppress":
        assert key not in status or now[key] == status[key], key
    assert canceller.events() == events
    np.testing.assert_allclose(canceller.flush(), held_back, atol=FLOOR)


@each_case
def test_a_pickled_canceller_goes_on_cancelling(release, name):
    canceller, waiting = unpickled(release, name), reported(release, name)[-1].shape[1]
    (_, earlier), (u, d) = signals(case := CASES[name])
    estimate, error = np.hstack([canceller.push(u, d), canceller.flush()])
    assert_cancels(case, np.r_[earlier[earlier.size - waiting :], d], estimate, error)
    if not case.settling:
        assert db(d, error[: waiting + 100]) > case.least_db


@pytest.mark.parametrize(
    ("release", "name"),
    [(each, name) for each in RELEASES for name in PICKLED_CHANNELS if name in RELEASES[each]],
)
def test_a_pickled_channel_keeps_its_fields_and_works(release, name, tmp_path):
    channel, released = unpickled(release, f"{name}.channel"), reported(release, name)[0]
    for key, value in released.items():
        np.testing.assert_allclose(getattr(channel, key), value, atol=1e-6, err_msg=key)
    if not CASES[name].ppm:  # the reference is white
        assert channel.bulk_delay == CASES[name].lag + np.argmax(abs(H))
        assert channel.image_rejection_db == pytest.approx(db(H, G), abs=0.2)
    channel.save(tmp_path / "c.npz")
    assert_same_channel(arrays(tmp_path / "c.npz"), archived(release, name))


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in BARE_FILTERS[release]]
)
def test_a_pickled_puaclms_goes_on_by_the_papers_equations(release, name):
    (before, after), paper = signals(CASES["plain"]), Literal(**BARE_FILTERS[release][name])
    paper.process(*before)
    outputs = unpickled(release, name).process(*after)
    np.testing.assert_allclose(outputs, paper.process(*after), atol=1e-4)


def test_a_pickled_learning_curve_keeps_its_points():
    curve, paper = unpickled("5a279d7", "curve"), Literal(8, 0.01)
    u, d = signals(CASES["plain"])[0]
    error = paper.process(u, d)[1]
    assert list(curve.samples) == [*range(500, u.size, 500), u.size]
    assert list(curve.lags) == list(range(8))
    np.testing.assert_allclose(curve.error, error, atol=1e-4)
    np.testing.assert_allclose([curve.h[-1], curve.g[-1]], [paper.h, paper.g], atol=1e-4)
    assert curve.cancellation_db[1] == pytest.approx(db(d[500:1000], error[500:1000]), abs=0.1)


def assert_like(now, released):
    """Every released key, with a value of the same type. Nil may stand for any."""
    now, released = msgpack.unpackb(now), msgpack.unpackb(released)
    assert (now["v"], now.get("ok")) == (1, released.get("ok"))
    for key, value in released.items():
        assert None in (value, now[key]) or type(now[key]) is type(value), key


@each_release
def test_released_requests_are_obeyed_and_messages_keep_their_keys(release, folder, sockets):
    line = "run --reference noise:iq --desired noise:iq --taps 8 --nonlinear --sample-rate 1e6"
    with running(f"{line} --telemetry ipc://t --control ipc://c"):
        subscriber = sockets(zmq.SUB, connect="ipc://t", subscribe=b"", rcvtimeo=60_000)
        client, latest = sockets(zmq.REQ, connect="ipc://c"), dict([subscriber.recv_multipart()])
        for request, reply in messages(release)["control"]:
            client.send(request)
            assert_like(client.recv(), reply)
        while len(latest) < 4 or b"control" not in latest[b"event"]:
            latest.update([subscriber.recv_multipart()])
    for topic, released in messages(release)["telemetry"].items():
        assert_like(latest[topic.encode()], released)


@each_release
def test_the_subscriber_reads_released_telemetry(release, folder, sockets):
    publisher = sockets(zmq.XPUB, bind="ipc://t")
    with Subscriber("ipc://t") as subscriber:
        for _ in messages(release)["telemetry"]:
            publisher.recv()
        for topic, released in messages(release)["telemetry"].items():
            publisher.send_multipart([topic.encode(), released])
            name, message = subscriber.receive(20)
            assert (name, message.keys()) == (topic, msgpack.unpackb(released).keys())
