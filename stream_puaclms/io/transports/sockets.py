"""Opening and closing ZeroMQ sockets, with errors that name the cause."""

import errno
import os
import re
import socket as posix
import stat
from concurrent.futures import Future

import zmq

from ..._errors import InputError
from ..._threads import in_background

_CAUSES = {
    zmq.EADDRINUSE: "the address is in use; stop what holds the port, or choose another",
    zmq.EADDRNOTAVAIL: "this machine has no such address; bind to 127.0.0.1 or one of its own",
    errno.ENODEV: "this machine has no such address; bind to 127.0.0.1 or one of its own",
}


def create(kind: int, **options: int | bytes) -> zmq.Socket:
    """A socket with a context of its own, so that it can be flushed alone."""
    socket = zmq.Context().socket(kind)
    for name, value in {"linger": 0, **options}.items():
        setattr(socket, name, value)
    return socket


def attach(socket: zmq.Socket, address: str, bind: bool) -> None:
    """Bind or connect. On failure the socket is closed."""
    try:
        found = re.fullmatch(r"tcp://[^,\s]+:(\d{1,5})|ipc://(.+)", address)
        if not found or not 0 < int(found[1] or 1) < 65_536:
            raise InputError(
                f"{address}: not an address like tcp://127.0.0.1:5555 or ipc://name, "
                "followed by known options"
            )
        socket.ipv6 = address.startswith("tcp://[")
        if bind:
            _check_free(found[2])
            socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        else:
            socket.connect(address)
    except zmq.ZMQError as error:
        close(socket)
        raise InputError(
            f"{address}: {_CAUSES.get(error.errno or 0) or zmq.strerror(error.errno or 0)}"
        ) from error
    except InputError:
        close(socket)
        raise


def _check_free(ipc_path: str | None) -> None:
    """ZeroMQ deletes whatever is at an ipc path, even a user's file or another program's socket."""
    if not ipc_path or not os.path.lexists(ipc_path):
        return
    if not stat.S_ISSOCK(os.lstat(ipc_path).st_mode):
        raise InputError(f"ipc://{ipc_path}: a file of that name exists; choose another")
    with posix.socket(posix.AF_UNIX) as probe:
        if probe.connect_ex(ipc_path) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)


def close(socket: zmq.Socket, linger_ms: int = 0) -> "Future[None]":
    """The future is done when what was queued has left, or the linger is over; -1 is for ever."""
    socket.close(linger_ms)
    return in_background(socket.context.term)
