"""The canceller as a GNU Radio block.

`python -m stream_puaclms.gnuradio` prints the path of its definition for GNU Radio Companion.
"""

import threading
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from . import _checks as check
from ._settings import Settings
from .canceller.attributes import Attributes, argument, takes
from .canceller.canceller import Canceller
from .canceller.common.outputs import Outputs
from .core.arrays import MOST_SIGNALS
from .io.radio_clock import RadioClock, Stamp, describe_step
from .telemetry.paths import paths

try:
    import pmt
    from gnuradio import gr
except ImportError as error:
    raise ImportError(
        "GNU Radio cannot be imported; install stream-puaclms into an environment made by "
        "/usr/bin/python3 -m venv --system-site-packages, and keep the system's version of numpy"
    ) from error

__all__ = ["CancellerBlock"]

_WEIGHTS, _COMMAND = pmt.intern("weights"), pmt.intern("command")
_RADIO_KEYS = "rx_time", "rx_rate", "rx_freq"


def _key(tag: Any) -> str:
    return pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""


def _rate(value: Any) -> float | None:
    is_number = value is not None and (pmt.is_real(value) or _is_whole(value))
    return float(pmt.to_python(value)) if is_number else None


def _stamp(offset: int, value: Any) -> Stamp | None:
    if value is None or not pmt.is_tuple(value) or pmt.length(value) != 2:
        return None
    seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    if not (_is_whole(seconds) and pmt.is_real(fraction)):
        return None
    return Stamp(offset, pmt.to_python(seconds), pmt.to_double(fraction))


def _is_whole(value: Any) -> bool:
    return pmt.is_integer(value) or pmt.is_uint64(value)


def _count(value: int) -> Any:
    """`pmt.to_long` refuses a uint64, so that is used only where a C long is too short."""
    try:
        return pmt.from_long(value)
    except (TypeError, OverflowError):  # on Windows, from 2³¹
        return pmt.from_uint64(value)


@dataclass(frozen=True, kw_only=True)
class _Arguments(Settings):
    real: bool = argument(False, "The streams are float32, not complex64.")
    references: int = argument(1, "The number of reference inputs.")
    channels: int = argument(1, "The number of desired inputs.")
    weights_interval: int = argument(100_000, "Samples between messages on the weights port.")
    wait: bool = argument(False, "Hold the outputs back for a late reference or the suppressor.")


class CancellerBlock(Attributes, gr.sync_block):
    """Inputs: reference, desired. Outputs: error, estimate. The desired input's tags pass to both.

    With several signals, the inputs are all the references and then all the desired signals, and
    the outputs are all the errors and then all the estimates.

    The `weights` port sends a dict of `sample`, `delay`, `h` and `g` every `weights_interval`
    samples; if there are several paths it sends one for each, with `reference` and `desired`.
    The `command` port takes a dict or a pair: a setting that can change, or `reset`.
    With `wait`, outputs are held back while a reference that lags the desired signal catches up.
    Without it, `suppress` makes the outputs and their tags up to 16 ms late.
    After an overflow that `rx_time` tags show, the inputs are paired again by time.
    Other arguments are those of `Canceller`, and the live ones can be assigned from any thread.
    """

    @takes(_Arguments)
    def __init__(
        self,
        *,
        real: bool = False,
        references: int = 1,
        channels: int = 1,
        weights_interval: int = 100_000,
        wait: bool = False,
        **settings: Any,
    ) -> None:
        dtype = np.float32 if real else np.complex64
        references = check.integer("references", references, 1, MOST_SIGNALS)
        channels = check.integer("channels", channels, 1, MOST_SIGNALS)
        self._desired = range(references, references + channels)  # input ports
        self._canceller, self._lock = Canceller(dtype=dtype, **settings), threading.Lock()
        self._interval = self._due = check.integer("weights_interval", weights_interval, 1, 2**62)
        self._waits = check.flag("wait", wait)
        self._ready = np.empty((0, 2 * channels), dtype)  # [time, output port]
        self._clocks = [RadioClock()] * self._desired.stop
        # By input port: the latest rx_rate and rx_freq, and the samples that had no partners.
        self._tuning: list[dict[str, Any]] = [{} for _ in self._clocks]
        self._discarded = [0] * len(self._clocks)
        self._place = 0  # of the next samples, counting the lost ones
        self._dropped = 0
        if references + channels > 2:  # an empty chunk fixes the counts before the stream starts
            self._canceller.push(np.empty((0, references), dtype), np.empty((0, channels), dtype))
        self._follow_latency()
        gr.sync_block.__init__(
            self,
            name="PU-ACLMS Canceller",
            in_sig=[dtype] * (references + channels),
            out_sig=[dtype] * (2 * channels),
        )
        self._log = gr.logger("puaclms")
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_WEIGHTS)
        self.message_port_register_in(_COMMAND)
        self.set_msg_handler(_COMMAND, self._obey)
        self._log_events()
        self._started = True

    def _signals(self, inputs: list[np.ndarray], count: int) -> list[np.ndarray]:
        """The reference and the desired signal, as [time, channel] if there are several."""
        inputs, first = [each[:count] for each in inputs], self._desired.start
        if len(inputs) == 2:
            return inputs
        return [np.column_stack(inputs[:first]), np.column_stack(inputs[first:])]

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(self._heed_clock(port, len(outputs[0])) for port in range(len(inputs)))
        places = [self.nitems_read(port) + clock.lost for port, clock in enumerate(self._clocks)]
        if min(places) < (place := max(places)):
            for port, own in enumerate(places):
                self._discard(port, min(count, place - own))
            return 0
        end, lost = self.nitems_read(self._desired.start) + count, place - self._place
        self._place = place + count
        with self._lock:
            if lost:
                self._skip(lost)
            reference, desired = self._signals(inputs, count)
            given = self._cancel(reference, desired, outputs)
            self._log_events()
            if end >= self._due:
                self._due = end + self._interval
                self._publish_weights(end)
        for port in self._desired:
            self._pass_tags(port, count, after_gap=bool(lost))
        self.consume_each(count - given)  # beyond what a sync block consumes for its outputs
        return given

    def _heed_clock(self, port: int, count: int) -> int:
        """Take the radio's tags on the next sample, and return how many samples precede more."""
        start, values = self.nitems_read(port), {}
        for tag in self.get_tags_in_window(port, 0, count):
            if (key := _key(tag)) not in _RADIO_KEYS:
                continue
            if tag.offset > start:
                count = min(count, tag.offset - start)
                continue
            values[key] = tag.value
            if key != "rx_time":
                self._tuning[port][key] = tag.value
        if values:
            clock = self._clocks[port]
            rate = _rate(values.get("rx_rate")) or clock.rate or self.status()["sample_rate"]
            self._clocks[port] = clock = clock.told(
                start, _stamp(start, values.get("rx_time")), rate
            )
            if clock.step_seconds:
                self._log.warn(describe_step(clock.step_seconds))
        return count

    def _discard(self, port: int, count: int) -> None:
        """Samples whose partners were lost."""
        self.consume(port, count)
        self._discarded[port] += count

    def _hold(self, signals: Outputs) -> None:
        estimate, error = signals
        self._ready = np.vstack([self._ready, np.column_stack([error, estimate])])

    def _skip(self, lost: int) -> None:
        self._hold(self._canceller.skip(lost))
        self._dropped += lost
        sample = self.nitems_read(self._desired.start)
        self._log.warn(f"lost {lost:,} samples before sample {sample:,}")

    def _publish_weights(self, sample: int) -> None:
        found = self._canceller
        h, g = (each.reshape(-1, found.taps) for each in (found.h, found.g))
        delays = np.ravel(found.delay).tolist()
        for n, path in enumerate(paths(found.status())):
            message = pmt.to_pmt({"sample": 0, "delay": delays[n], "h": h[n], "g": g[n], **path})
            message = pmt.dict_add(message, pmt.intern("sample"), _count(sample))
            self.message_port_pub(_WEIGHTS, message)

    def _pass_tags(self, port: int, count: int, after_gap: bool) -> None:
        """After a gap, the first sample gets the radio's tags, as after an overflow."""
        start, tags = self.nitems_read(port), list(self.get_tags_in_window(port, 0, count))
        if after_gap and (stamp := self._clocks[port].time_of(start)):
            time = pmt.make_tuple(
                pmt.from_uint64(stamp.seconds % 2**64), pmt.from_double(stamp.fraction)
            )
            present = {_key(tag) for tag in tags if tag.offset == start}
            tags[:0] = [
                gr.tag_utils.python_to_tag((start, pmt.intern(key), value, pmt.PMT_F))
                for key, value in {"rx_time": time, **self._tuning[port]}.items()
                if key not in present
            ]
        for tag in tags:
            tag.offset += self._lateness - self._discarded[port]
            self.add_item_tag(error := self._desired.index(port), tag)
            self.add_item_tag(error + len(self._desired), tag)

    def _log_events(self) -> None:
        for event in self._canceller.events():
            serious = event["kind"] in ("late", "unrelated")
            (self._log.warn if serious else self._log.info)(event["message"])

    def _follow_latency(self) -> None:
        """With `wait`, outputs keep the numbers of their inputs however late they are."""
        self._lateness = 0 if self._waits else self._canceller.status()["latency_samples"]

    def _cancel(self, reference: np.ndarray, desired: np.ndarray, outputs: list[np.ndarray]) -> int:
        count = len(desired)
        if self._waits:
            self._hold(self._canceller.push(reference, desired))
        else:
            estimate, error = self._canceller.process(reference, desired)
            by_port = chain(error.reshape(count, -1).T, estimate.reshape(count, -1).T)
            for output, samples in zip(outputs, by_port, strict=True):
                output[:count] = samples
        # Without waiting, these are what the suppressor held at a gap; it put zeros in their place.
        held, self._ready = self._ready[:count], self._ready[count:]
        for output, samples in zip(outputs, held.T, strict=True):
            output[: len(held)] = samples
        return len(held) if self._waits else count

    def configure(self, **changes: Any) -> None:
        """As `Canceller.configure`, from any thread."""
        self._change(changes)

    def _change(self, changes: dict[str, Any]) -> None:
        with self._lock:
            self._canceller.configure(**changes)
            self._follow_latency()

    def reset(self, now: bool = True) -> None:
        """Forget the weights and the delay. `now` lets a push button drive it."""
        if now:
            with self._lock:
                if self._waits:
                    self._hold(self._canceller.flush())
                self._canceller.reset()
                self._follow_latency()

    def status(self) -> dict[str, Any]:
        with self._lock:
            return self._canceller.status() | {"dropped": self._dropped}

    def _in_force(self, name: str) -> Any:
        with self._lock:
            return self._canceller._in_force(name)

    def __repr__(self) -> str:
        if not self._started:
            return super().__repr__()
        with self._lock:
            return f"<{type(self).__name__} of {repr(self._canceller)[1:]}"

    def _obey(self, message: Any) -> None:
        try:
            command = pmt.to_python(message)
            changes = dict([command] if isinstance(command, tuple) else command)
            reset = changes.pop("reset", False)
            self.configure(**changes)
            self.reset(reset)
        except (ValueError, TypeError) as error:
            self._log.warn(f"ignored a command: {error}")


if __name__ == "__main__":
    print(Path(__file__).with_name("puaclms_canceller.block.yml"))
