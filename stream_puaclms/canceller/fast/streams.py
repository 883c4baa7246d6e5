"""The two streams, in step: the synchroniser's memory, and the past as the method would see it."""

import math

import numpy as np

from ..._settings import Resolved
from ...core.jit import specialise
from ...core.recursion import Snapshot
from ..common.records import load_record, save_record
from . import carrier, clock, history
from .history import DESIRED, REFERENCE

_KEPT_GAP = 2**32  # samples; across a longer gap the offsets predict nothing


class Streams:
    def __init__(self, settings: Resolved, dtype: np.dtype, frame_size: int, past: int) -> None:
        """`past` is how many samples of input to keep."""
        self._size, delay = frame_size, settings.delay or 0
        self.history = history.allocate(-(-past // frame_size) * frame_size, dtype, delay)
        limit = max(settings.max_delay, abs(delay) + 1)
        # Whoever gives a delay of 0 or more has not asked to wait for an interpolator.
        never_waits = settings.delay is not None and delay >= 0 and settings.clock_offset is None
        self.floor = clock.MARGIN if never_waits else -limit
        self.clock = clock.allocate(frame_size, dtype, self.floor, limit)
        self.carrier = carrier.allocate(frame_size, past // frame_size + 2, dtype)
        self._at, self._clock = self.history.record[0], self.clock.record[0]
        self._carrier = self.carrier.record[0]
        empty = np.empty(0, dtype)
        self._resample = specialise(
            clock.resample, self.clock.table, empty, empty, 0, 0, (0.0, 0.0, 0)
        )

    @property
    def carrier_offset(self) -> float:
        """In cycles a sample."""
        return float(self._carrier["frequency"]) / (2 * math.pi)

    @property
    def clock_offset(self) -> float:
        return float(self._clock["offset"])

    @property
    def limit(self) -> int:
        """To which the delay may walk."""
        return int(self._clock["limit"])

    @property
    def is_stuck(self) -> bool:
        """Whether the clock offset would walk the delay out of its range."""
        offset, delay = self.clock_offset, self._at["delay"]
        return bool(offset and (delay >= self.limit if offset > 0 else delay <= self.floor))

    @property
    def reach(self) -> int:
        """The least delay that needs no waiting for the reference."""
        return int(self._at["reach"])

    @property
    def turns(self) -> bool:
        return bool(self._carrier["on"])

    @property
    def walks(self) -> bool:
        return bool(self._clock["on"])

    @property
    def receiver(self) -> tuple[complex, complex]:
        """Its own image and DC, which a carrier offset sets apart."""
        return complex(*self._carrier["image"]), complex(*self._carrier["dc"])

    @property
    def phasor(self) -> complex:
        """exp(j·phase) of the carrier, at the next sample."""
        m, elapsed = self._carrier, int(self._at["position"]) - self._frame_start
        return complex(np.exp(1j * (m["phase"] + m["frequency"] * elapsed)))

    @property
    def _frame_start(self) -> int:
        return int(self._at["position"]) // self._size * self._size

    def set_clock(self, offset: float) -> None:
        self._clock["on"], self._at["reach"] = True, clock.MARGIN
        self._clock["offset"] = offset
        self._clock["rate"] = 0 if self.is_stuck else offset

    def set_carrier(self, offset: float, spread: float, dc: complex) -> None:
        """As if it had always been so. Both are in cycles a sample."""
        m, log = self._carrier, self.carrier.log
        if not (m["on"] and offset):
            m["image"], m["dc"] = 0, (dc.real, dc.imag) if offset else 0
        m["on"], m["stale"] = offset != 0, True
        m["phase"], m["frequency"], m["noise"] = 0, 2 * math.pi * offset, 1e-6
        m["fine"] = m["sweep"] = 0
        m["covariance"] = 0.01, 0, (2 * math.pi * spread * self._size) ** 2
        ages = np.arange(len(log))
        rows = (self._frame_start // self._size - ages) % len(log)
        log[rows, 0], log[:, 1] = -m["frequency"] * self._size * ages, m["frequency"]

    def retune(self, change: float) -> None:
        """By so many cycles a sample, from the frame that begins now."""
        m, log = self._carrier, self.carrier.log
        m["frequency"], m["sweep"] = m["frequency"] + 2 * math.pi * change, 0
        log[self._frame_start // self._size % len(log), 1] = m["frequency"]

    def set_receiver(self, image: complex, dc: complex) -> None:
        self._carrier["image"], self._carrier["dc"] = (image.real, image.imag), (dc.real, dc.imag)

    def fix(self, carrier_offset: float | None, clock_offset: float | None) -> None:
        """Those that are not None."""
        if clock_offset is not None:
            self.set_clock(clock_offset)
            self._clock["on"], self._at["reach"] = (
                bool(clock_offset),
                clock.MARGIN * bool(clock_offset),
            )
        if (
            carrier_offset is not None
            and self._carrier["frequency"] != 2 * math.pi * carrier_offset
        ):
            self.set_carrier(carrier_offset, 0, 0j)
        self._carrier["tracks"] = carrier_offset is None

    def skip(self, count: int) -> None:
        """Time has passed that the streams do not show."""
        if count > _KEPT_GAP:
            count = 0
        turn, m = float(self._carrier["frequency"]) * count, self._carrier
        m["phase"], m["stale"] = (m["phase"] + turn) % (2 * math.pi), True
        m["covariance"][0] += m["covariance"][2] * (count / self._size) ** 2
        self.carrier.log[:, 0] += turn % (2 * math.pi)
        fraction = self._clock["fraction"] + self._clock["rate"] * count
        if self.walks and self.floor < self._at["delay"] + fraction < self.limit:
            self._at["delay"] += round(fraction)
            self._clock["fraction"] = fraction - round(fraction)

    def recall(self, signal: int, start: int, stop: int, missing: float = 0) -> np.ndarray:
        """Like `History.recall`, with the offsets taken out, so that the present delay holds."""
        if signal == REFERENCE:
            delay = int(self._at["delay"])
            return self.reference(start + delay, stop + delay, delay, missing)
        if signal == DESIRED and self.turns:
            raw, (image, dc) = self.history.recall(signal, start, stop, np.nan), self.receiver
            z = (raw - dc - image * np.conj(raw - dc)) * self.turn(start, stop).conj()
            return np.where(np.isnan(raw), missing, z * (raw != 0)).astype(raw.dtype)
        return self.history.recall(signal, start, stop, missing)

    def to_raw(self, error: np.ndarray, start: int) -> np.ndarray:
        """An error of the method's, as it is put out."""
        if not self.turns:
            return error
        z, image = error * self.turn(start, start + error.size), self.receiver[0]
        return (z + image * z.conj()) / (1 - abs(image) ** 2)

    def turn(self, start: int, stop: int) -> np.ndarray:
        """exp(j·phase) of the carrier."""
        positions = np.arange(start, stop)
        frames = np.minimum(positions, self._frame_start) // self._size
        phase, frequency = self.carrier.log[frames % len(self.carrier.log)].T
        return np.exp(1j * (phase + frequency * (positions - frames * self._size)))

    def reference(self, start: int, stop: int, delay: int, missing: float = 0) -> np.ndarray:
        """What would go with these desired samples at this delay."""
        first, rate = start - self._frame_start, float(self._clock["rate"])
        start, stop = start - delay, stop - delay
        if not self.walks:
            return self.history.recall(REFERENCE, start, stop, missing)
        margin = clock.MARGIN + int(abs(rate) * (abs(first) + stop - start + clock.SEGMENT)) + 1
        source = self.history.recall(
            REFERENCE, start - margin, stop + margin + clock.PADDING, missing
        )
        result = np.empty(stop - start + clock.PADDING, source.dtype)
        line = float(self._clock["fraction"]), rate, margin
        self._resample(self.clock.table, source, result, first, stop - start, line)
        return result[: stop - start]

    def save(self) -> Snapshot:
        frames = self._frame_start // self._size
        turning = {
            "signals": self.carrier.signals.copy(),
            "log": np.roll(self.carrier.log, -frames - 1, axis=0),
        }
        return self.history.save() | {
            "carrier_offset": self.carrier_offset,
            "clock_offset_ppm": self.clock_offset * 1e6,
            "carrier": save_record(self.carrier.record) | (turning if self.turns else {}),
            "clock": save_record(self.clock.record),
        }

    def load(self, saved: Snapshot) -> None:
        self.history.load(saved)
        limit, turning, log = int(self._clock["limit"]), saved.get("carrier", {}), self.carrier.log
        load_record(
            self.clock.record, saved.get("clock", {}) | {"floor": self.floor, "limit": limit}
        )
        self._at["reach"] = clock.MARGIN * self.walks
        # Compiled code does not check its indices.
        fastest = max(abs(self._clock[name]) for name in ("rate", "offset"))
        if not (abs(self._clock["fraction"]) <= 0.5 and fastest <= 1.1e-3):
            raise ValueError("the clock offset is out of range")
        self.set_carrier(float(saved.get("carrier_offset", 0)), 1e-5, 0j)
        exact = "log" in turning and turning["signals"].shape == self.carrier.signals.shape
        load_record(self.carrier.record, turning | {"stale": True})
        if abs(self.receiver[0]) > 0.5 or min(self._carrier["covariance"][::2]) < -1e-9:
            raise ValueError("the carrier's estimates are out of range")
        if exact:
            self.carrier.signals[:], kept = turning["signals"], turning["log"][-len(log) :]
            log[(self._frame_start // self._size + np.arange(1 - len(kept), 1)) % len(log)] = kept
        else:
            log[:, 0] += self._carrier["phase"]
