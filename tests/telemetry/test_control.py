import json
import os
import pickle
import shutil

import msgpack
import numpy as np
import pytest
import zmq
from commands import puaclms, refusal, running, until
from signals import db, radio

from stream_puaclms import Subscriber
from stream_puaclms.demo.rig import Rig, free_addresses
from stream_puaclms.telemetry.control import request
from stream_puaclms.telemetry.endpoints import is_local
from stream_puaclms.telemetry.events import Events

U, D = radio(10_000)
PAIRS = np.column_stack([U, D])


@pytest.fixture
def rig(folder):
    with Rig("--delay", "0") as rig:
        rig.exchange(PAIRS)
        yield rig


def control(rig, line, **options):
    return json.loads(puaclms(f"control {rig.control} {line}", **options).stdout)


@pytest.mark.exhaustive
def test_commands_act_on_the_running_filter(rig):
    assert control(rig, "status")["sample"] == 10_000
    assert control(rig, "step 0.25")["mu"] == 0.25
    assert control(rig, "update-taps 16")["update_taps"] == 16
    assert control(rig, "budget 170mul")["update_taps"] == 8
    assert control(rig, "budget none")["update_taps"] == 16
    control(rig, "bypass")
    np.testing.assert_array_equal(rig.exchange(PAIRS), D)
    control(rig, "bypass off")
    assert control(rig, "freeze")["frozen"]
    weights = control(rig, "get-weights")
    control(rig, "reset")
    np.testing.assert_array_equal(rig.exchange(PAIRS), D)
    control(rig, "set-weights", input=json.dumps(weights).encode())
    assert db(D, rig.exchange(PAIRS)[32:]) > 45
    assert control(rig, "status")["sample"] == 40_000


def test_a_bad_command_gets_an_error_and_changes_nothing(rig, sockets):
    def state():
        weights, status = request(rig.control, "get_weights"), request(rig.control, "status")
        return weights["h"].tolist(), [
            status[name] for name in ("mu", "update_taps", "frozen", "budget")
        ]

    before, client = state(), sockets(zmq.REQ, connect=rig.control)
    requests = [
        [],
        {},
        {"command": ["set"]},
        {"command": "save", "path": "x"},
        {"command": "reset", "now": 1},
        {"command": "set", "mu": 0.5, "update_taps": 99},
        {"command": "set", "mu": float("nan")},
        {"command": "set", "taps": 4},
        {"command": "set", "frozen": [1]},
        {"command": "set", "budget": 5},
        {"command": "set", "budget": "1mul"},
        {"command": "set", b"mu": 1},
        {"command": "set_weights"},
        {"command": "set_weights", "h": b"1234"},
        {"command": "set_weights", "h": bytes(8)},
        {"command": "set_weights", "h": bytes(256), "g": b"\xff" * 256},
        {"command": "set_weights", "h": {"a": 1}},
        {"command": "set_weights", "h": bytes(256), "dc": [1e300, 0]},
        {"command": "set_weights", "h": bytes(256), "dc": "x"},
    ]
    junk = [
        [b""],
        [b"\xc1"],
        [b"\x91" * 100_000],
        [pickle.dumps({"command": "reset"})],
        [b"a", b"b"],
    ]
    for frames in [[msgpack.packb(each)] for each in requests] + junk:
        client.send_multipart(frames)
        reply = msgpack.unpackb(client.recv())
        assert not reply["ok"]
        assert reply["reason"]
    assert "below 2" in refusal(f"control {rig.control} step 7")
    assert "unknown command" in refusal(f"control {rig.control} dance")
    assert state() == before
    assert not os.listdir()


def test_no_reply_is_a_failure_by_name(folder):
    assert "no reply" in refusal("control ipc://nobody --timeout 0.1", status=1)


@pytest.mark.exhaustive
def test_curve_admits_only_the_allowed_clients(folder):
    for name in "server", "friend", "stranger":
        puaclms(f"control --new-key {name}")
    assert os.stat("server.key_secret").st_mode & 0o077 == 0
    assert "exists" in refusal("control --new-key server")
    os.mkdir("allowed")
    shutil.copy("friend.key", "allowed")
    a, b = free_addresses(2)
    keys = "secret=server.key_secret"
    with running(
        f"run --input pull:ipc://none --control {a},{keys},clients=allowed --telemetry {b},{keys}"
    ) as run:
        assert (
            request(f"{a},server=server.key,secret=friend.key_secret", "status", 30)["taps"] == 32
        )
        for options in "", ",server=server.key", ",server=server.key,secret=stranger.key_secret":
            assert "no reply" in refusal(f"control {a}{options} freeze --timeout 0.3", status=1)
        with Subscriber(f"{b},server=server.key", ["stats"]) as keyed, Subscriber(b) as keyless:
            assert not until(lambda: keyed.receive(1))[1]["frozen"]
            assert keyless.receive(1.2) is None
        run.stop()


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example", "127.0.0.1:1;0.0.0.0"]
)
def test_only_loopback_counts_as_local(host):
    assert not is_local(f"tcp://{host}:5555")
    assert all(
        map(is_local, ["tcp://127.0.0.1:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc://x"])
    )


def test_a_flood_of_events_is_thinned_and_counted():
    now, seen = [0], []
    events = Events(lambda: now[0])
    events.listeners.append(seen.append)
    for _ in range(25):
        events("gap", "lost")
    now[0] = 1
    events("gap", "lost")
    assert [event.get("suppressed") for event in seen] == [None] * 10 + [15]


@pytest.mark.exhaustive
def test_the_whole_distortion_model_survives_get_weights_and_set_weights(folder):
    u = 0.5 * U
    d = u / (1 + abs(u) ** 4) ** 0.25 + 0.001 * (D - D[::-1])
    pairs = np.column_stack([u, d]).astype(np.complex64)
    with Rig("--delay", "0", "--nonlinear") as rig:
        before = db(d, rig.exchange(pairs)[5000:])
        control(rig, "freeze")
        weights = control(rig, "get-weights")
        control(rig, "reset")
        control(rig, "set-weights", input=json.dumps(weights).encode())
        assert db(d, rig.exchange(pairs)[5000:]) > before - 0.5 > 44
