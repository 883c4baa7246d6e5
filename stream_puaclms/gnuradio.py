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
_DESIRED = 1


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
        count, start = len(outputs[0]), self.nitems_read(_DESIRED)
        with self._lock:
            given = self._cancel(inputs[0][:count], inputs[1][:count], outputs)
            self._log_events()
            if start + count >= self._due:
                self._due = start + count + self._interval
                channel = self._canceller.channel()
                message = {
                    "sample": start + count,
                    "delay": channel.delay,
                    "h": channel.h,
                    "g": channel.g,
                }
                self.message_port_pub(_WEIGHTS, pmt.to_pmt(message))
        for tag in self.get_tags_in_window(_DESIRED, 0, count):
            tag.offset += self._lateness
            for port in range(2):
                self.add_item_tag(port, tag)
        self.consume_each(count - given)  # beyond what a sync block consumes for its outputs
        return given

    def _log_events(self) -> None:
        for event in self._canceller.events():
            serious = event["kind"] in ("late", "unrelated")
            (self._log.warn if serious else self._log.info)(event["message"])

    def _follow_latency(self) -> None:
        """With `wait`, outputs keep the numbers of their inputs however late they are."""
        self._lateness = 0 if self._waits else self._canceller.status()["latency_samples"]

    def _cancel(self, reference: np.ndarray, desired: np.ndarray, outputs: list[np.ndarray]) -> int:
        if not self._waits:
            outputs[1][:], outputs[0][:] = self._canceller.process(reference, desired)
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
            return self._canceller.status()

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
