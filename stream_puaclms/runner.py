"""The one loop: read pairs, cancel, write, and between chunks attend to everything else."""

import math
import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._errors import DivergenceError
from .canceller.canceller import Canceller, engine_of
from .canceller.state.storage import Saver
from .io.base import Sink
from .io.outputs import Outputs
from .io.pairing import Pairs
from .io.signals import Block
from .telemetry import commands
from .telemetry.events import Events
from .telemetry.monitor import Monitor
from .telemetry.schema import Message
from .telemetry.steps import Steps, at_once

if TYPE_CHECKING:
    from .telemetry.control import ControlServer
    from .telemetry.publisher import Publisher

CHORE_SECONDS = 0.01  # between rounds of events, control, telemetry and saving
CHORE_SHARE = 0.5  # of the last wait for input, which the next one is taken to equal
REQUESTS = 8  # in a round, so that a flood of them cannot starve the other chores
FLUSH_SECONDS = 1.0  # without input; then what a negative delay holds back is put out
GRACE_SECONDS = 0.3  # for the outputs, after a stop


class Services(NamedTuple):
    """What a run has besides its samples."""

    publisher: "Publisher | None"
    telemetry_rate: float
    control: "ControlServer | None"
    saver: Saver | None
    budget: str | None  # a share of the sample period, to apply once a tag gives the rate


class Runner:
    def __init__(
        self,
        pairs: Pairs,
        canceller: Canceller,
        sinks: dict[int, Sink],
        events: Events,
        services: Services,
    ) -> None:
        self.pairs, self.canceller, self._events = pairs, canceller, events
        self._control, self._saver, self._late_budget = (
            services.control,
            services.saver,
            services.budget,
        )
        self._outputs = Outputs(sinks, self._keep_waiting)
        self.monitor = Monitor(
            canceller, self._stream_stats, services.publisher, services.telemetry_rate
        )
        self._dropped = self._next_offset = 0
        self._origin = 0  # the stream's position when the canceller was last reset
        weights = canceller.status()["taps"] * pairs.info.references * pairs.info.channels
        self._largest = int(np.clip(2**27 // weights, 1024, 65_536))  # a short chunk
        self._rate, self._last_chores = pairs.info.sample_rate, 0.0
        self._frequency = pairs.info.frequency
        self._stopped_at, self._wants_reset = math.inf, False
        self._chores: Steps[None] | None = None  # a round that is under way
        rate_may_change = any(source.tagged for source in pairs.sources)
        if services.control or (rate_may_change and (services.budget or canceller.budget)):
            engine_of(canceller).calibrate_ahead()
        if publisher := services.publisher:
            events.listeners.append(lambda event: publisher.publish("event", event))

    def stop(self) -> None:
        """Safe in a signal handler and from another thread."""
        self._stopped_at = min(self._stopped_at, time.monotonic())

    def run(self, limit: int | None = None) -> Message:
        """Until the input ends, `limit` samples are done, or a stop. Returns the summary."""
        for sink in self._outputs.sinks.values():
            sink.start()
        for source in self.pairs.sources:
            source.start()
        try:
            self._loop(math.inf if limit is None else limit)
        except DivergenceError:
            self._saver = None  # the file keeps the last sound weights
            raise
        finally:
            self._finish()
        return self.monitor.summary()

    def _loop(self, limit: float) -> None:
        monitor, rest = self.monitor, None
        while monitor.samples < limit and (rest or self._stopped_at == math.inf):
            asked_at = time.monotonic()
            try:
                block: Block | None = rest or self.pairs.read()
            except EOFError:
                return
            waited = time.monotonic() - asked_at
            if block and self._out_of_grace():
                self._dropped += block.size
                return
            if block:
                # A recording starts in small steps, so that chores and outputs begin early.
                step = math.inf if self.pairs.live else max(256, monitor.samples // 200)
                block, rest = block.split(int(min(step, self._largest, limit - monitor.samples)))
                self._process(block)
            elif time.monotonic() > monitor.last_input + FLUSH_SECONDS:
                self._flush()
            self._do_chores(CHORE_SHARE * waited)
            if self._wants_reset:
                self._reset()

    def _process(self, block: Block) -> None:
        assert block.offset is not None
        if block.lost or block.offset != self._next_offset:
            self._jump(block.offset, block.lost)
        self._next_offset = block.offset + block.size
        if block.tags:
            self._outputs.expect(block.tags, block.offset, block.size)
        self._follow_frequency(block.offset)
        if self.pairs.info.sample_rate != self._rate or self._late_budget:
            self._follow_rate()
        self._put(self.monitor.push(*block.signals, length=self.pairs.length))

    def _put(self, signals: tuple[np.ndarray, np.ndarray]) -> None:
        if len(signals[0]):
            self.monitor.put_out(signals)
            self._outputs.write(signals)

    def _flush(self) -> None:
        self._put(self.canceller.flush())

    def _jump(self, offset: int, lost: int) -> None:
        """The stream does not continue where it was."""
        if self.monitor.samples:
            # After a restart, nobody knows how much is missing.
            self._put(self.canceller.skip(min(lost or 2**62, 2**62)))
        self._outputs.offset = offset
        if lost:
            self._dropped += lost
            message = f"lost {lost:,} samples before offset {offset:,}"
            self._events("gap", message, count=lost, sample=self._position)

    def _follow_frequency(self, offset: int) -> None:
        """The desired signal's, or else the reference's."""
        stated = (source.info.frequency for source in reversed(self.pairs.sources))
        frequency = next((each for each in stated if each is not None), None)
        if frequency is not None and frequency != self._frequency:
            self._frequency = self.pairs.info.frequency = frequency
            self._outputs.expect_retune(offset, frequency)

    def _follow_rate(self) -> None:
        budget = {"budget": self._late_budget} if self._late_budget else {}
        self._rate, self._late_budget = self.pairs.info.sample_rate, None
        try:
            self.canceller.configure(sample_rate=self._rate, **budget)
        except ValueError as error:
            if not self.monitor.samples:
                raise
            self._events("budget", f"{error}; going on as before")

    @property
    def _position(self) -> int:
        return self._origin + self.canceller.position

    def _out_of_grace(self) -> bool:
        return time.monotonic() > self._stopped_at + GRACE_SECONDS

    def _keep_waiting(self) -> bool:
        self._do_chores(math.inf)
        return not self._out_of_grace()

    def _do_chores(self, spare_seconds: float) -> None:
        """One step, and further ones while there is time to spare."""
        now = time.monotonic()
        if self._chores is None:
            if now < self._last_chores + CHORE_SECONDS:
                return
            self._chores, self._last_chores = self._round_of_chores(), now
        for _ in self._chores:
            if time.monotonic() >= now + spare_seconds or self._wants_reset:
                return
        self._chores = None

    def _round_of_chores(self) -> Steps[None]:
        self._pass_events()
        self._outputs.attend()
        if self._control:
            yield from self._serve(self._control)
        if self.monitor.is_due(time.monotonic()):
            yield from self.monitor.publish()
        if self._saver and (problem := self._saver.save_if_due(time.monotonic())):
            self._events("warning", problem)

    def _serve(self, control: "ControlServer") -> Steps[None]:
        for _ in range(REQUESTS):
            if self._wants_reset or not (yield from control.serve(self._obey)):
                return

    def _pass_events(self) -> None:
        self._events.sample = self._position
        for event in self.canceller.events():
            self._events(**event | {"sample": self._origin + event["sample"]})

    def _obey(self, request: Message) -> Steps[Message]:
        command, given = commands.parse(request)
        if command == "get_weights":
            place = {"sample": self._position}
            return place | (yield from commands.weights_in_steps(self.canceller, given))
        if command == "set":
            self.canceller.configure(**given)
            self._events("control", "set " + ", ".join(f"{k} to {v}" for k, v in given.items()))
        elif command == "set_weights":
            commands.set_weights(self.canceller, given)
            self._events("control", "set the weights")
        yield
        status = yield from self.monitor.status()
        if command == "reset":
            self._wants_reset = True  # it puts samples out, so not while a write is waiting
        return status

    def _reset(self) -> None:
        self._flush()
        self._pass_events()
        self._origin, self._wants_reset = self._position, False
        self.canceller.reset()
        self.monitor.restart_meters()
        self._events("control", "reset")

    def _stream_stats(self) -> Message:
        return {
            "sample": self._position,
            "dropped": self._dropped + sum(source.unplaced for source in self.pairs.sources),
            **self._outputs.losses,
            "malformed": sum(source.malformed for source in self.pairs.sources),
            "frequency": self.pairs.info.frequency,
            "waiting_for": self._outputs.waiting_for or self.pairs.waiting_for,
        }

    def _finish(self) -> None:
        try:
            if self._chores:  # a request may be waiting for its reply
                at_once(self._chores)
            self._flush()
            engine_of(self.canceller).conclude()
            self._pass_events()
            at_once(self.monitor.publish())
        finally:
            if self._saver:
                self._saver.save_now()
        self._outputs.drain()
