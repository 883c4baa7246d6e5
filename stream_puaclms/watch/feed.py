"""The recent telemetry of one filter, kept up to date by a thread."""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._threads import in_background
from ..canceller.channel import Channel
from ..telemetry.schema import Message
from ..telemetry.subscriber import Subscriber
from ..telemetry.wording import impairments

STALE_SECONDS = 3.0
HISTORY, EVENTS = 600, 100

# What the views read, with a value for what a message leaves out.
_STATS: Message = {
    "sample": 0,
    "cancellation_db": 0.0,
    "method": "",
    "taps": 1,
    "update_taps": 0,
    "delay": 0,
    "load": 0.0,
    "dropped": 0,
    "mu": 0.0,
    "step": 0.0,
    "duty": 1.0,
    "ns_per_sample": 0.0,
    "budget_ns": 0.0,
    "samples_per_second": 0.0,
    "frozen": False,
    "bypass": False,
    "waiting_for": "input",
}
# And what stays None if it is nil, or if an older filter does not send it.
_OPTIONAL: dict[str, type] = {
    "image_rejection_db": float,
    "image_separable": bool,
    "gain_imbalance_db": float,
    "phase_imbalance_degrees": float,
    "receiver_image_rejection_db": float,
    "carrier_offset": float,
    "carrier_offset_hz": float,
    "clock_offset_ppm": float,
}


class View(NamedTuple):
    live: bool
    condition: str
    history: list[tuple[float, Message]]  # seconds before now, and the stats then
    channel: Channel | None
    signals: tuple[np.ndarray, np.ndarray] | None  # desired and error
    events: list[str]

    @property
    def impairments(self) -> list[str]:
        channel = self.channel
        has_no_image = channel is not None and not (channel.g.any() and channel.band)
        lines = impairments(self.history[-1][1], has_no_image) if self.history else {}
        return [f"{label} {text}" for label, text in lines.items()]

    @property
    def doubts(self) -> list[str]:
        """A line, or none."""
        doubt = self.channel and self.channel._doubt
        return [f"impulse response not known: {doubt}"] if doubt else []


class Feed:
    def __init__(self, address: str) -> None:
        self._subscriber, self._address, self._lock = Subscriber(address), address, threading.Lock()
        self._history: deque[tuple[float, Message]] = deque(maxlen=HISTORY)
        self._events: deque[str] = deque(maxlen=EVENTS)
        self._channel: Channel | None = None
        self._signals: tuple[np.ndarray, np.ndarray] | None = None
        in_background(self._listen)

    def _listen(self) -> None:
        for topic, message in self._subscriber:
            with (
                self._lock,
                suppress(KeyError, TypeError, ValueError, OverflowError),
            ):  # not from a filter
                self._take(topic, message)

    def _take(self, topic: str, message: Message) -> None:
        if topic == "stats":
            stats = {
                name: type(default)(message.get(name) or default)
                for name, default in _STATS.items()
            }
            for name, kind in _OPTIONAL.items():
                stats[name] = None if message.get(name) is None else kind(message[name])
            if self._history and stats["sample"] < self._history[-1][1]["sample"]:
                self._events.append("the filter restarted")
            self._history.append((time.monotonic(), stats))
        elif topic == "weights":
            self._channel = _channel(message)
        elif topic == "error":
            self._signals = _pair(message, "desired", "error")
        else:
            self._events.append(
                f"{int(message['sample']):>13,}  {message.get('kind')!s:.20}: "
                f"{message.get('message')!s:.300}"
            )

    def view(self) -> View:
        with self._lock:
            now = time.monotonic()
            history = [(when - now, stats) for when, stats in self._history]
            live = bool(history) and -history[-1][0] < STALE_SECONDS
            if not history:
                condition = f"Waiting for telemetry from {self._address}"
            elif not live:
                condition = f"Stale: no telemetry for {-history[-1][0]:.0f} s"
            elif not history[-1][1]["samples_per_second"]:
                condition = f"Stale: it is waiting for {history[-1][1]['waiting_for']:.100}"
            else:
                condition = "Live"
            return View(
                condition == "Live",
                condition,
                history,
                self._channel,
                self._signals,
                list(self._events),
            )


def _channel(message: Message) -> Channel:
    return Channel(
        *_pair(message, "h", "g"),
        0,
        int(message.get("delay", 0)),
        float(message.get("sample_rate") or 0) or None,
        spectrum=_powers(message.get("spectrum")),
        variance=_powers(message.get("variance")),
        non_circularity=float(message.get("non_circularity") or 0),
    )


def _powers(values: Any) -> np.ndarray | None:
    """By frequency. They travel as complex64; what is absent or unusable counts as not measured."""
    if not isinstance(values, np.ndarray):
        return None
    powers = np.nan_to_num(values.real).astype(float).clip(0)
    return powers if powers.any() else None


def _pair(message: Message, first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.nan_to_num(np.array([message[first], message[second]], complex))
    if a.ndim != 1 or not a.size:
        raise ValueError
    return a, b


def spectrum_db(signal: np.ndarray, size: int = 128) -> np.ndarray:
    """Welch's estimate, from the lowest frequency up."""
    padded, window = np.pad(signal, (0, max(0, size - signal.size))), np.hanning(size)
    segments = np.lib.stride_tricks.sliding_window_view(padded, size)[:: size // 2]
    power = np.mean(abs(np.fft.fft(segments * window)) ** 2, axis=0) / np.sum(window**2)
    return 10 * np.log10(np.fft.fftshift(power) + 1e-20)
