"""A loopback proxy whose connections can die as a host does: with no FIN, reset or answer."""

import ctypes
import socket
import struct
import time
from contextlib import suppress
from functools import partial

from stream_puaclms._threads import in_background

SO_ATTACH_FILTER = 26
DROP_EVERYTHING = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))  # BPF: return 0


class SilentLink:
    def __init__(self, target):
        self._target = "127.0.0.1", int(target.rpartition(":")[2])
        self._listener, self._pairs = socket.create_server(("127.0.0.1", 0)), []
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        in_background(self._accept)

    @property
    def connections(self):
        return len(self._pairs)

    def _accept(self):
        while True:
            near = self._listener.accept()[0]
            try:
                far = socket.create_connection(self._target)
            except OSError:
                near.close()
                continue
            self._pairs.append((near, far))
            for ends in (near, far), (far, near):
                in_background(partial(self._copy, *ends))

    @staticmethod
    def _copy(source, target):
        while data := source.recv(1 << 16):
            target.sendall(data)

    def die(self):
        """The system drops every packet of the present connections. New ones work."""
        time.sleep(0.5)  # for the last acknowledgements, whose retries would be signs of life
        program = struct.pack("HP", 1, ctypes.addressof(DROP_EVERYTHING))
        for near, far in self._pairs:
            near.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)
            far.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self._listener, *(end for pair in self._pairs for end in pair):
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
