"""Sound cards. A callback only moves samples to or from a bounded queue."""

import queue
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import StreamError
from ..base import WAIT_SECONDS, Chunk, Info, Report, Sink, Source, Tag, as_lanes
from ..spec import MAX_CHANNELS, Spec
from . import devices

BLOCK = 512
CAPTURE_SECONDS = 4.0
PLAYBACK_SECONDS = 0.5
LATENCY_SECONDS = 0.1  # asked of the device, so that a busy interpreter does not starve it
_KEPT_MISHAPS = 64
_MIXER_CHANNELS = 32  # a device that offers this many is a sound server, which mixes to any count


def _to_open(spec: Spec, offered: int, needed: int) -> int:
    """With fewer channels open than a card has, each is mixed with the others."""
    usual = 4 if offered >= _MIXER_CHANNELS else offered
    return spec.integer("vlen", max(needed, usual), 1, MAX_CHANNELS)


def _to_take(spec: Spec, offered: int, signals: int, mono: bool) -> int:
    """The inputs that are used, unless `channels=` picks them."""
    if not spec.several:
        return signals if mono or offered < 2 * signals else 2 * signals
    if offered >= _MIXER_CHANNELS:  # it does not say how many its card has
        offered = 2 if "real" in spec.options else 2 * signals
    return spec.integer("vlen", offered, 1, MAX_CHANNELS)


class _Buffer(NamedTuple):
    lanes: np.ndarray
    end: int  # the frames that the device has given so far, these included
    time: float


class _Capture:
    """The device's buffers, of any lengths, on their way from the callback to the reader.

    Each count is written by one of the two threads only, so the callback takes no lock.
    """

    def __init__(self, most_frames: float) -> None:
        self._buffers: queue.SimpleQueue[_Buffer] = queue.SimpleQueue()
        self._most, self._given, self._queued, self._taken = most_frames, 0, 0, 0

    @property
    def empty(self) -> bool:
        return self._buffers.empty()

    def put(self, lanes: np.ndarray) -> None:
        """If there is no room, the next buffer's `end` shows what is missing."""
        self._given += len(lanes)
        if len(lanes) and self._queued - self._taken < self._most:
            self._queued += len(lanes)
            self._buffers.put(_Buffer(lanes, self._given, time.monotonic()))

    def get(self, wait: float) -> _Buffer | None:
        try:
            buffer = self._buffers.get(timeout=wait)
        except queue.Empty:
            return None
        self._taken += len(buffer.lanes)
        return buffer


class ClockCheck:
    """Compares the frames with the clock, since cards silently lose frames and change rates."""

    TOLERANCE = 0.04

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._started: float | None = None
        self._lag = np.inf  # frames behind the clock, at the best moment of this second
        self._last: tuple[float, float] | None = None
        self._speeds: list[float] = []
        self.true_rate: float | None = None  # once it is clearly another

    def lost(self, now: float, frames: int) -> int:
        """Given the frames so far, the frames newly found missing."""
        self._started = self._started or now
        lag = now * self._rate - frames
        if now - self._started < 1:
            self._lag = min(self._lag, lag)
            return 0
        (last_lag, last_time), self._last = self._last or (self._lag, now - 1), (self._lag, now)
        slip, self._lag, self._started = self._lag - last_lag, lag, now
        self._speeds = [*self._speeds[-2:], 1 - slip / self._rate / (now - last_time)]
        steady = len(self._speeds) == 3 and np.ptp(self._speeds) < self.TOLERANCE
        if steady and min(abs(speed - 1) for speed in self._speeds) > self.TOLERANCE:
            self.true_rate = self._rate * float(np.mean(self._speeds))
        return round(slip) if slip > max(self.TOLERANCE * self._rate, 2 * BLOCK) else 0


class AudioSource(Source):
    live, complex_channels = True, False

    def __init__(
        self,
        spec: Spec,
        report: Report,
        signals: int,
        sample_rate: float | None,
        mono: bool = False,
    ) -> None:
        super().__init__(spec, report)
        self._device = device = devices.find(spec, "inputs")
        self.default_channels = range(_to_take(spec, device.inputs, signals, mono))
        needed = max(spec.channels() or self.default_channels) + 1
        self._opened = self.lanes = _to_open(spec, device.inputs, needed)
        self._rate = self.info.sample_rate = sample_rate or device.sample_rate
        devices.check(spec, device, "inputs", self.lanes, self._rate)
        self._captured, self._clock = _Capture(CAPTURE_SECONDS * self._rate), ClockCheck(self._rate)
        self._end = 0  # of the last buffer that was read
        self._mishaps: deque[str] = deque(maxlen=_KEPT_MISHAPS)  # from the callback to `read`
        self._stream: devices.Stream | None = None

    def start(self) -> None:
        self._open(
            "InputStream", device=self._device.number, channels=self._opened, blocksize=BLOCK,
            callback=self._capture,
        )  # fmt: skip

    def _open(self, kind: str, **settings: Any) -> None:
        self._stream = devices.Stream(
            self.spec, kind, samplerate=self._rate, latency=LATENCY_SECONDS, **settings
        )

    def _capture(self, lanes: np.ndarray, frames: int, timing: Any, status: Any) -> None:
        if status.input_overflow:
            self._mishaps.append("the device overflowed")
        if status.output_underflow:
            self._mishaps.append("the device ran out of samples to play, which can move the delay")
        self._captured.put(lanes.copy())

    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        assert self._stream
        if (buffer := self._captured.get(wait)) is None:
            self._stream.waited(wait)
            return None
        self._stream.moved()
        while self._mishaps:
            self.report("overflow", f"{self.spec.name}: {self._mishaps.popleft()}")
        lanes, end, when = buffer
        lost, self._end = end - len(lanes) - self._end + self._lost_by_clock(when, end), end
        if rate := self._clock.true_rate:
            raise StreamError(
                f"{self.spec.name}: the device runs at a sample rate near {rate:,.0f}, "
                f"not {self._rate:,.10g}"
            )
        return Chunk(lanes, lost=lost)

    def _lost_by_clock(self, now: float, frames: int) -> int:
        return self._clock.lost(now, frames)

    def close(self) -> None:
        if self._stream:
            self._stream.close()


class Playback:
    """Signals on their way to some of a device's outputs, in whole blocks."""

    def __init__(self, spec: Spec, option: str, real: bool, count: int, sample_rate: float) -> None:
        self.device, lanes = devices.find(spec, "outputs"), count if real else 2 * count
        self.channels = spec.channels(option) or list(range(lanes))
        if lanes not in (1, len(self.channels)):
            raise spec.error(
                f"{'I and Q' if count == 1 else f'the {count} signals'} take {lanes} channels, "
                f"not {len(self.channels)}; pick them as in ,{option}=1-{lanes}"
            )
        needed, offered = max(self.channels) + 1, self.device.outputs
        if lanes == 1 and option == "channels" and option not in spec.options:
            self.opened = 1  # a mono result is for listening, on every loudspeaker
        elif offered < _MIXER_CHANNELS:
            self.opened = max(needed, offered)  # in duplex, vlen= may count only the inputs
        else:
            self.opened = max(needed, _to_open(spec, offered, needed))
        devices.check(spec, self.device, "outputs", self.opened, sample_rate)
        self.queue: queue.Queue[np.ndarray] = queue.Queue(
            max(4, int(PLAYBACK_SECONDS * sample_rate / BLOCK))
        )
        self.silence = np.zeros((BLOCK, lanes), np.float32)
        self._partial = self._next = self.silence[:0]

    def offer(self, lanes: np.ndarray, wait: float) -> int:
        """Take up to a block of samples, and return how many."""
        lanes = lanes[: BLOCK - len(self._partial)]
        block = np.concatenate([self._partial, lanes])
        if len(block) == BLOCK:
            try:
                self.queue.put(block, timeout=wait)
            except queue.Full:
                return 0
        self._partial = block[: len(block) % BLOCK]
        return len(lanes)

    def finish(self, wait: float) -> bool:
        """Pad the last block. True once it is queued."""
        return not len(self._partial) or bool(self.offer(self.silence, wait))

    def play(self, out: np.ndarray) -> np.ndarray:
        """Fill a device's buffer of any length, and return the samples that went into it."""
        while len(self._next) < len(out):
            try:
                block = self.queue.get_nowait()
            except queue.Empty:
                block = self.silence
            self._next = np.concatenate([self._next, block])
        played, self._next = self._next[: len(out)], self._next[len(out) :]
        out[:] = 0
        out[:, self.channels] = played
        return played


class AudioSink(Sink):
    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        if not info.sample_rate:
            raise spec.error("playing needs the sample rate; give --sample-rate")
        self._playback = Playback(spec, "channels", info.real, info.channels, info.sample_rate)
        self._stream: devices.Stream | None = None
        self._tail = 2 * LATENCY_SECONDS

    def start(self) -> None:
        playback = self._playback
        self._stream = devices.Stream(
            self.spec, "OutputStream", device=playback.device.number, channels=playback.opened,
            samplerate=self.info.sample_rate, blocksize=BLOCK, latency=LATENCY_SECONDS,
            callback=self._play,
        )  # fmt: skip

    def _play(self, out: np.ndarray, *_: Any) -> None:
        self._playback.play(out)
        if self._stream:
            self._stream.moved()

    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        assert self._stream
        taken = self._playback.offer(as_lanes(samples), WAIT_SECONDS)
        self._stream.waited(0 if taken else WAIT_SECONDS)
        return taken

    def drain(self) -> bool:
        assert self._stream
        if self._playback.finish(0) and self._playback.queue.empty():
            self._tail -= WAIT_SECONDS  # the device's own buffer still has to play
        time.sleep(WAIT_SECONDS)
        self._stream.waited(WAIT_SECONDS)
        return self._tail <= 0

    def held(self, longest: int) -> int:
        assert self.info.sample_rate
        playing = max(self._tail, 0) * self.info.sample_rate
        return (self._playback.queue.qsize() + 1) * BLOCK + round(playing)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
