"""Running `puaclms` as a user does."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np

COMMAND = [sys.executable, "-m", "stream_puaclms"]


def puaclms(line, *words, status=0, **options):
    result = subprocess.run(
        [*COMMAND, *line.split(), *map(str, words)],
        capture_output=True,
        timeout=120,
        check=False,
        **options,
    )
    result.stderr = result.stderr.decode()
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


def summary(line, *words, **options):
    return json.loads(puaclms(f"run --json {line}", *words, **options).stdout)


def refusal(line, *words, status=2, **options):
    """The one line that a failure prints."""
    lines = puaclms(line, *words, status=status, **options).stderr.splitlines()
    assert sum(line.startswith("puaclms: ") for line in lines) == 1, lines
    return lines[-1]


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def log(self):
        with open(self._log.name) as file:
            return file.read()

    def wait_for(self, text):
        until(lambda: text in self.log, lambda: self.log)

    def finish(self, status=0, timeout=60):
        output = self.process.communicate(timeout=timeout)[0]
        assert "Traceback" not in self.log, self.log
        assert self.process.returncode == status, self.log
        return json.loads(output) if output[:1] == b"{" else output

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.finish(timeout=5)


@contextmanager
def running(line, **options):
    with tempfile.NamedTemporaryFile() as log:
        options = {"stdout": subprocess.PIPE, "stderr": log, **options}
        with subprocess.Popen([*COMMAND, *line.split()], **options) as process:
            try:
                yield Running(process, log)
            finally:
                process.kill()


def until(condition, explain=lambda: "", seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.02)
    return result


def save(**signals):
    for name, samples in signals.items():
        np.asarray(samples, np.complex64).tofile(f"{name}.cf32")


def load(name):
    return np.fromfile(f"{name}.cf32", np.complex64)


def receive(socket, count):
    data = b""
    while len(data) < 8 * count:
        data += socket.recv()
    return np.frombuffer(data, np.complex64)
