"""What a run says about itself: periodic telemetry, replies to `status`, and the summary."""

import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..canceller.canceller import Canceller, channel_in_steps, take_sums
from ..canceller.channel import Channel
from .commands import weights
from .meters import Meters
from .schema import Message
from .steps import Steps, at_once

if TYPE_CHECKING:
    from .publisher import Publisher

PAUSE_SECONDS = 0.1  # without input; then telemetry is sent at once, and after that every second
SNAPSHOT_SAMPLES = 1024


class _Moment(NamedTuple):
    time: float
    samples: int
    busy_seconds: float


class Monitor:
    """`stream` gives what only the runner knows: the position, the losses and what it waits for."""

    def __init__(
        self,
        canceller: Canceller,
        stream: Callable[[], Message],
        publisher: "Publisher | None",
        rate: float,
    ) -> None:
        self._canceller, self._stream, self._publisher, self._rate = (
            canceller,
            stream,
            publisher,
            rate,
        )
        self.on_stats: Callable[[Message], None] | None = None
        self.samples, self._busy = 0, 0.0
        self._start = self._last = _Moment(time.monotonic(), 0, 0.0)
        self.last_input = self._start.time
        self._recent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=8)
        self.restart_meters()

    def restart_meters(self) -> None:
        self._meters, self._metered_from = Meters(), self.samples

    def _read_meters(self) -> Meters:
        self._meters.add(take_sums(self._canceller))
        return self._meters

    def filtered(self, samples: int, started: float) -> None:
        self.last_input = time.monotonic()
        self._busy += self.last_input - started
        self.samples += samples
        if (metered := self.samples - self._metered_from) >= self._meters.next_mark:
            self._read_meters().mark(metered)

    def put_out(self, signals: tuple[np.ndarray, np.ndarray]) -> None:
        self._recent.append(signals)

    def status(self) -> Steps[Message]:
        stats = self._stats(self._meters.latest)
        channel = yield from channel_in_steps(self._canceller)
        yield
        return stats | (yield from _image(channel))

    def summary(self) -> Message:
        channel = self._canceller.channel()
        powers = self._read_meters().last_tenth(self._canceller.bypass)
        image = at_once(_image(channel))
        if not channel.band:
            image |= dict.fromkeys(key for key in image if key != "image_separable")
        stats = self._stats(powers) | image | self._pace(self._start)
        del stats["waiting_for"]
        return {
            "samples": self.samples,
            **stats,
            "bulk_delay": None if channel._doubt else channel.bulk_delay,
        }

    def is_due(self, now: float) -> bool:
        fresh, paused = self.samples > self._last.samples, now > self.last_input + PAUSE_SECONDS
        return (fresh and paused) or now >= self._last.time + (1 / self._rate if fresh else 1)

    def publish(self) -> Steps[None]:
        powers = self._read_meters().recent(self._canceller.bypass)
        stats = self._stats(powers) | self._pace(self._last)
        self._last = _Moment(time.monotonic(), self.samples, self._busy)
        if self.on_stats:
            self.on_stats(stats | {"samples": self.samples})
        if not self._publisher:
            return
        recent = list(self._recent)
        channel = yield from channel_in_steps(self._canceller)
        yield
        stats |= yield from _image(channel)
        yield
        place = {"sample": stats["sample"]}
        self._publisher.publish("stats", stats)
        self._publisher.publish("weights", place | weights(channel))
        if recent:
            ends = [np.atleast_3d([x[-SNAPSHOT_SAMPLES:] for x in pair]) for pair in recent]
            estimate, error = np.hstack(ends)[:, -SNAPSHOT_SAMPLES:, 0]
            self._publisher.publish("error", place | {"error": error, "desired": estimate + error})
        yield

    def _stats(self, powers: Message) -> Message:
        return self._stream() | self._canceller.status() | powers

    def _pace(self, since: _Moment) -> Message:
        samples, busy = self.samples - since.samples, self._busy - since.busy_seconds
        seconds, rate = time.monotonic() - since.time, self._canceller.sample_rate
        available = samples / rate if rate else seconds
        return {
            "ns_per_sample": 1e9 * busy / max(samples, 1),
            "load": busy / available if available else 0.0,
            "samples_per_second": samples / seconds if seconds else 0.0,
        }


def _image(channel: Channel) -> Steps[Message]:
    rejection_db = channel.image_rejection_db
    yield
    imbalance = channel.imbalance
    return {
        "image_rejection_db": rejection_db,
        "image_separable": channel.image_separable,
        "gain_imbalance_db": imbalance.gain_db,
        "phase_imbalance_degrees": imbalance.phase_degrees,
    }
