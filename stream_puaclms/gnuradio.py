"""The canceller as a GNU Radio block.

`python -m stream_puaclms.gnuradio` prints the path of its definition for GNU Radio Companion.
"""

import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import _checks as check
from ._settings import Settings
from .canceller.attributes import Attributes, argument, takes
from .canceller.canceller import Canceller
from .io.radio_clock import RadioClock, Stamp, describe_step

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
_REFERENCE, _DESIRED = range(2)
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
    weights_interval: int = argument(100_000, "Samples between messages on the weights port.")
    wait: bool = argument(False, "Hold the outputs back for a late reference or the suppressor.")


class CancellerBlock(Attributes, gr.sync_block):
    """Inputs: reference, desired. Outputs: error, estimate. The desired input's tags pass to both.

    The `weights` port sends a dict of `sample`, `delay`, `h` and `g` every `weights_interval`
    samples. The `command` port takes a dict or a pair: a setting that can change, or `reset`.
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
        weights_interval: int = 100_000,
        wait: bool = False,
        **settings: Any,
    ) -> None:
        dtype = np.float32 if real else np.complex64
        self._canceller, self._lock = Canceller(dtype=dtype, **settings), threading.Lock()
        self._interval = self._due = check.integer("weights_interval", weights_interval, 1, 2**62)
        self._waits, self._ready = check.flag("wait", wait), np.empty((2, 0), dtype)
        self._clocks = [RadioClock(), RadioClock()]
        self._tuning: dict[str, Any] = {}  # the desired input's latest rx_rate and rx_freq
        self._place = 0  # of the next pair, counting the lost ones
        self._dropped = self._discarded = 0  # pairs; and samples of the desired input
        self._follow_latency()
        gr.sync_block.__init__(
            self, name="PU-ACLMS Canceller", in_sig=[dtype] * 2, out_sig=[dtype] * 2
        )
        self._log = gr.logger("puaclms")
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_WEIGHTS)
        self.message_port_register_in(_COMMAND)
        self.set_msg_handler(_COMMAND, self._obey)
        self._log_events()
        self._started = True

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(self._heed_clock(port, len(outputs[0])) for port in (_REFERENCE, _DESIRED))
        places = [self.nitems_read(port) + clock.lost for port, clock in enumerate(self._clocks)]
        if lead := places[_REFERENCE] - places[_DESIRED]:
            self._discard(_DESIRED if lead > 0 else _REFERENCE, min(count, abs(lead)))
            return 0
        start, lost = self.nitems_read(_DESIRED), places[_DESIRED] - self._place
        self._place = places[_DESIRED] + count
        with self._lock:
            if lost:
                self._skip(lost)
            given = self._cancel(inputs[0][:count], inputs[1][:count], outputs)
            self._log_events()
            if start + count >= self._due:
                self._due = start + count + self._interval
                self._publish_weights(start + count)
        self._pass_tags(start, count, after_gap=bool(lost))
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
            if port == _DESIRED and key != "rx_time":
                self._tuning[key] = tag.value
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
        if port == _DESIRED:
            self._discarded += count

    def _skip(self, lost: int) -> None:
        self._ready = np.hstack([self._ready, self._canceller.skip(lost)])
        self._dropped += lost
        self._log.warn(f"lost {lost:,} samples before sample {self.nitems_read(_DESIRED):,}")

    def _publish_weights(self, sample: int) -> None:
        found = self._canceller
        message = pmt.to_pmt({"sample": 0, "delay": found.delay, "h": found.h, "g": found.g})
        message = pmt.dict_add(message, pmt.intern("sample"), _count(sample))
        self.message_port_pub(_WEIGHTS, message)

    def _pass_tags(self, start: int, count: int, after_gap: bool) -> None:
        """After a gap, the first sample gets the radio's tags, as after an overflow."""
        tags = list(self.get_tags_in_window(_DESIRED, 0, count))
        if after_gap and (stamp := self._clocks[_DESIRED].time_of(start)):
            time = pmt.make_tuple(
                pmt.from_uint64(stamp.seconds % 2**64), pmt.from_double(stamp.fraction)
            )
            present = {_key(tag) for tag in tags if tag.offset == start}
            tags[:0] = [
                gr.tag_utils.python_to_tag((start, pmt.intern(key), value, pmt.PMT_F))
                for key, value in {"rx_time": time, **self._tuning}.items()
                if key not in present
            ]
        for tag in tags:
            tag.offset += self._lateness - self._discarded
            for port in range(2):
                self.add_item_tag(port, tag)

    def _log_events(self) -> None:
        for event in self._canceller.events():
            serious = event["kind"] in ("late", "unrelated")
            (self._log.warn if serious else self._log.info)(event["message"])

    def _follow_latency(self) -> None:
        """With `wait`, outputs keep the numbers of their inputs however late they are."""
        self._lateness = 0 if self._waits else self._canceller.status()["latency_samples"]

    def _cancel(self, reference: np.ndarray, desired: np.ndarray, outputs: list[np.ndarray]) -> int:
        if not self._waits:
            estimate, error = self._canceller.process(reference, desired)
            outputs[1][: desired.size], outputs[0][: desired.size] = estimate, error
            if self._ready.size:  # what the suppressor held at a gap; it has put zeros in its place
                held, self._ready = np.hsplit(self._ready, [desired.size])
                outputs[1][: held.shape[1]], outputs[0][: held.shape[1]] = held
            return desired.size
        ready = np.hstack([self._ready, self._canceller.push(reference, desired)])
        given, self._ready = np.hsplit(ready, [desired.size])
        outputs[1][: given.shape[1]], outputs[0][: given.shape[1]] = given
        return given.shape[1]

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
                    self._ready = np.hstack([self._ready, self._canceller.flush()])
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
