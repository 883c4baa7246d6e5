"""Sockets and signals on a system that lacks the Unix-only names, as Windows does."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq
from commands import puaclms, receive, refusal, running
from signals import noise

from stream_puaclms.demo.rig import free_addresses

# SIGUSR1 stands in for Ctrl-Break.
WITHOUT_UNIX = """
import os, select, signal, socket, sys

signal.SIGBREAK = signal.SIGUSR1
for module, names in [
    (socket, "AF_UNIX MSG_DONTWAIT MSG_NOSIGNAL SO_REUSEPORT"),
    (select, "poll epoll PIPE_BUF"),
    (signal, "SIGHUP SIGPIPE SIGALRM SIGUSR1 SIGKILL alarm setitimer siginterrupt pthread_kill"),
    (os, "pread pwrite fork mkfifo getpgrp tcgetpgrp O_NONBLOCK"),
]:
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "resource"]))
"""


@pytest.fixture(autouse=True)
def _without_unix(folder, monkeypatch):
    Path("sitecustomize.py").write_text(WITHOUT_UNIX)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), *sys.path]))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "line",
    [
        "run --input pull:ipc://a",
        "run --input sub:ipc://a,bind",
        "run --input req:ipc://a",
        "run --input - --error push:ipc://a",
        "run --input - --error pub:ipc://a,connect",
        "run --input - --telemetry ipc://a",
        "run --input - --control ipc://a",
        "control ipc://a status",
        "watch ipc://a --json",
        "watch ipc://a --no-browser",
    ],
)
def test_ipc_is_refused(line):
    assert "ipc://a: this system has no ipc sockets; use" in refusal(line, input=b"")
    assert not os.path.lexists("a")


def test_tcp_carries_samples_telemetry_and_control_until_ctrl_break(sockets):
    a, b, c, d = free_addresses(4)
    sender, reader = sockets(zmq.PUSH, bind=a), sockets(zmq.PULL, connect=b)
    pairs = noise(2000).reshape(-1, 2)
    line = f"run --input pull:{a} --error push:{b} --telemetry {c} --control {d} --bypass --json"
    with running(line) as run, running(f"watch {c} --json") as watch:
        sender.send(pairs)
        np.testing.assert_array_equal(receive(reader, 1000), pairs[:, 1])
        assert b'"sample": 1000' in puaclms(f"control {d} status").stdout
        assert b'"topic"' in watch.process.stdout.readline()
        watch.process.send_signal(signal.SIGUSR1)
        assert watch.process.wait(5) == 0
        result = run.stop(signal.SIGUSR1)
    assert (result["samples"], result["unsent"], result["unconfirmed"]) == (1000, 0, 0)
