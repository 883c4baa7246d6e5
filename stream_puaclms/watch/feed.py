"""The recent telemetry of one filter, kept up to date by a thread."""

import textwrap
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._threads import in_background
from ..canceller.channel import Channel
from ..canceller.common.decibels import decibels
from ..core.arrays import MOST_SIGNALS
from ..telemetry.paths import counts, imbalance
from ..telemetry.schema import STALE_SECONDS, Message
from ..telemetry.subscriber import Subscriber
from ..telemetry.wording import impairments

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
_CHANNEL: Message = {"cancellation_db": 0.0, "alignment": "", "step": 0.0, "duty": 1.0}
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
    """Of one path, and of the desired signal at which it ends."""

    live: bool
    condition: str
    history: list[tuple[float, Message]]  # seconds before now, and the stats then
    channel: Channel | None
    signals: tuple[np.ndarray, np.ndarray] | None  # desired and error
    events: list[str]
    reference: int = 0
    desired: int = 0

    @property
    def counts(self) -> tuple[int, int]:
        """Of references and of desired signals."""
        return counts(self.history[-1][1]) if self.history else (1, 1)

    @property
    def own_history(self) -> list[tuple[float, Message]]:
        """With this path's cancellation, step, duty and delay in place of the overall ones."""
        return [(when, stats | self._own(stats)) for when, stats in self.history]

    def _own(self, stats: Message) -> Message:
        references, signals = counts(stats)
        if "channels" not in stats or self.reference >= references or self.desired >= signals:
            return {}
        own = stats["channels"][self.desired]
        return own | {"delay": own["delays"][self.reference]}

    @property
    def channels(self) -> list[str]:
        """A line for each desired signal, unless there is only one path."""
        channels = self.history[-1][1].get("channels", []) if self.history else []
        return [
            f"desired {n}: {each['cancellation_db']:.1f} dB, {each['alignment']:.20}"
            for n, each in enumerate(channels)
        ]

    @property
    def impairments(self) -> list[str]:
        if not self.history:
            return []
        channel, stats = self.channel, self.history[-1][1]
        has_no_image = channel is not None and not (channel.g.any() and channel.band)
        if self.reference or self.desired:  # the images in `stats` are those of the first path
            stats = stats | (_images(channel) if channel else {"image_rejection_db": None})
        return [f"{label} {text}" for label, text in impairments(stats, has_no_image).items()]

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
        self._channels: dict[tuple[int, int], Channel] = {}  # by reference and desired signal
        self._signals: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        in_background(self._listen)

    def _listen(self) -> None:
        for topic, message in self._subscriber:
            with (
                self._lock,
                suppress(LookupError, TypeError, ValueError, OverflowError),
            ):  # not from a filter
                self._take(topic, message)

    def _take(self, topic: str, message: Message) -> None:
        if topic == "stats":
            stats = _stats(message)
            if self._history and stats["sample"] < self._history[-1][1]["sample"]:
                self._events.append("the filter restarted")
                self._channels, self._signals = {}, {}
            self._history.append((time.monotonic(), stats))
        elif topic == "weights":
            path = _index(message, "reference"), _index(message, "desired")
            self._channels[path] = _channel(message)
        elif topic == "error":
            self._signals[_index(message, "channel")] = _pair(message, "desired", "error")
        else:
            self._events.append(
                f"{int(message['sample']):>13,}  {message.get('kind')!s:.20}: "
                f"{_shortened(message.get('message'), 300)}"
            )

    def view(self, reference: int = 0, desired: int = 0) -> View:
        """Past the last reference or desired signal comes the first again."""
        with self._lock:
            now = time.monotonic()
            history = [(when - now, stats) for when, stats in self._history]
            live = bool(history) and -history[-1][0] < STALE_SECONDS
            if not history:
                condition = f"Waiting for telemetry from {self._address}"
            elif not live:
                condition = f"Stale: no telemetry for {-history[-1][0]:.0f} s"
            elif not history[-1][1]["samples_per_second"]:
                awaited = _shortened(history[-1][1]["waiting_for"], 100)
                condition = f"Stale: it is waiting for {awaited}"
            else:
                condition = "Live"
            references, signals = counts(history[-1][1] if history else {})
            reference, desired = reference % references, desired % signals
            return View(
                condition == "Live",
                condition,
                history,
                self._channels.get((reference, desired)),
                self._signals.get(desired),
                list(self._events),
                reference,
                desired,
            )


def _shortened(text: object, length: int) -> str:
    """By whole words, so that no number is cut."""
    return textwrap.shorten(str(text)[: 10 * length], length, break_on_hyphens=False)


def _typed(message: Message, defaults: Message) -> Message:
    return {
        name: default if message.get(name) is None else type(default)(message[name])
        for name, default in defaults.items()
    }


def _stats(message: Message) -> Message:
    stats = _typed(message, _STATS)
    stats["taps"] = stats["taps"] or 1
    for name, kind in _OPTIONAL.items():
        stats[name] = None if message.get(name) is None else kind(message[name])
    if channels := message.get("channels"):
        stats["references"] = references = int(message["references"])
        if not (0 < references <= MOST_SIGNALS and len(channels) <= MOST_SIGNALS):
            raise ValueError
        stats["channels"] = [
            _typed(dict(each), _CHANNEL)
            | {"delays": [int(each["delays"][r]) for r in range(references)]}
            for each in channels
        ]
    return stats


def _index(message: Message, name: str) -> int:
    if not 0 <= (index := int(message.get(name, 0))) < MOST_SIGNALS:
        raise ValueError
    return index


def _images(channel: Channel) -> Message:
    receiver = channel.receiver_image
    return imbalance(channel) | {
        "image_rejection_db": channel.image_rejection_db,
        "receiver_image_rejection_db": decibels(1, abs(receiver) ** 2) if receiver else None,
    }


def _channel(message: Message) -> Channel:
    return Channel(
        *_pair(message, "h", "g"),
        0,
        int(message.get("delay", 0)),
        float(message.get("sample_rate") or 0) or None,
        spectrum=_powers(message.get("spectrum")),
        variance=_powers(message.get("variance")),
        non_circularity=float(message.get("non_circularity") or 0),
        receiver_image=complex(*message.get("receiver_image", ())),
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
