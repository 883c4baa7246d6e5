"""The compiled canceller as a Python object: the recursion, the recent input and the loop."""

import math
from typing import Any

import numpy as np

from .._settings import Resolved
from ..core.jit import specialise
from ..core.recursion import Recursion, Snapshot, dict_to_record, record_to_dict
from . import loop
from .channel import Channel
from .memory import ANCHOR, DESIRED, GOOD, MOVE, REFERENCE, VELOCITY, allocate


class Engine:
    def __init__(self, settings: Resolved, dtype: np.dtype, past: int) -> None:
        """`past` is how many samples of input to keep."""
        self.taps, self.dtype = settings.taps, dtype
        self.recursion = Recursion(settings.taps, dtype, 1 + settings.nonlinear)
        self.memory = allocate(self.recursion.state, dtype, past)
        self.record = self.memory.record[0]
        self._saved = self.memory.saved.reshape(-1, *self.recursion.state.weights.shape)  # a view
        self.record["delay"] = settings.delay or 0
        self.recursion.configure(stochastic=settings.schedule == "stochastic")
        self.apply(settings, settings.update_taps)
        strided, contiguous = np.empty(4, dtype)[::2], np.empty(0, dtype)
        self._run = specialise(
            loop.run, self.recursion.state, self.memory, strided, strided, contiguous, contiguous
        )

    @property
    def position(self) -> int:
        return int(self.record["position"])

    @property
    def delay(self) -> int:
        return int(self.record["delay"])

    @property
    def sample(self) -> int:
        """The position, not counting what stood in for lost samples."""
        return max(0, self.position - int(self.record["skipped"]))

    @property
    def is_used(self) -> bool:
        return bool(self.record["received"] or self.recursion.state.weights.any())

    @property
    def left(self) -> float:
        """The share of the desired signal's power that is left in the error, lately."""
        desired = self.record["varying_power"]
        return float(self.record["error_power"] / desired) if desired else 0.0

    def run(self, *arrays: np.ndarray) -> tuple[int, int, int]:
        """See `loop.run`."""
        return self._run(self.recursion.state, self.memory, *arrays)

    def apply(self, settings: Resolved, update_taps: int) -> None:
        """Follow the settings, but with this M. With 0 the weights are frozen."""
        self.recursion.configure(
            update_taps=update_taps or settings.update_taps,
            mu=settings.mu,
            seed=settings.seed,
            leakage=settings.leakage,
            normalized=not settings.plain,
            dc_tap=settings.dc_tap,
            caution=self.recursion.variables["caution"] * settings.step_control,
        )
        self.record["frozen"] = settings.frozen or update_taps == 0
        for name in "step_control", "guard", "bypass":
            self.record[name] = getattr(settings, name)

    def totals(self) -> np.ndarray:
        """Sums over the stream so far: samples, |u|², |d|², |e|², Re d and Im d."""
        u, d, _, e = self.memory.frame[:, : self.record["filled"]].astype(complex)
        powers = [power if math.isfinite(power := np.vdot(x, x).real) else 0 for x in (u, d, e)]
        return self.record["totals"] + [u.size, *powers, d.sum().real, d.sum().imag]

    def recall(self, signal: int, start: int, stop: int) -> np.ndarray:
        """Input by position in the stream, with zeros for what is unusable or has not come."""
        ring, received = self.memory.ring[signal], int(self.record["received"])
        samples = np.zeros(stop - start, self.dtype)
        first, last = max(start, received - ring.size, 0), min(stop, received)
        if first < last:
            at = first % ring.size
            recent = np.concatenate(
                [ring[at : at + last - first], ring[: max(0, at + last - first - ring.size)]]
            )
            samples[first - start : last - start] = np.where(np.isnan(recent), 0, recent)
        return samples

    def replay(
        self, start: int, stop: int, delay: int, good: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and the error of the present or the last good weights, held still."""
        recursion = Recursion(self.taps, self.dtype, self.recursion.branches)
        recursion.restore(self.recursion.snapshot())
        recursion.configure(frozen=True)
        if good:
            self._take_good(recursion)
        recursion.set_history(self.recall(REFERENCE, start - delay - self.taps, start - delay))
        u, d = (
            self.recall(REFERENCE, start - delay, stop - delay),
            self.recall(DESIRED, start, stop),
        )
        return recursion.run(u, d)[:2]

    def preview(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The outputs of samples whose reference has not all come. Nothing is learnt from them."""
        estimate, error = self.replay(start, stop, self.delay)
        if self.record["bypass"] or not np.isfinite(error).all():
            estimate, error = np.zeros_like(estimate), self.recall(DESIRED, start, stop)
        error[
            np.isnan(self.memory.ring[DESIRED, np.arange(start, stop) % self.memory.ring.shape[1]])
        ] = 0
        return estimate, error

    def channel(self, sample_rate: float | None) -> Channel:
        h, g, dc = self.recursion.weights()
        if self.dtype.kind == "f":
            h, g = h + g, np.zeros_like(g)
        if len(h) == 1:
            return Channel(h[0], g[0], dc, self.delay, sample_rate)
        scale, overlap = (
            float(self.recursion.variables[f"branch_{x}"]) for x in ("scale", "overlap")
        )
        h3, g3 = (w[1].astype(np.result_type(w, float)) * scale for w in (h, g))
        linear = ((w[0] - overlap * w3).astype(self.dtype) for w, w3 in ((h, h3), (g, g3)))
        return Channel(next(linear), next(linear), dc, self.delay, sample_rate, h3, g3)

    def set_weights(self, h: np.ndarray, g: np.ndarray, dc: complex) -> None:
        empty = [np.zeros(self.taps)] * (self.recursion.branches - 1)
        self.recursion.set_weights(np.array([h, *empty]), np.array([g, *empty]), dc)
        self.record["uncertainty"], self.record["has_good"] = np.inf, False
        self.forget_history()

    def _take_good(self, recursion: Recursion) -> None:
        recursion.state.weights[:] = self._saved[GOOD]
        recursion.variables["dc"] = self.record["good_dc"]

    def tap_energy(self, good: bool = False) -> np.ndarray:
        """The power that each linear tap passes, for unit input. Only at the end of a frame."""
        taps = self.recursion.unpack(self._saved[GOOD] if good else self.recursion.state.weights)
        return (taps[0].astype(float) ** 2).sum(axis=1).mean(axis=0)

    def move_window(self, delay: int) -> None:
        """Change the delay. Each weight stays with its lag, or is lost if that leaves the taps."""
        shift, weights = delay - self.delay, self.recursion.state.weights
        source = np.arange(self.taps) + shift
        inside = (source >= 0) & (source < self.taps)
        for packed in weights, *self._saved:
            self.recursion.pack(
                self.recursion.unpack(packed)[..., source % self.taps] * inside, packed
            )
        self.set_delay(delay)

    def follow_slip(self, delay: int) -> None:
        """Change the delay, and go back to the last good weights tap for tap."""
        self._take_good(self.recursion)
        self.set_delay(delay)
        self.forget_history()

    def set_delay(self, delay: int) -> None:
        self.record["delay"] = delay
        stop = self.position - delay
        self.recursion.set_history(self.recall(REFERENCE, stop - self.taps, stop))

    def forget_history(self) -> None:
        """The weights were replaced, so what was measured of the old ones no longer holds."""
        self._saved[ANCHOR] = self.recursion.state.weights
        self._saved[[MOVE, VELOCITY]] = 0
        self.record["error_power"] = self.record["echo_power"] = self.record["overlap"] = 0

    def snapshot(self) -> Snapshot:
        received = int(self.record["received"])
        return record_to_dict(self.record) | {
            "recursion": self.recursion.snapshot(),
            "ring": np.roll(self.memory.ring, -received, axis=1)[:, -max(received, 1) :],
            "frame": self.memory.frame.copy(),
            "saved": np.array([self.recursion.unpack(row) for row in self._saved]),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        dict_to_record(snapshot, self.record)
        position, emitted, received, filled = (
            int(self.record[name]) for name in ("position", "emitted", "received", "filled")
        )
        # Compiled code does not check its indices.
        if not (
            0 <= position <= emitted <= received < position + self.memory.ring.shape[1]
            and 0 <= filled < self.memory.frame.shape[1]
        ):
            raise ValueError("the positions are inconsistent")
        self.recursion.restore(snapshot["recursion"])
        ring = self.memory.ring
        recent = snapshot["ring"][:, -ring.shape[1] :]
        ring[:, np.arange(received - recent.shape[1], received) % ring.shape[1]] = recent
        self.memory.frame[:] = snapshot["frame"]
        for row, taps in zip(self._saved, snapshot["saved"], strict=True):
            self.recursion.pack(taps, row)
