"""The telemetry socket. It never waits: a slow subscriber loses messages."""

import zmq

from ..io.transports.sockets import SendQueue
from .endpoints import Endpoint
from .schema import Message, pack

QUEUED_MESSAGES = 100


class Publisher(Endpoint):
    def __init__(self, address: str) -> None:
        super().__init__(address, zmq.PUB, serve=True, sndhwm=QUEUED_MESSAGES)
        self._queue = SendQueue(self.socket, QUEUED_MESSAGES)

    def publish(self, topic: str, message: Message) -> None:
        packed = pack(message)
        self._queue.expect(len(packed))
        self.socket.send_multipart([topic.encode(), packed])

    def close(self, linger_ms: int = 150) -> None:
        super().close(linger_ms)
