"""Reading telemetry."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import Self

import zmq

from .._errors import InputError
from .endpoints import Endpoint
from .schema import TOPICS, Message, unpack

_POLL_SECONDS = 0.25  # on Windows, Ctrl-C takes effect only between two polls


class Subscriber:
    """Yields (topic, message) from a `--telemetry` socket, with arrays decoded.

        with Subscriber("tcp://127.0.0.1:5557", ["weights"]) as telemetry:
            for topic, message in telemetry:
                print(message["sample"], message["h"])

    It reconnects when the filter restarts, and skips what is not telemetry.
    """

    def __init__(self, address: str, topics: Iterable[str] = TOPICS) -> None:
        self._topics = {topic.encode() for topic in topics}
        if not self._topics <= {topic.encode() for topic in TOPICS}:
            raise InputError(f"topics must be a list drawn from {', '.join(TOPICS)}")
        self._endpoint = Endpoint(address, zmq.SUB, serve=False, rcvhwm=100)
        for topic in self._topics:
            self._endpoint.socket.subscribe(topic)

    def receive(self, timeout: float | None = None) -> tuple[str, Message] | None:
        """The next message, or None after `timeout` seconds."""
        socket = self._endpoint.socket
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while self._has_message_by(deadline):
            topic, *rest = socket.recv_multipart()
            try:
                if topic in self._topics and len(rest) == 1:
                    return topic.decode(), unpack(rest[0])
            except ValueError:
                continue
        return None

    def _has_message_by(self, deadline: float) -> bool:
        while True:
            left = max(0.0, deadline - time.monotonic())
            if self._endpoint.socket.poll(int(1000 * min(left, _POLL_SECONDS))):
                return True
            if left <= _POLL_SECONDS:
                return False

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        while received := self.receive():
            yield received

    def close(self) -> None:
        self._endpoint.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
