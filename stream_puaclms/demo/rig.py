"""`puaclms run` as a process of its own, joined to this one by loopback sockets."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from typing import Self

import numpy as np
import zmq

from .._errors import StreamError
from ..io.transports import sockets
from ..telemetry.subscriber import Subscriber

SAMPLE_RATE = 200_000


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]


class Rig:
    def __init__(self, *options: str) -> None:
        samples, errors, self.telemetry, self.control = free_addresses(4)
        self.options = [
            "--input", f"pull:{samples}", "--error", f"push:{errors}",
            "--telemetry", self.telemetry, "--control", self.control,
            "--sample-rate", str(SAMPLE_RATE), *options,
        ]  # fmt: skip
        self._samples, self._errors = sockets.create(zmq.PUSH), sockets.create(zmq.PULL)
        sockets.attach(self._samples, samples, bind=True)
        sockets.attach(self._errors, errors, bind=False)

    def __enter__(self) -> Self:
        self.subscriber = Subscriber(self.telemetry)
        command = [sys.executable, "-m", "stream_puaclms", "run", *self.options]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.wait()
        self.subscriber.close()

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise StreamError(
                f"the filter stopped with status {status}; to see why, try: "
                f"puaclms run {' '.join(self.options)}"
            )

    def exchange(self, pairs: np.ndarray) -> np.ndarray:
        """Send pairs, and return the errors that come back."""
        while not self._samples.poll(200, zmq.POLLOUT):
            self.check()
        self._samples.send(pairs.tobytes())
        while not self._errors.poll(200):
            self.check()
        return np.frombuffer(self._errors.recv(), np.complex64)
