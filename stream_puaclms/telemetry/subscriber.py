"""Reading telemetry."""

import time
from collections.abc import Iterable, Iterator
from typing import Self

import zmq

from .._errors import InputError
from .endpoints import Endpoint
from .schema import TOPICS, Message, unpack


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
        socket, start = self._endpoint.socket, time.monotonic()
        while socket.poll(
            None if timeout is None else int(1000 * max(0, start + timeout - time.monotonic()))
        ):
            topic, *rest = socket.recv_multipart()
            try:
                if topic in self._topics and len(rest) == 1:
                    return topic.decode(), unpack(rest[0])
            except ValueError:
                continue
        return None

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        while received := self.receive():
            yield received

    def close(self) -> None:
        self._endpoint.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
