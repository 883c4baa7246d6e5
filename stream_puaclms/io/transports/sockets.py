"""Opening and closing ZeroMQ sockets, with errors that name the cause."""

import errno
import os
import re
import socket as posix
import stat
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

import zmq

from ..._errors import InputError
from ..._threads import in_background
from ..spec import Spec

QUEUED_BYTES = 64 << 20  # for one reader
SILENT_SECONDS = 10  # a host that answers nothing for this long is dead

# A host that dies sends no FIN, so the system has to probe it. ZeroMQ's own heartbeats will not
# do: they wait behind a full queue, and then cut off a peer that is only being held back.
_PROBES = {
    "tcp_keepalive": 1,
    "tcp_keepalive_idle": 2,
    "tcp_keepalive_intvl": 1,
    "tcp_keepalive_cnt": SILENT_SECONDS - 2,
    "connect_timeout": 1000 * SILENT_SECONDS,
}

_CAUSES = {
    zmq.EADDRINUSE: "the address is in use; stop what holds the port, or choose another",
    zmq.EADDRNOTAVAIL: "this machine has no such address; bind to 127.0.0.1 or one of its own",
    errno.ENODEV: "this machine has no such address; bind to 127.0.0.1 or one of its own",
    errno.ENAMETOOLONG: "the path is too long for a socket; choose a shorter one",
}


def create(kind: int, **options: int | bytes) -> zmq.Socket:
    """A socket with a context of its own, so that it can be flushed alone."""
    socket = zmq.Context().socket(kind)
    for name, value in {"linger": 0, **_PROBES, **options}.items():
        setattr(socket, name, value)
    if kind in (zmq.SUB, zmq.PULL, zmq.DEALER):
        # There are no probes while a request is unanswered. A sender cannot have this limit,
        # since it would also end a connection to a reader that is stalled.
        socket.tcp_maxrt = 1000 * SILENT_SECONDS
    return socket


class SendQueue:
    """Keeps a socket's queue within QUEUED_BYTES, though ZeroMQ counts only messages."""

    def __init__(self, socket: zmq.Socket, messages: int) -> None:
        self._socket, self._largest = socket, 0
        socket.sndhwm = self._messages = messages

    def expect(self, size: int) -> None:
        """Call it before sending a message of this many bytes."""
        self._largest = max(self._largest, size)
        if self._largest * self._messages > QUEUED_BYTES:
            # Each time, because a new reader starts with the limit that held at the bind.
            self._socket.sndhwm = max(2, QUEUED_BYTES // self._largest)


def binds(spec: Spec, default: bool) -> bool:
    if {"bind", "connect"} <= spec.options.keys():
        raise spec.error("give ,bind or ,connect, not both")
    return "bind" in spec.options or (default and "connect" not in spec.options)


def has_ipc() -> bool:
    """Python on Windows has no Unix sockets."""
    return hasattr(posix, "AF_UNIX") and zmq.has("ipc")


def ipc_path(address: str) -> str:
    """Empty for any other kind of address."""
    return address.removeprefix("ipc://") if address.startswith("ipc://") else ""


@contextmanager
def opening(socket: zmq.Socket, address: str) -> Iterator[None]:
    """A failure closes the socket, and names the address."""
    try:
        yield
    except (zmq.ZMQError, OSError) as error:
        close(socket)
        cause = _CAUSES.get(error.errno or 0) or (error.errno and zmq.strerror(error.errno))
        raise InputError(f"{address}: {cause or error}") from error
    except InputError:
        close(socket)
        raise


def attach(socket: zmq.Socket, address: str, bind: bool) -> None:
    """Bind or connect. On failure the socket is closed."""
    with opening(socket, address):
        found = re.fullmatch(r"tcp://[^,\s]+:(\d{1,5})|ipc://.+", address)
        if not found or not 0 < int(found[1] or 1) < 65_536:
            raise InputError(
                f"{address}: not an address like tcp://127.0.0.1:5555 or ipc://name, "
                "followed by known options"
            )
        if ipc_path(address) and not has_ipc():
            raise InputError(
                f"{address}: this system has no ipc sockets; "
                "use an address like tcp://127.0.0.1:5555"
            )
        socket.ipv6 = address.startswith("tcp://[")
        if bind:
            check_free(ipc_path(address))
            socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        else:
            socket.connect(address)


def check_free(path: str) -> None:
    """ZeroMQ deletes whatever is at an ipc path, even a user's file or another program's socket."""
    if not path or not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"ipc://{path}: a file of that name exists; choose another")
    with posix.socket(posix.AF_UNIX) as probe:
        if probe.connect_ex(path) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)


def close(socket: zmq.Socket, linger_ms: int = 0) -> "Future[None]":
    """The future is done when what was queued has left, or the linger is over; -1 is for ever."""
    socket.close(linger_ms)
    return in_background(socket.context.term)
