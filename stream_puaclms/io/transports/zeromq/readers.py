"""The connections of a sink's readers: when one leaves, and whether they took everything.

ZeroMQ's own close is done once the system has the bytes. That says nothing of the reader, and an
ipc reader with a full queue then discards them. So we hold on to each connection, end our half of
it, and wait for the reader's ZeroMQ to reach that end and hang up.
"""

import select
import socket as posix
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...._threads import in_background
from .. import sockets

_SLACK_BYTES = 256 << 10  # ZeroMQ's write buffer, and the packet by which the system may overfill


class Readers:
    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED
        )
        self._descriptors: set[int] = set()
        self.buffered_bytes = 0  # from `hand_over` on: the most that the system can hold for them

    def __len__(self) -> int:
        return len(self._descriptors)

    def one_left(self) -> bool:
        """Whether any has, since the last call."""
        left = False
        while not self._monitor.closed and self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(int(event["value"]))
                left = True
            else:
                self._descriptors.add(int(event["value"]))
        return left

    def hand_over(self, linger_ms: int) -> "Future[bool]":
        """Close the socket. The result is whether every reader stayed to the end."""
        connections = []
        for descriptor in self._descriptors:
            with suppress(OSError):  # it has just left
                connection = posix.socket(fileno=posix.dup(descriptor))
                size = connection.getsockopt(posix.SOL_SOCKET, posix.SO_SNDBUF)
                self.buffered_bytes += size + _SLACK_BYTES
                connections.append(connection)
        stayed = not self.one_left() and len(connections) == len(self)
        flushed = self.close(linger_ms)

        def finish() -> bool:
            flushed.result()
            ends = [in_background(partial(_reads_to_the_end, each)) for each in connections]
            return all([stayed, *(end.result() for end in ends)])

        return in_background(finish)

    def close(self, linger_ms: int = 0) -> "Future[None]":
        self._socket.disable_monitor()
        self._monitor.close(0)
        return sockets.close(self._socket, linger_ms)


def _reads_to_the_end(connection: posix.socket) -> bool:
    with connection:
        try:
            while select.select([connection], [], [], 0)[0]:
                if not connection.recv(4096):
                    return False
            connection.shutdown(posix.SHUT_WR)
            connection.setblocking(True)
            while connection.recv(4096):
                pass
        except OSError:  # a reader that leaves bytes unread resets the connection
            return False
    return True
