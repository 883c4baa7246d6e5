"""The whole `puaclms run` process, beside a bare pyzmq relay."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from stream_puaclms import Canceller, Subscriber
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.transports.zeromq.source import MAX_MESSAGE_BYTES

from .filters import converged
from .timing import signals

RUN = [sys.executable, "-m", "stream_puaclms", "run"]
IN_FLIGHT = 64

# It moves the same bytes as the filter: pairs in, one signal out.
_RELAY = """
import sys, zmq
context = zmq.Context()
source, sink = context.socket(zmq.PULL), context.socket(zmq.PUSH)
source.connect(sys.argv[1]); sink.bind(sys.argv[2])
while True:
    message = source.recv(copy=False).buffer
    sink.send(message[: len(message) // 2])
"""


@contextmanager
def child(command: list[str], **options: Any) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Link:
    """Both ends of a process under test."""

    def __init__(self, stack: ExitStack, relay: bool) -> None:
        a, b, c = free_addresses(3)
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        self._sender, self._reader = context.socket(zmq.PUSH), context.socket(zmq.PULL)
        self._sender.bind(a)
        self._reader.connect(b)
        self._reader.rcvtimeo = 120_000
        ours = [*RUN, "--input", f"pull:{a}", "--error", f"push:{b}", "--telemetry", c]
        stack.enter_context(child([sys.executable, "-c", _RELAY, a, b] if relay else ours))
        stack.enter_context(Subscriber(c))
        self._pairs = np.column_stack(signals(2**16))
        self.rate(1000)

    def rate(self, count: int, size: int = 4096) -> float:
        messages, start = self._pairs.reshape(-1, 2 * size), time.perf_counter()
        for n in range(count + IN_FLIGHT):
            if n < count:
                self._sender.send(messages[n % len(messages)], copy=False)
            if n >= IN_FLIGHT:
                self._reader.recv(copy=False)
        return count * size / (time.perf_counter() - start)

    def delays(self, size: int = 256) -> list[float]:
        """Round trips, one message at a time."""
        times = []
        for message in self._pairs.reshape(-1, 2 * size):
            start = time.perf_counter()
            self._sender.send(message)
            self._reader.recv()
            times.append(time.perf_counter() - start)
        return times


def against_relay(rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates [ours or relay, round], and round-trip seconds [ours or relay, message]."""
    with ExitStack() as stack:
        links = Link(stack, relay=False), Link(stack, relay=True)
        rates = [[link.rate(1600) for link in links] for _ in range(rounds)]
        delays = [[link.delays() for link in links] for _ in range(2 * rounds)]
    return np.transpose(rates), np.hstack(delays)


def through_pipe(rounds: int, count: int = 2**24) -> np.ndarray:
    """Rates [`run` on cs16 pairs from a pipe or `Canceller` in memory, round], once settled."""
    pairs = np.column_stack(signals(2**16))
    data = np.rint(pairs.view(np.float32) * 4096).astype("<i2").tobytes()
    work, rates = converged(Canceller()), []
    command = [*RUN, "--input", "-,format=cs16", "--error", os.devnull]
    with child(command, stdin=subprocess.PIPE, bufsize=0) as process:
        for _ in range(rounds + 1):
            start = time.perf_counter()
            for _ in range(count // len(pairs)):
                process.stdin.write(data)
            middle, done = time.perf_counter(), 0
            while done < count:
                done += work()
            rates.append([count / (middle - start), done / (time.perf_counter() - middle)])
    return np.transpose(rates[1:])


def peak_memory_mb(samples: int, *options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        pairs = np.column_stack(signals(2**16)).tobytes()
        with open(path := Path(folder, "pairs.cf32"), "wb") as file:
            file.writelines(pairs for _ in range(samples // 2**16))
        # A child's peak starts at its parent's size, so a small process starts it.
        measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True)"
        measure += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        command = [sys.executable, "-c", measure, *RUN, *options, "--input", path]
        command += ["--error", os.devnull]
        return int(subprocess.check_output(command, stderr=subprocess.DEVNULL)) * 1024 / 1e6


def stalled_memory_mb() -> float:
    """The peak while the desired stream is stalled and the reference sends the largest messages."""
    a, b = free_addresses(2)
    message = bytes(MAX_MESSAGE_BYTES)
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
        child([*RUN, "--reference", f"pull:{a}", "--desired", f"pull:{b}"]) as process,
    ):
        sender.linger, sender.sndhwm, sender.sndtimeo = 0, 1, 10_000
        sender.bind(a)
        with suppress(zmq.Again):  # it is held back
            for _ in range(300):
                sender.send(message, copy=False)
        status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
