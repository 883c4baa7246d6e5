"""The two streams, in step: the recent input, and the carrier and clock that align them."""

import math

import numpy as np

from ..._settings import Resolved
from ...core.recursion import Snapshot
from ..common.records import load_record, save_record
from . import carrier, clock, history
from .past import Alignment, Past, Signal

_KEPT_GAP = 2**32  # samples; across a longer gap the offsets predict nothing


class Streams:
    def __init__(self, settings: Resolved, rings: np.ndarray, frame_size: int, kept: int) -> None:
        """`rings` are the references', and `kept` is how many samples of input to keep."""
        dtype = rings.dtype
        self._size, self._settings = frame_size, settings
        delay = max(settings.min_delay, 0) if settings.delay is None else settings.delay
        self.history = history.allocate(rings, kept, delay)
        self.floor, self.limit = _delay_range(settings)
        self.clock = clock.allocate(frame_size, dtype, self.floor, self.limit)
        self.carrier = carrier.allocate(frame_size, kept // frame_size + 1, dtype)
        self._at, self._clock = self.history.record[0], self.clock.record[0]
        self._carrier = self.carrier.record[0]
        self._apply_given_offsets()

    @property
    def alignment(self) -> Alignment:
        image, dc = (complex(*self._carrier[name]) for name in ("image", "dc"))
        line = float(self._clock["fraction"]), float(self._clock["rate"])
        spread = tuple(self.history.spread.tolist())
        return Alignment(int(self._at["delay"]), *line, self.carrier_offset, image, dc, spread)

    @property
    def past(self) -> Past:
        """It holds only until the stream goes on."""
        received, rings = self.received, self.history.references
        references = Signal(rings, 0, received, rings.shape[1] - self.kept)
        desired = Signal(self.history.desired, 0, received)
        return Past(
            references, desired, self.alignment, self.frame_start, self._size, self.carrier.log
        )

    @property
    def received(self) -> int:
        return int(self._at["received"])

    @property
    def kept(self) -> int:
        """How many samples of the input are held."""
        return self.history.desired.size

    @property
    def carrier_offset(self) -> float:
        """In cycles a sample."""
        return float(self._carrier["frequency"]) / (2 * math.pi)

    @property
    def has_steady_carrier(self) -> bool:
        return bool(self._carrier["most_noise"] < carrier.MOST_NOISE)

    @property
    def clock_offset(self) -> float:
        return float(self._clock["offset"])

    @property
    def offsets(self) -> tuple[float, float]:
        """The carrier's and the clock's."""
        return self.carrier_offset, self.clock_offset

    @property
    def is_stuck(self) -> bool:
        """Whether the clock offset would walk the delay out of its range."""
        if not (offset := self.clock_offset):
            return False
        delays = self.history.delays
        return bool(delays.max() >= self.limit if offset > 0 else delays.min() <= self.floor)

    @property
    def reach(self) -> int:
        """The least delay that needs no waiting for the reference."""
        return int(self._at["reach"])

    @property
    def phasor(self) -> complex:
        """exp(j·phase) of the carrier, at the next sample."""
        m, elapsed = self._carrier, int(self._at["position"]) - self.frame_start
        return complex(np.exp(1j * (m["phase"] + m["frequency"] * elapsed)))

    @property
    def frame_start(self) -> int:
        return int(self._at["position"]) // self._size * self._size

    def set_clock(self, offset: float) -> None:
        self._clock["on"], self._at["reach"] = True, clock.MARGIN
        self._clock["offset"] = offset
        self._clock["rate"] = 0 if self.is_stuck else offset

    def lengthen_delay(self, samples: float) -> None:
        """By a drift that the clock has not followed, unless that leaves the delay's range."""
        fraction = self._clock["fraction"] + samples
        delays = self.history.delays + fraction
        if self._clock["on"] and self.floor < delays.min() and delays.max() < self.limit:
            self._at["delay"] += round(fraction)
            self._clock["fraction"] = fraction - round(fraction)

    def follow_clock(self, leader: "Streams") -> float:
        """Take its offset, and its fraction of a sample. Returns how far that moves the delay."""
        own, theirs = self.alignment, leader.alignment
        fraction = theirs.fraction + theirs.clock_offset * (self.frame_start - leader.frame_start)
        self.set_clock(leader.clock_offset)
        self.lengthen_delay((fraction - own.fraction + 0.5) % 1 - 0.5)
        return float(self._at["delay"] - own.delay + self._clock["fraction"] - own.fraction)

    def set_carrier(self, offset: float, spread: float, is_steady: bool = False) -> None:
        """As if it had always been so, with a phase of 0 now. Both are in cycles a sample."""
        m, log = self._carrier, self.carrier.log
        m["on"], m["stale"] = offset != 0, True
        m["most_noise"] = carrier.LEAST_NOISE if is_steady else carrier.MOST_NOISE
        m["phase"], m["frequency"], m["noise"] = 0, 2 * math.pi * offset, min(1e-6, m["most_noise"])
        m["fine"] = m["sweep"] = 0
        m["covariance"] = 0.01, 0, (2 * math.pi * spread * self._size) ** 2
        ages = np.arange(len(log))
        rows = (self.frame_start // self._size - ages) % len(log)
        log[rows, 0], log[:, 1] = -m["frequency"] * self._size * ages, m["frequency"]

    def retune(self, change: float) -> None:
        """By so many cycles a sample, from the frame that begins now."""
        m, log = self._carrier, self.carrier.log
        m["frequency"], m["sweep"], m["stale"] = m["frequency"] + 2 * math.pi * change, 0, True
        log[self.frame_start // self._size % len(log), 1] = m["frequency"]

    def set_receiver(self, image: complex, dc: complex) -> None:
        self._carrier["image"], self._carrier["dc"] = (image.real, image.imag), (dc.real, dc.imag)

    def skip(self, count: int) -> None:
        """Time has passed that the streams do not show."""
        if count > _KEPT_GAP:
            count = 0
        angle, m = float(self._carrier["frequency"]) * count, self._carrier
        m["phase"], m["stale"] = (m["phase"] + angle) % (2 * math.pi), True
        m["covariance"][0] += m["covariance"][2] * (count / self._size) ** 2
        self.carrier.log[:, 0] += angle % (2 * math.pi)
        self.lengthen_delay(self._clock["rate"] * count)

    def _apply_given_offsets(self) -> None:
        """A setting that is a number overrides whatever was found."""
        carrier_offset, clock_offset = self._settings.carrier_offset, self._settings.clock_offset
        if clock_offset:
            self.set_clock(clock_offset)
        elif clock_offset is not None:
            load_record(self.clock.record, dict.fromkeys(("on", "offset", "rate", "fraction"), 0))
            self._at["reach"] = 0
        self._carrier["tracks"] = carrier_offset is None
        if (
            carrier_offset is not None
            and 2 * math.pi * carrier_offset != self._carrier["frequency"]
        ):
            self.set_carrier(carrier_offset, 0)
            self.set_receiver(0j, 0j)

    def save(self, with_references: bool) -> Snapshot:
        frames, tracker = self.frame_start // self._size, save_record(self.carrier.record)
        if self._carrier["on"]:
            tracker["signals"] = self.carrier.signals.copy()
            tracker["log"] = np.roll(self.carrier.log, -frames - 1, axis=0)
        return self.history.save(with_references) | {
            "carrier_offset": self.carrier_offset,
            "clock_offset_ppm": self.clock_offset * 1e6,
            "carrier": tracker,
            "clock": save_record(self.clock.record),
        }

    def load(self, saved: Snapshot) -> None:
        self.history.load(saved)
        tracker, log = saved.get("carrier", {}), self.carrier.log
        own = {"floor": self.floor, "limit": self.limit}
        load_record(self.clock.record, saved.get("clock", {}) | own)
        self._at["reach"] = clock.MARGIN * self._clock["on"]
        # Compiled code does not check its indices.
        fastest = max(abs(self._clock[name]) for name in ("rate", "offset"))
        if not (abs(self._clock["fraction"]) <= 0.5 and fastest <= clock.FASTEST):
            raise ValueError("the clock offset is out of range")
        self.set_carrier(float(saved.get("carrier_offset", 0)), 1e-5)
        exact = "log" in tracker and tracker["signals"].shape == self.carrier.signals.shape
        load_record(self.carrier.record, tracker | {"stale": True})
        image = self.alignment.receiver_image
        if abs(image) > carrier.LARGEST_IMAGE or min(self._carrier["covariance"][::2]) < -1e-9:
            raise ValueError("the carrier's estimates are out of range")
        if exact:
            self.carrier.signals[:], kept = tracker["signals"], tracker["log"][-len(log) :]
            log[(self.frame_start // self._size + np.arange(1 - len(kept), 1)) % len(log)] = kept
        else:
            log[:, 0] += self._carrier["phase"]
        self._apply_given_offsets()


def _delay_range(settings: Resolved) -> tuple[int, int]:
    """To which a clock offset may walk the delay."""
    limit = max(settings.max_delay, abs(settings.delay or 0) + 1)
    earliest = settings.min_delay if settings.delay is None else settings.delay
    if earliest >= 0 and settings.clock_offset is None:  # nobody asked to wait for an interpolator
        return max(settings.min_delay, clock.MARGIN), limit
    return settings.min_delay if settings.delay is None else -limit, limit
