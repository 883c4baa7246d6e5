"""A go-between for ipc senders, so that one that closes loses nothing.

If an ipc peer hangs up while ZeroMQ's queue is full, ZeroMQ discards what the system still holds.
The relay reads those bytes, and closes only its writing half, which ZeroMQ treats as TCP's FIN.
"""

import errno
import os
import socket
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import zmq

from ...._errors import InputError
from ...._threads import in_background
from .. import sockets

_COPIED_BYTES = 1 << 20
_RETRY_SECONDS = 0.1
_NAME = "relay"


class Relay:
    """ZeroMQ binds or connects to `address`, as it would have to the path."""

    def __init__(self, path: str, bind: bool) -> None:
        if len(os.fsencode(path)) > zmq.IPC_PATH_MAX_LEN:
            raise zmq.ZMQError(errno.ENAMETOOLONG)
        if path.startswith("@"):  # Linux's abstract names
            path = f"\0{path[1:]}"
        elif bind:
            sockets.check_free(path)
            Path(path).unlink(missing_ok=True)
        self._folder, self._closed = _private_folder(), threading.Event()
        private = os.path.join(self._folder.name, _NAME)
        self.address = f"ipc://{private}"
        own, self._target = (path, private) if bind else (private, path)
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._listener.bind(own)
            self._listener.listen()
        except OSError:
            self.close()
            raise
        in_background(self._accept)

    def _accept(self) -> None:
        while not self._closed.is_set():
            in_background(partial(self._join, self._listener.accept()[0]))

    def _join(self, near: socket.socket) -> None:
        with near, socket.socket(socket.AF_UNIX) as far:
            while far.connect_ex(self._target):
                if self._closed.wait(_RETRY_SECONDS):
                    return
            back = in_background(partial(_copy, far, near))
            _copy(near, far)
            back.result()

    def close(self) -> None:
        """The connections end when ZeroMQ closes its side of them."""
        self._closed.set()
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # this wakes accept
        self._folder.cleanup()


def _private_folder() -> TemporaryDirectory:
    """For a socket, whose whole path may have only about a hundred bytes."""
    folder = TemporaryDirectory()
    if len(os.fsencode(os.path.join(folder.name, _NAME))) <= zmq.IPC_PATH_MAX_LEN:
        return folder
    folder.cleanup()
    try:
        return TemporaryDirectory(dir="/tmp")
    except OSError as error:
        raise InputError(
            "ipc:// needs a temporary folder with a short path, and /tmp cannot be written; "
            "set TMPDIR to one"
        ) from error


def _copy(source: socket.socket, target: socket.socket) -> None:
    buffer = memoryview(bytearray(_COPIED_BYTES))
    with suppress(OSError):
        target.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _COPIED_BYTES)
        while size := source.recv_into(buffer):
            target.sendall(buffer[:size])
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
