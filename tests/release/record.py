"""Store what a release promises to keep: python tests/release/record.py FOLDER

Run it with the released package installed and `tests` on PYTHONPATH, under the oldest numpy, whose
pickles every later one opens.
"""

import inspect
import json
import pickle
import subprocess
import sys
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import msgpack
import numpy as np
import typer
import zmq
from release_cases import AFTER, STATES, signals

import stream_puaclms
from stream_puaclms import PUACLMS, Canceller, cli, gnuradio, theory

RUN = [sys.executable, "-m", "stream_puaclms", "run"]


def options(settings):
    words = []
    for name, value in settings.items():
        words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return words


def record_states(folder):
    for name, (settings, real, _, count) in STATES.items():
        u, d = (signal[:count] for signal in signals(name))
        with tempfile.TemporaryDirectory() as scratch:
            pairs = Path(scratch, "pairs.f32" if real else "pairs.cf32")
            np.column_stack([u, d]).tofile(pairs)
            files = ["--state", folder / f"{name}.state", "--channel", folder / f"{name}.npz"]
            subprocess.run([*RUN, "--input", pairs, *files, *options(settings)], check=True)
    u, d = (signal[:-AFTER] for signal in signals("automatic"))
    filters = {"canceller": Canceller(**STATES["automatic"][0]), "puaclms": PUACLMS(8, 0.01, 2)}
    filters["canceller"].push(u, d)
    filters["puaclms"].process(*(signal[:-AFTER] for signal in signals("plain")))
    filters["channel"] = filters["canceller"].channel()
    for name, value in filters.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


def record_messages(folder):
    """The last message of each topic, and control requests with their replies, as sent."""
    weights = np.arange(8, dtype="<c8").tobytes()
    live = {"mu": 0.5, "update_taps": 4, "budget": "900mul", "sample_rate": 1e6}
    requests = [
        {"command": "status"},
        {"command": "set", **live, "frozen": True, "bypass": False},
        {"command": "get_weights"},
        {"command": "set_weights", "h": weights, "g": weights, "dc": [0.5, -1]},
        {"command": "reset"},
        {"command": "dance"},
    ]
    with tempfile.TemporaryDirectory() as scratch, zmq.Context() as context:
        line = "--reference noise:iq --desired noise:iq --taps 8 --nonlinear --sample-rate 1e6 "
        line += f"--telemetry ipc://{scratch}/t --control ipc://{scratch}/c"
        with (
            subprocess.Popen([*RUN, *line.split()]) as process,
            context.socket(zmq.SUB) as subscriber,
            context.socket(zmq.REQ) as client,
        ):
            subscriber.subscribe(b"")
            subscriber.connect(f"ipc://{scratch}/t")
            client.connect(f"ipc://{scratch}/c")
            telemetry, control = dict([subscriber.recv_multipart()]), []
            for request in map(msgpack.packb, requests):
                client.send(request)
                control.append([request, client.recv()])
            while len(telemetry) < 4:
                telemetry.update([subscriber.recv_multipart()])
            process.terminate()
    telemetry = {topic.decode(): message for topic, message in telemetry.items()}
    (folder / "messages.msgpack").write_bytes(
        msgpack.packb({"telemetry": telemetry, "control": control})
    )


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name] for each in listed if each.name != "self"]


def describe(thing):
    """The parameters of a function, or a class's public members with those of its methods."""
    if not inspect.isclass(thing):
        return parameters(thing)
    members = {field.name: None for field in fields(thing)} if is_dataclass(thing) else {}
    for name, member in vars(thing).items():
        if name == "__init__" or not name.startswith("_"):
            members[name] = parameters(member) if inspect.isfunction(member) else None
    return members


def record_names(folder):
    canceller = Canceller()
    commands = typer.main.get_command(cli.app).commands
    summary = subprocess.check_output(
        [*RUN, "--json", "--reference", "noise", "--desired", "noise", "--samples", "9"]
    )
    names = {
        "modules": {
            module.__name__: {name: describe(getattr(module, name)) for name in module.__all__}
            for module in (stream_puaclms, theory, gnuradio)
        },
        "channel": describe(type(canceller.channel())),
        "settings": {field.name: field.default for field in fields(canceller._asked)},
        "options": {
            name: [flag for each in command.params for flag in each.opts + each.secondary_opts]
            for name, command in commands.items()
        },
        "status": list(canceller.status()),
        "summary": list(json.loads(summary)),
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in names.items()]
    (folder / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for record in record_states, record_messages, record_names:
        record(Path(sys.argv[1]))
