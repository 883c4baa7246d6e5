"""Serving the page: on loopback, from local files, and to no other origin."""

import asyncio
from typing import Any

import zmq
from bokeh.server.server import Server
from bokeh.settings import settings
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform

from .._errors import InputError
from ..telemetry.endpoints import Endpoint
from .feed import Feed
from .page import Page

_HOST = "127.0.0.1"


class _NoFraming(OutputTransform):
    """Another site could otherwise frame the page, and trick clicks onto its buttons."""

    def transform_first_chunk(
        self, status: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:  # type: ignore[override]
        headers["Content-Security-Policy"] = "frame-ancestors 'none'"
        return status, headers, chunk


class PageServer:
    def __init__(self, telemetry: str, control: str | None, port: int) -> None:
        feed = Feed(telemetry)
        if control:
            Endpoint(
                control, zmq.REQ, serve=False
            ).close()  # a bad address is named now, not on a click
        settings.resources.set_value("server")
        asyncio.set_event_loop(loop := asyncio.new_event_loop())
        self._loop = loop
        try:
            self._server = Server(
                {"/": lambda document: Page(feed, control, document)},
                io_loop=IOLoop.current(), address=_HOST, port=port, transforms=[_NoFraming],
            )  # fmt: skip
        except OSError as error:
            raise InputError(
                f"port {port}: {error.strerror}; choose another with --port"
            ) from error
        port = self._server.port or port
        settings.allowed_ws_origin.set_value([f"{_HOST}:{port}", f"localhost:{port}"])
        self.url = f"http://{_HOST}:{port}/"

    def run(self) -> None:
        self._server.start()
        self._server.io_loop.start()

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
