"""Sample streams over ZeroMQ, as GNU Radio's blocks send and expect them."""

import struct
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ..._threads import finishes
from ..base import WAIT_SECONDS, Chunk, Info, Report, Sink, Source, Tag, tags_within
from ..spec import MAX_CHANNELS, Spec
from . import sockets, tags
from .tags import MalformedError

MAX_MESSAGE_BYTES = 16 << 20
QUEUED_MESSAGES = 256
_CUT_OFF_BYTES = 4 * MAX_MESSAGE_BYTES  # a peer that sends more is disconnected before it is read
_JOINED_SAMPLES = 16_384
_WAIT_MS = int(WAIT_SECONDS * 1000)
_REQUEST = [b"", struct.pack("<I", 16_384)]
_RECONNECT_SECONDS = 0.5


def _binds(spec: Spec, default: bool) -> bool:
    if {"bind", "connect"} <= spec.options.keys():
        raise spec.error("give ,bind or ,connect, not both")
    return "bind" in spec.options or (default and "connect" not in spec.options)


class ZmqSource(Source):
    live = True

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        self.lanes = 2 * spec.integer("vlen", signals, 1, MAX_CHANNELS)
        self.tagged, self._key = "tags" in spec.options, spec.options.get("key", "").encode()
        self._bound, self._asks = _binds(spec, default=False), spec.kind == "req"
        # A DEALER speaks REQ's protocol, but can ask again when its peer restarts.
        kind = {"sub": zmq.SUB, "pull": zmq.PULL, "req": zmq.DEALER}[spec.kind]
        self._socket = sockets.create(
            kind, rcvhwm=QUEUED_MESSAGES, maxmsgsize=_CUT_OFF_BYTES, rcvtimeo=_WAIT_MS
        )
        self._socket.immediate = self._asks
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = self._socket.get_monitor_socket(watched)
        self._asked = self._has_read = False
        self._down_since: float | None = None
        self._next: Chunk | None = None
        sockets.attach(self._socket, spec.address, self._bound)

    def start(self) -> None:
        if self.spec.kind == "sub":
            self._socket.subscribe(self._key)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        """Behind a backlog, messages of one size are joined, to share the cost of a chunk."""
        chunk, self._next = self._next or self._receive(wait), None
        if chunk is None:
            self._watch_connection()
        if chunk is None or self.tagged:
            return chunk
        parts = [chunk.lanes]
        size = self.info.message_size = len(chunk.lanes)
        while (len(parts) + 1) * size <= _JOINED_SAMPLES and (following := self._receive(0)):
            if len(following.lanes) != size:
                self._next = following
                break
            parts.append(following.lanes)
        return Chunk(np.concatenate(parts)) if len(parts) > 1 else chunk

    def _receive(self, wait: float) -> Chunk | None:
        if self._asks and not self._asked:
            self._ask()
        try:
            frame = self._socket.recv(0 if wait else zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return None
        frames = [frame.buffer]
        if frame.more:
            frames += [each.buffer for each in self._socket.recv_multipart(copy=False)]
        if self._asks:
            frames = frames[1:] or frames
            self._ask()
        try:
            return self._decode(frames)
        except MalformedError as error:
            self.malformed += 1
            self.report("malformed", f"{self.spec.name}: skipped a message: {error}")
            return None

    def _ask(self) -> None:
        self._asked = bool(self._socket.poll(0, zmq.POLLOUT))
        if self._asked:
            self._socket.send_multipart(_REQUEST)

    def _watch_connection(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._down_since = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
            if event == zmq.EVENT_DISCONNECTED:
                self._asked = False
                self.report("peer", f"{self.spec.name}: the peer is gone; waiting for it")
        # ZeroMQ reconnects by itself, except to a peer that it has cut off.
        if (
            self._down_since
            and not self._bound
            and time.monotonic() - self._down_since > _RECONNECT_SECONDS
        ):
            self._down_since = None
            self.malformed += 1
            self.report(
                "malformed",
                f"{self.spec.name}: the peer broke the protocol or sent a message far over the "
                f"limit of {MAX_MESSAGE_BYTES >> 20} MiB",
            )
            self._socket.disconnect(self.spec.address)
            self._socket.connect(self.spec.address)

    def _decode(self, frames: list[memoryview]) -> Chunk | None:
        *keys, message = frames
        if len(keys) > bool(self._key):
            raise MalformedError(
                f"it has {len(frames)} frames; if the first is a key, "
                f"add ,key={bytes(keys[0][:40]).decode(errors='replace')}"
            )
        if self._key and keys != [self._key]:  # ZeroMQ matches by prefix, so iq also gets iq2
            return None
        if len(message) > MAX_MESSAGE_BYTES:
            raise MalformedError(
                f"its {len(message):,} bytes are over the limit of {MAX_MESSAGE_BYTES >> 20} MiB"
            )
        offset, found, start = tags.parse(message) if self.tagged else (None, [], 0)
        if not self.tagged and message[:3] == tags.MAGIC:
            self._refuse_header(message)
        size = 4 * self.lanes
        if (len(message) - start) % size:
            raise MalformedError(
                f"{len(message) - start:,} bytes are not a whole number of {size}-byte items"
            )
        for tag in found:
            if (rate := tags.number(tag, b"rx_rate")) and rate > 0:
                self.info.sample_rate = rate
            if (frequency := tags.number(tag, b"rx_freq")) is not None:
                self.info.frequency = frequency
        if len(message) == start:
            return None
        lanes = np.frombuffer(message, "<f4", offset=start).reshape(-1, self.lanes)
        self._has_read = True
        return Chunk(lanes.copy() if start else lanes, offset, found)

    def _refuse_header(self, message: memoryview) -> None:
        try:
            tags.parse(message)
        except MalformedError:
            return  # samples that happen to start like a header
        problem = "the sender passes tags; add the ,tags option"
        raise MalformedError(problem) if self._has_read else self.spec.error(problem)

    def close(self) -> None:
        self._monitor.close(0)
        sockets.close(self._socket)


class ZmqSink(Sink):
    """PUSH and REP wait for the reader.

    PUB never waits, and drops for a reader that is too slow.
    """

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        self._tagged, key = "tags" in spec.options, spec.options.get("key", "").encode()
        self._key, self._replies = key, spec.kind == "rep"
        kind = {"pub": zmq.PUB, "push": zmq.PUSH, "rep": zmq.REP}[spec.kind]
        self._socket = sockets.create(
            kind, sndhwm=1000, sndtimeo=_WAIT_MS, rcvtimeo=_WAIT_MS, immediate=1, maxmsgsize=4096
        )
        self._flushed: Future[None] | None = None
        sockets.attach(self._socket, spec.address, _binds(spec, default=True))

    def write(self, samples: np.ndarray, offset: int, found: Sequence[Tag]) -> int:
        samples = samples[: self.info.message_size]
        try:
            if self._replies:
                request = self._socket.recv_multipart()[-1]
                most = int.from_bytes(request, "little") if len(request) == 4 else 0
                samples = samples[: most or None]
            payload: Any = samples.astype("<c8", copy=False)
            if self._tagged:
                payload = b"".join(
                    [tags.header(offset, tags_within(found, offset, samples.size)), payload]
                )
            if self._key:
                self._socket.send(self._key, zmq.SNDMORE)
            self._socket.send(payload)
        except zmq.Again:
            return 0
        return samples.size

    def drain(self) -> bool:
        self._flushed = self._flushed or sockets.close(
            self._socket, 1000 if self.spec.kind == "pub" else -1
        )
        return finishes(self._flushed, WAIT_SECONDS)

    def close(self) -> None:
        if not self._flushed:
            sockets.close(self._socket)
