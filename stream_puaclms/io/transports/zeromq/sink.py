"""Sending samples, and counting those that may not have arrived."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np
import zmq

from ...._threads import finishes
from ...base import WAIT_MS, WAIT_SECONDS, Info, Report, Sink, Tag, tags_within
from ...formats import encoding
from ...formats.raw import format_of
from ...formats.writing import Encoder
from ...spec import Spec
from .. import sockets, tags
from .readers import Readers

# A queue dies with its reader. So it is short where samples can wait with us instead.
QUEUED_MESSAGES = {"push": 64, "rep": 64, "pub": 1000}
_PUB_LINGER_SECONDS = 1.0


class ZmqSink(Sink):
    """PUSH and REP wait for the reader. PUB never waits, and drops for one that is too slow."""

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        self._encode = Encoder(self, format_of(spec, encoding.single(real=False)))
        self._tagged, key = "tags" in spec.options, spec.options.get("key", "").encode()
        self._key, bind = [key] * bool(key), sockets.binds(spec, default=True)
        # A ROUTER speaks REP's protocol, but can refuse to answer a reader that has left.
        kind = {"pub": zmq.PUB, "push": zmq.PUSH, "rep": zmq.ROUTER}[spec.kind]
        self._socket = sockets.create(
            kind, sndtimeo=WAIT_MS, rcvtimeo=WAIT_MS, immediate=1, maxmsgsize=4096
        )
        if spec.kind == "rep":
            self._socket.router_mandatory = True
        self._queue = sockets.SendQueue(self._socket, QUEUED_MESSAGES[spec.kind])
        self._request: tuple[list[bytes], int] | None = None  # its envelope, and the most it takes
        self._asked = False
        self._on_the_way: dict[bytes, int] = {}  # samples, by who asked; a new request is a receipt
        self._handed_over: Future[bool] | None = None
        self._give_up_at = math.inf
        self._readers = Readers(self._socket)
        sockets.attach(self._socket, spec.address, bind)

    @property
    def awaited(self) -> str:
        if self.spec.kind == "rep" and len(self._readers) and not self._asked:
            return (
                f"{super().awaited} to ask; a GNU Radio REQ Source that has lost its request to "
                "an earlier run never asks again, so restart its flowgraph"
            )
        return super().awaited

    def write(self, samples: np.ndarray, offset: int, found: Sequence[Tag]) -> int:
        try:
            envelope, most = self._next_request() if self.spec.kind == "rep" else ([], 0)
            samples = samples[: self.info.message_size][: most or None]
            count, payload = len(samples), self._encode(samples)
            if self._tagged:
                header = tags.header(offset, tags_within(found, offset, count))
                payload = memoryview(header + payload)
            self._queue.expect(len(payload))
            for frame in envelope + self._key:
                self._socket.send(frame, zmq.SNDMORE)
            self._socket.send(payload)
        except zmq.Again:
            return 0
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            self._request = None  # whoever asked has left, so the samples wait for the next
            return 0
        self._request = None
        if self.spec.kind == "pub":
            self.unconfirmed += count
        else:
            reader = envelope[0] if envelope else b""
            self._on_the_way[reader] = self._on_the_way.get(reader, 0) + count
        return count

    def _next_request(self) -> tuple[list[bytes], int]:
        if self._request is None:
            *envelope, request = self._socket.recv_multipart()
            if b"" not in envelope:
                raise zmq.Again  # it is no request, and REP would ignore it too
            most = int.from_bytes(request, "little") if len(request) == 4 else 0
            self._request, self._asked = (envelope[: envelope.index(b"") + 1], most), True
            self._on_the_way.pop(envelope[0], None)
        return self._request

    def attend(self) -> None:
        if self._readers.one_left():
            self._doubt()

    def _doubt(self) -> None:
        """What a reader had not read when it left, in our queue or its own, is gone."""
        if count := sum(self._on_the_way.values()):
            self._on_the_way.clear()
            self.unconfirmed += count
            self.report(
                "peer",
                f"{self.spec.name}: a reader left; ZeroMQ cannot tell how many of the last "
                f"{count:,} samples it had read",
                count=count,
            )

    def drain(self) -> bool:
        if not self._handed_over:
            self.attend()
            linger_ms = -1
            if self.spec.kind == "pub":
                linger_ms = int(1000 * _PUB_LINGER_SECONDS)
                self._give_up_at = time.monotonic() + _PUB_LINGER_SECONDS
            self._handed_over = self._readers.hand_over(linger_ms)
        if not finishes(self._handed_over, WAIT_SECONDS):
            return time.monotonic() > self._give_up_at
        if not self._handed_over.result():
            self._doubt()
        return True

    def held(self, longest: int) -> int:
        messages = len(self._readers) * (QUEUED_MESSAGES[self.spec.kind] + 1)  # one is going out
        room = messages * longest + self._readers.buffered_bytes // self._encode.sample_bytes
        return min(room, sum(self._on_the_way.values()))

    def close(self) -> None:
        if not self._handed_over:
            self._readers.close()
