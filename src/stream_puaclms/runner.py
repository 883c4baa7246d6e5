"""The one loop: read pairs, cancel, write, and between chunks attend to everything else."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._errors import DivergenceError, StreamError
from ._threads import in_background
from .canceller import storage
from .canceller.canceller import Canceller
from .io.base import Sink
from .io.outputs import Outputs
from .io.pairing import Pairs
from .io.signals import Block
from .telemetry import commands
from .telemetry.control import ControlServer
from .telemetry.events import Events
from .telemetry.meters import Meters
from .telemetry.publisher import Publisher
from .telemetry.schema import Message

CHORE_SECONDS = 0.01
PAUSE_SECONDS = 0.1  # without input; then telemetry is sent at once, and after that every second
FLUSH_SECONDS = 1.0  # without input; then what a negative delay holds back is put out
GRACE_SECONDS = 0.3  # for the outputs, after a stop
SNAPSHOT_SAMPLES = 1024


@dataclass
class Services:
    """What a run has besides its samples. All of it is optional."""

    publisher: Publisher | None = None
    telemetry_rate: float = 10.0
    control: ControlServer | None = None
    state: Path | None = None
    state_interval: float = 10.0
    on_stats: Callable[[Message], None] | None = None
    budget: str | None = None  # a share of the sample period, to apply once a tag gives the rate


class Runner:
    def __init__(
        self,
        pairs: Pairs,
        canceller: Canceller,
        sinks: dict[int, Sink],
        events: Events,
        services: Services,
    ) -> None:
        self._pairs, self._canceller, self._events, self._services = (
            pairs,
            canceller,
            events,
            services,
        )
        self._outputs = Outputs(sinks, self._keep_waiting)
        self.samples = self.dropped = 0
        self._origin = canceller.position  # the stream's position when this run began
        self._reset_at = self._metered_from = (
            0  # the stream's position, and this run's, at the last reset
        )
        self._meters = Meters(canceller._engine.totals())
        self._recent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=8)
        self._largest = int(
            np.clip(2**27 // canceller._settings.taps, 1024, 65_536)
        )  # keeps a chunk short
        self._rate, self._next_offset = pairs.info.sample_rate, 0
        self._started = self._last_input = self._last_chores = self._last_stats = (
            self._last_save
        ) = time.monotonic()
        self._busy = self._busy_at_stats = 0.0
        self._samples_at_stats = 0
        self._stopped_at: float | None = None
        self._wants_reset = False
        self._saving: Future[None] | None = None
        if publisher := services.publisher:
            events.listeners.append(lambda event: publisher.publish("event", event))

    def stop(self) -> None:
        """Safe in a signal handler and from another thread."""
        self._stopped_at = self._stopped_at or time.monotonic()

    def run(self, limit: int | None = None) -> Message:
        """Until the input ends, `limit` samples are done or `stop` is called. Returns the summary."""
        for part in (*self._pairs.sources, *self._outputs.sinks.values()):
            part.start()
        try:
            self._loop(np.inf if limit is None else limit)
        except DivergenceError:
            self._services.state = None  # the file keeps the last sound weights
            raise
        finally:
            self._finish()
        return self._summary()

    def _loop(self, limit: float) -> None:
        rest: Block | None = None
        while self.samples < limit and (rest or not self._stopped_at):
            try:
                block = rest or self._pairs.read()
            except EOFError:
                return
            if block and self._stopped_at and time.monotonic() > self._stopped_at + GRACE_SECONDS:
                self.dropped += block.size
                return
            if block:
                # A recording starts in small steps, so that even a short one has a last tenth.
                size = (
                    self._largest
                    if self._pairs.live
                    else min(self._largest, max(256, self.samples // 200))
                )
                block, rest = block.split(int(min(size, limit - self.samples)))
                self._process(block)
            elif time.monotonic() > self._last_input + FLUSH_SECONDS:
                self._flush()
            self._chores()
            if self._wants_reset:
                self._reset()

    def _process(self, block: Block) -> None:
        assert block.offset is not None
        if block.lost or block.offset != self._next_offset:
            self._jump(block.offset, block.lost)
        self._next_offset = block.offset + block.size
        if block.tags:
            self._outputs.expect(block.tags, block.offset, block.size)
        if self._pairs.info.sample_rate != self._rate or self._services.budget:
            self._follow_rate()
        start = time.monotonic()
        signals = self._canceller.push(*block.signals)
        self._last_input = time.monotonic()
        self._busy += self._last_input - start
        self.samples += block.size
        self._put(signals)
        if (metered := self.samples - self._metered_from) >= self._meters.next_mark:
            self._meters.mark(self._canceller._engine.totals(), metered)

    def _put(self, signals: tuple[np.ndarray, np.ndarray]) -> None:
        if signals[0].size:
            self._recent.append(signals)
            self._outputs.write(signals)

    def _flush(self) -> None:
        self._put(self._canceller.flush())

    def _jump(self, offset: int, lost: int) -> None:
        """The stream does not continue where it was."""
        if self.samples:
            self._flush()
            self._canceller.skip(lost or 2**62)
        self._outputs.offset = offset
        if lost:
            self.dropped += lost
            self._events(
                "gap",
                f"lost {lost:,} samples before offset {offset:,}",
                count=lost,
                sample=self._position,
            )

    def _follow_rate(self) -> None:
        self._rate, budget, self._services.budget = (
            self._pairs.info.sample_rate,
            self._services.budget,
            None,
        )
        try:
            self._canceller.configure(
                sample_rate=self._rate, **({"budget": budget} if budget else {})
            )
        except ValueError as error:
            if not self.samples:
                raise
            self._events("budget", f"{error}; going on as before")

    @property
    def _position(self) -> int:
        return self._origin + self.samples

    def _keep_waiting(self) -> bool:
        self._chores()
        return not self._stopped_at or time.monotonic() < self._stopped_at + GRACE_SECONDS

    def _chores(self) -> None:
        now, services = time.monotonic(), self._services
        if now < self._last_chores + CHORE_SECONDS:
            return
        self._last_chores = now
        self._pass_events()
        if services.control and not self._wants_reset:
            services.control.serve(self._obey)
        fresh, paused = (
            self.samples > self._samples_at_stats,
            now > self._last_input + PAUSE_SECONDS,
        )
        if (fresh and paused) or now >= self._last_stats + (
            1 / services.telemetry_rate if fresh else 1
        ):
            self._publish(now)
        if now >= self._last_save + services.state_interval:
            self._last_save = now
            self._save(wait=False)

    def _pass_events(self) -> None:
        self._events.sample = self._position
        for event in self._canceller.events():
            self._events(**event | {"sample": self._reset_at + event["sample"]})

    def _obey(self, request: Message) -> Message:
        command, given = commands.parse(request)
        if command == "get_weights":
            return {"sample": self._position, **commands.weights(self._canceller)}
        if command == "set":
            self._canceller.configure(**given)
            self._events(
                "control", "set " + ", ".join(f"{name} to {value}" for name, value in given.items())
            )
        elif command == "set_weights":
            commands.set_weights(self._canceller, given)
            self._events("control", "set the weights")
        elif command == "reset":
            self._wants_reset = True  # it puts samples out, so not while a write is waiting
        return self._stats(self._meters.latest)

    def _reset(self) -> None:
        self._flush()
        self._pass_events()
        self._canceller.reset()
        self._reset_at, self._metered_from, self._wants_reset = self._position, self.samples, False
        self._meters = Meters(self._canceller._engine.totals())
        self._events("control", "reset")

    def _stats(self, powers: Message) -> Message:
        return {
            "sample": self._position,
            **self._canceller.status(),
            **powers,
            "image_rejection_db": self._canceller.channel().image_rejection_db,
            "dropped": self.dropped,
            "unsent": self._outputs.unsent,
            "malformed": sum(source.malformed for source in self._pairs.sources),
            "frequency": self._pairs.info.frequency,
            "waiting_for": self._outputs.waiting_for or self._pairs.waiting_for,
        }

    def _pace(self, samples: int, busy: float, seconds: float) -> Message:
        """Load is the share of the sample period spent filtering, or of the time if there is no rate."""
        period = samples / self._rate if self._rate else seconds
        return {
            "ns_per_sample": 1e9 * busy / max(samples, 1),
            "load": busy / period if period else 0.0,
            "samples_per_second": samples / seconds if seconds else 0.0,
        }

    def _publish(self, now: float) -> None:
        publisher, on_stats = self._services.publisher, self._services.on_stats
        stats = self._stats(self._meters.recent(self._canceller._engine.totals()))
        stats |= self._pace(
            self.samples - self._samples_at_stats,
            self._busy - self._busy_at_stats,
            now - self._last_stats,
        )
        self._samples_at_stats, self._busy_at_stats, self._last_stats = (
            self.samples,
            self._busy,
            now,
        )
        if on_stats:
            on_stats(stats | {"samples": self.samples})
        if not publisher:
            return
        publisher.publish("stats", stats)
        publisher.publish(
            "weights", {"sample": self._position, **commands.weights(self._canceller)}
        )
        if self._recent:
            estimate, error = (
                np.concatenate([x[-SNAPSHOT_SAMPLES:] for x in part])[-SNAPSHOT_SAMPLES:]
                for part in zip(*self._recent, strict=True)
            )
            publisher.publish(
                "error", {"sample": self._position, "error": error, "desired": estimate + error}
            )

    def _save(self, wait: bool) -> None:
        path, earlier = self._services.state, self._saving
        if not path or (earlier and not earlier.done() and not wait):
            return
        if earlier and (failure := earlier.exception()) and not wait:
            self._events(
                "warning", f"{path}: cannot save the state: {getattr(failure, 'strerror', failure)}"
            )
        snapshot = self._canceller._snapshot()
        self._saving = in_background(lambda: storage.write(snapshot, path))
        if wait and (failure := self._saving.exception()):
            raise StreamError(
                f"{path}: cannot save the state: {getattr(failure, 'strerror', failure)}"
            )

    def _finish(self) -> None:
        try:
            self._flush()
            self._canceller._conclude()
            self._pass_events()
            self._publish(time.monotonic())
        finally:
            self._save(wait=True)
        self._outputs.drain()

    def _summary(self) -> Message:
        stats = self._stats(self._meters.last_tenth(self._canceller._engine.totals()))
        del stats["waiting_for"]
        pace = self._pace(self.samples, self._busy, time.monotonic() - self._started)
        return {
            "samples": self.samples,
            **stats,
            **pace,
            "bulk_delay": self._canceller.channel().bulk_delay,
        }
