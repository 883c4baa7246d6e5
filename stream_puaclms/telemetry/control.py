"""The control socket: a request is a map with `command`, and its reply has `ok`."""

from collections.abc import Callable
from typing import Any

import zmq

from .._errors import InputError, StreamError
from .endpoints import Endpoint
from .schema import Message, pack, unpack
from .steps import Steps

_QUEUED_REQUESTS = 8
_QUEUED_REPLIES = (
    64  # ZeroMQ counts them in batches, and with a smaller limit drops one now and then
)


class ControlServer(Endpoint):
    def __init__(self, address: str) -> None:
        limits = {"rcvhwm": _QUEUED_REQUESTS, "sndhwm": _QUEUED_REPLIES}
        super().__init__(address, zmq.REP, serve=True, private=True, **limits)

    def serve(self, handle: Callable[[Message], Steps[Message]]) -> Steps[bool]:
        """Answer a request, if one waits. A ValueError from `handle` becomes an error reply."""
        try:
            frames = self.socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return False
        try:
            if len(frames) != 1:
                raise ValueError("a request is one frame")
            reply = {"ok": True, **(yield from handle(unpack(frames[0])))}
        except ValueError as error:
            reply = {"ok": False, "reason": str(error)}
        self.socket.send(pack(reply))
        yield
        return True


def request(address: str, command: str, timeout: float = 3.0, **fields: Any) -> Message:
    """Send one command and return the reply. A refusal is an InputError."""
    with Endpoint(address, zmq.REQ, serve=False) as client:
        client.socket.send(pack({"command": command, **fields}))
        if not client.socket.poll(int(1000 * timeout)):
            raise StreamError(
                f"{client.address}: no reply in {timeout:g} seconds; "
                "is the filter running with --control, and are the keys right?"
            )
        try:
            reply = unpack(client.socket.recv())
        except ValueError as error:
            raise StreamError(f"{client.address}: this is not a control socket: {error}") from error
    if not reply.get("ok"):
        raise InputError(str(reply.get("reason", "the command was refused")))
    return reply
