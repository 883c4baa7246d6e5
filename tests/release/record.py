"""Store what a release promises to keep: python tests/release/record.py FOLDER

FOLDER is named for the release's commit, as in `RELEASES` of `release_cases.py`. Run it with the
released package and `tests` on PYTHONPATH, under the oldest numpy, whose pickles every later one
opens.
"""

import inspect
import json
import pickle
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import fields, is_dataclass
from io import BytesIO
from pathlib import Path

import msgpack
import numpy as np
import typer
import zmq
from release_cases import BARE_FILTERS, CASES, PICKLED_CHANNELS, RELEASES, options, signals

import stream_puaclms
from stream_puaclms import PUACLMS, Canceller, cli, gnuradio, theory

RUN = [sys.executable, "-m", "stream_puaclms", "run"]


def record_states(release, folder):
    for name, case in RELEASES[release].items():
        with tempfile.TemporaryDirectory() as scratch:
            pairs = Path(scratch, "pairs.f32" if case.real else "pairs.cf32")
            np.column_stack(signals(case)[0]).tofile(pairs)
            files = ["--state", folder / f"{name}.state", "--channel", folder / f"{name}.npz"]
            subprocess.run([*RUN, "--input", pairs, *files, *options(case.settings)], check=True)


def record_pickles(release, folder):
    """Each canceller, and beside it what it reported at that moment."""

    def store(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))

    for name, case in RELEASES[release].items():
        canceller = Canceller(**case.settings)
        canceller.push(*signals(case)[0])
        store(name, canceller)
        channel, status = canceller.channel(), canceller.status()
        if name in PICKLED_CHANNELS:
            store(f"{name}.channel", channel)
        reported = {key: value for key, value in vars(channel).items() if value is not None}
        reported |= {"status": json.dumps(status), "held_back": canceller.flush()}
        reported["events"] = json.dumps(canceller.events())
        np.savez(folder / f"{name}.reported.npz", **reported)

    before = signals(CASES["plain"])[0]
    for name, arguments in BARE_FILTERS[release].items():
        bare = PUACLMS(**arguments)
        bare.process(*before)
        store(name, bare)
    if hasattr(stream_puaclms, "learning_curve"):
        store("curve", stream_puaclms.learning_curve(PUACLMS(8, 0.01), *before, every=500))


def pack(folder, path):
    """A case's files hold the same recent input, so together they take far less room."""
    with tarfile.open(path, "w:xz") as archive:
        for file in sorted(folder.iterdir()):
            member = tarfile.TarInfo(file.name)  # without an owner or a time
            member.size = file.stat().st_size
            archive.addfile(member, BytesIO(file.read_bytes()))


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
    ours = [base for base in thing.__mro__ if base.__module__.startswith("stream_puaclms")]
    for base in reversed(ours):
        for name, member in vars(base).items():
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


def record(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        record_states(folder.name, Path(scratch))
        record_pickles(folder.name, Path(scratch))
        pack(Path(scratch), folder / "files.tar.xz")
    record_messages(folder)
    record_names(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
