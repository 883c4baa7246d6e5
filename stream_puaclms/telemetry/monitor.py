"""What a run says about itself: periodic telemetry, replies to `status`, and the summary."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..canceller.canceller import Canceller, channel_in_steps, engine_of
from ..canceller.channel import Channel
from ..canceller.common.outputs import Outputs, joined
from .commands import weights
from .meters import Meters
from .paths import counts, imbalance, paths
from .schema import Message
from .steps import Steps, at_once

if TYPE_CHECKING:
    from .publisher import Publisher

PAUSE_SECONDS = 0.1  # without input; then telemetry is sent at once, and after that every second
SNAPSHOT_SAMPLES = 1024
OTHER_PATHS = 3  # that a round of telemetry describes besides the first, taking them in turn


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
        self._recent: deque[Outputs] = deque(maxlen=8)
        self._turn = 0  # among the other paths
        self.restart_meters()

    def restart_meters(self) -> None:
        self._meters, self._metered_from = Meters(), self.samples

    def _read_meters(self) -> Meters:
        self._meters.add(engine_of(self._canceller).take_sums())
        return self._meters

    def push(self, reference: np.ndarray, desired: np.ndarray, *, length: int | None) -> Outputs:
        """The canceller's `push`, timed and metered. `length` is that of the run, if it is known.

        The meters see only whole calls, so a chunk is cut where the last tenth may begin.
        """
        at, length = self.samples - self._metered_from, length and length - self._metered_from
        marks = [mark - at for mark in self._meters.marks_within(at, at + len(desired), length)]
        parts = []
        for start, end in pairwise([0, *sorted({*marks, len(desired)})]):
            started = time.monotonic()
            parts.append(self._canceller.push(reference[start:end], desired[start:end]))
            self.filtered(end - start, started, mark=end in marks)
        return joined(*parts)

    def filtered(self, samples: int, started: float, mark: bool = False) -> None:
        self.last_input = time.monotonic()
        self._busy += self.last_input - started
        self.samples += samples
        if (metered := self.samples - self._metered_from) >= self._meters.next_mark or mark:
            self._read_meters().mark(metered)

    def put_out(self, signals: Outputs) -> None:
        self._recent.append(signals)

    def status(self) -> Steps[Message]:
        stats = self._stats(self._meters.latest)
        channel = yield from channel_in_steps(self._canceller)
        yield
        return stats | (yield from _image(channel))

    def summary(self) -> Message:
        stats = self._stats(self._read_meters().last_tenth(self._canceller.bypass))
        stats |= self._pace(self._start)
        del stats["waiting_for"]
        found = [_verdict(self._canceller.channel(**path)) for path in paths(stats)]
        references, _ = counts(stats)
        for desired, channel in enumerate(stats.get("channels", ())):
            channel["paths"] = found[desired * references :][:references]
        return {"samples": self.samples, **stats, **found[0]}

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
        recent, (first, *others) = list(self._recent), paths(stats)
        channel = yield from channel_in_steps(self._canceller)
        yield
        stats |= yield from _image(channel)
        yield
        place = {"sample": stats["sample"]}
        self._publisher.publish("stats", stats)
        self._publisher.publish("weights", place | first | weights(channel))
        if recent:
            for message in _snapshots(recent, named=bool(others)):
                self._publisher.publish("error", place | message)
        yield
        for _ in others[:OTHER_PATHS]:
            path, self._turn = others[self._turn % len(others)], self._turn + 1
            place = {"sample": self._stream()["sample"]}
            channel = yield from channel_in_steps(self._canceller, **path)
            self._publisher.publish("weights", place | path | weights(channel))
            if self.is_due(time.monotonic()):  # a busy stream leaves few steps; `stats` comes first
                return
            yield

    def _stats(self, powers: Message) -> Message:
        status = self._canceller.status()
        stats = self._stream() | status | powers
        if "channels" in status:
            # `powers` lists no channels before the first samples, or for one desired signal.
            alone = {key: powers[key] for key in powers.keys() - {"reference_power"}}
            metered = powers.get("channels") or [alone] * len(status["channels"])
            stats["channels"] = [a | b for a, b in zip(status["channels"], metered, strict=True)]
        return stats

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
    return {"image_rejection_db": rejection_db, **imbalance(channel)}


def _verdict(channel: Channel) -> Message:
    """What the summary says of a path: nil for what is not known."""
    image = at_once(_image(channel))
    if not channel.band:
        image |= dict.fromkeys(key for key in image if key != "image_separable")
    return image | {"bulk_delay": None if channel._doubt else channel.bulk_delay}


def _snapshots(recent: list[Outputs], named: bool) -> Iterator[Message]:
    """The latest samples of each desired signal."""
    ends = [np.atleast_3d([x[-SNAPSHOT_SAMPLES:] for x in pair]) for pair in recent]
    by_channel = np.hstack(ends)[:, -SNAPSHOT_SAMPLES:].transpose(2, 0, 1)
    for index, (estimate, error) in enumerate(by_channel):
        yield ({"channel": index} if named else {}) | {"error": error, "desired": estimate + error}
