"""Receiving samples."""

import struct
import time
from typing import NoReturn

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ...base import WAIT_MS, WAIT_SECONDS, Chunk, Report, Source
from ...formats import encoding
from ...formats.raw import format_of, raw_channels
from ...spec import Spec
from .. import sockets, tags
from ..tags import MalformedError
from .relay import Relay

MAX_MESSAGE_BYTES = 16 << 20
# ZeroMQ counts messages, and any of them may be the largest. Behind these, the system's buffer
# holds some megabytes of ordinary ones.
QUEUED_MESSAGES = (256 << 20) // MAX_MESSAGE_BYTES
_CUT_OFF_BYTES = 4 * MAX_MESSAGE_BYTES  # a peer that sends more is disconnected before it is read
_JOINED_SAMPLES = 32_768
_REQUEST = [b"", struct.pack("<I", 16_384)]
_RECONNECT_SECONDS = 0.5


class ZmqSource(Source):
    live = True

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        self._form = form = format_of(spec, encoding.single("real" in spec.options))
        self.complex_channels = form.complex
        self.lanes = raw_channels(spec, form, signals) * (1 + form.complex)
        self.tagged, self._key = "tags" in spec.options, spec.options.get("key", "").encode()
        self._bound, self._asks = sockets.binds(spec, default=False), spec.kind == "req"
        # A DEALER speaks REQ's protocol, but can ask again when its peer restarts.
        kind = {"sub": zmq.SUB, "pull": zmq.PULL, "req": zmq.DEALER}[spec.kind]
        self._socket = sockets.create(
            kind, rcvhwm=QUEUED_MESSAGES, maxmsgsize=_CUT_OFF_BYTES, rcvtimeo=WAIT_MS
        )
        self._socket.immediate = self._asks
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = self._socket.get_monitor_socket(watched)
        self._asked = self._has_read = False
        self._down_since: float | None = None
        self._next: Chunk | None = None
        self._address, self._relay = spec.address, None
        if not self._asks and sockets.has_ipc() and (path := sockets.ipc_path(spec.address)):
            with sockets.opening(self._socket, spec.address):
                self._relay = Relay(path, self._bound)
            self._address = self._relay.address
            self._socket.handshake_ivl = 0  # the relay waits for the peer in ZeroMQ's place
        sockets.attach(self._socket, self._address, self._bound)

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
                self.report(
                    "peer",
                    f"{self.spec.name}: the peer is gone; waiting for it "
                    "(any samples that it had not yet sent are lost)",
                )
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
            self._socket.disconnect(self._address)
            self._socket.connect(self._address)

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
        if tags.is_pdu(message):
            self._refuse(
                "the sender is a ZMQ Message Sink, which sends PDUs; use a stream sink (ZMQ PUB, "
                "PUSH or REP Sink), after a PDU to Tagged Stream block"
            )
        offset, found, start = tags.parse(message) if self.tagged else (None, [], 0)
        if not self.tagged and message[:3] == tags.MAGIC:
            self._refuse_header(message)
        size = self._form.lane_bytes * self.lanes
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
        lanes = self._form.decode(message[start:], self.lanes)
        self._has_read = True
        return Chunk(lanes.copy() if start else lanes, offset, found)

    def _refuse_header(self, message: memoryview) -> None:
        try:
            tags.parse(message)
        except MalformedError:
            return  # samples that happen to start like a header
        self._refuse("the sender passes tags; add the ,tags option")

    def _refuse(self, problem: str) -> NoReturn:
        """A sender that is wrong from its first message will stay so."""
        raise MalformedError(problem) if self._has_read else self.spec.error(problem)

    def close(self) -> None:
        self._monitor.close(0)
        sockets.close(self._socket)
        if self._relay:
            self._relay.close()
