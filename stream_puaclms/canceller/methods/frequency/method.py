"""The Python half of `frequency`."""

from typing import Any

import numpy as np

from ...._settings import Resolved
from ....core.recursion import Snapshot
from ....core.state import aligned_zeros
from ...common.records import load_record, record, save_record
from ...model.weights import Weights
from ..interface import Method, Past
from . import dc as dc_tracker
from . import kalman, partitions, tracking
from .compiled import Memory

FRAME, LONGEST_BLOCK = 1024, 2048  # samples
PARTITIONS = 32  # for audio: blocks of 4 ms for an echo of 128 ms


class Frequency(Method):
    name = "frequency"
    takes_fits = True
    white = 0.0  # ε of the update; a band that speech leaves empty now may be full next

    def __init__(self, settings: Resolved, dtype: np.dtype, branches: int) -> None:
        self._taps, self._size = settings.taps, self.block_size(settings.taps)
        self.stretch, self._shape = self._size, (settings.references, branches, settings.taps)
        branches *= settings.references
        self._fir = fir = partitions.allocate(self._taps, self._size, branches, dtype)
        self._kalman = kalman.allocate(fir)
        self._record = record(
            taps=self._taps,
            subset=0,  # segments that a block updates
            stochastic=False,
            periodic=False,  # then `subset` is the average: a block updates all segments or none
            seed=np.uint64(0),
            updates=0,
            usable=0,  # samples of the present block that may be learnt from
            new_weights=True,
            has_jumped=False,  # the tracker's anchor is stated relative to the weights
            new_past=True,
        )
        self.memory = Memory(
            self._record,
            fir,
            self._kalman,
            tracking.allocate(fir),
            dc_tracker.allocate(),
            aligned_zeros(fir.tail.shape, fir.tail.dtype),
            np.zeros((branches, (len(fir.inputs) + 2) * self._size), dtype),
            np.zeros(1, np.int64),
        )
        self._tracking = self.memory.tracking.record
        self.configure(settings, settings.update_taps)

    @staticmethod
    def block_size(taps: int) -> int:
        """Speech changes within milliseconds, so its blocks are short."""
        return _power_of_two(taps / PARTITIONS)

    @staticmethod
    def frame_size_for(taps: int) -> int:
        """The same for either block size, so that a new sample rate can change that."""
        return max(FRAME, WidebandFrequency.block_size(taps))

    @classmethod
    def smaller_updates(cls, taps: int) -> list[int]:
        size = cls.block_size(taps)
        count = -(-taps // size)
        return [-(-count // subsets) * size for subsets in (2, 4, 8, 16, 32) if subsets <= count]

    def configure(self, settings: Resolved, update_taps: int) -> None:
        self._configured = settings, update_taps
        m, updated = self._record, -(-update_taps // self._size)
        m["taps"], m["subset"] = self._taps, updated * len(self._fir.head)
        m["stochastic"], m["seed"] = settings.schedule == "stochastic", settings.seed
        m["periodic"] = settings.schedule == "periodic"
        if settings.frozen:  # at once, and not after the present block
            m["usable"], self.memory.errors[:] = 0, 0
        self._kalman.record["mu"] = settings.mu
        # Half as many samples as taps, for each subset, make a move that can be told from chance.
        subsets = -(-len(self._fir.inputs) // updated)
        frame = self.frame_size_for(self._taps)
        interval = -(-self._taps * subsets // (2 * frame)) * frame
        self._tracking["interval"] = interval
        self._tracking["updates"] = interval / self._size / subsets
        self._tracking["memory"], self._tracking["white"] = settings.memory or 0, self.white
        self.memory.dc_tracker["on"] = settings.dc_tap
        self.memory.dc_tracker["largest_gain"] = self._size / (settings.memory or self._size)

    def status(self) -> dict[str, Any]:
        step = float(self._tracking["step"][0])
        return {"step": step, "misadjustment": step / 2, "schedule": self._configured[0].schedule}

    def new_copy(self) -> np.ndarray:
        return np.zeros(self._fir.weights.size + 2, self._fir.weights.dtype)

    def _views(self, copy: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The taps as [h or g, part, branch, partition, tap], and the DC tap's parts."""
        fir, (count, branches, sides) = self._fir, self._fir.inputs.shape[:3]
        packed, dc = (fir.weights, fir.record["dc"][0]) if copy is None else (copy[:-2], copy[-2:])
        return packed.reshape(count, branches, sides, sides, -1).transpose(2, 3, 1, 0, 4), dc

    def weights(self, copy: np.ndarray | None = None) -> Weights:
        parts, dc = self._views(copy)
        parts = parts.reshape(*parts.shape[:2], *self._shape[:2], -1)
        parts = parts[..., : self._taps].astype(float)
        if len(parts) == 1:
            return Weights(parts[0, 0], np.zeros_like(parts[0, 0]), complex(*dc))
        h, g = parts[:, 0] + 1j * parts[:, 1]
        return Weights(h, g, complex(*dc))

    def set_weights(self, weights: Weights, copy: np.ndarray | None = None) -> None:
        (parts, dc), (h, g) = self._views(copy), weights[:2]
        values = [[h.real, h.imag], [g.real, g.imag]] if len(parts) > 1 else [[(h + g).real]]
        padding = [(0, 0)] * 4 + [(0, -self._taps % self._size)]
        parts[:] = np.pad(values, padding).reshape(parts.shape)
        dc[:] = weights.dc.real, weights.dc.imag
        if copy is None:  # the block's errors so far were those of other weights
            self._record["new_weights"], self._record["usable"] = True, 0
            self.memory.errors[:] = 0
            # The jump is no move of the filter's own, so the anchor goes with it. Were the test of
            # its moves to begin anew, frequent fits would keep it from ever lowering the step.
            if not self._record["has_jumped"][0]:
                self.memory.tracking.anchor[:] -= self._fir.responses
            self._record["has_jumped"] = True

    def move_window(self, shifts: np.ndarray, past: Past) -> None:
        self.memory.past[:] = past(self.memory.past.shape[1])
        self._record["new_past"], self._tracking["anchored"] = True, False
        count = len(self._fir.inputs)
        for r in np.flatnonzero(shifts):
            variance = self._kalman.variance.reshape(count, shifts.size, -1)[:, r]
            source = np.arange(count) + shifts[r] / self._size
            below, above = (f(source).astype(int).clip(0, count - 1) for f in (np.floor, np.ceil))
            variance[:] = np.maximum(variance[below], variance[above])
            # What is left of the error may well lie in the taps that have come into the window.
            entered, planes = (source < 0) | (source > count - 1), len(self._fir.head) / shifts.size
            variance[entered] += self._tracking["unexplained"][0] / entered.sum() / planes

    def channel_changed(self, misalignment: float) -> None:
        self._tracking["restart"] = misalignment or np.inf

    def _arrays(self) -> dict[str, np.ndarray]:
        fir, kalman, tracking = self._fir, self._kalman, self.memory.tracking
        return {
            "weights": fir.weights,
            "inputs": fir.inputs,
            "block": fir.block,
            "padded": fir.padded,
            "past": self.memory.past,
            "errors": self.memory.errors,
            "variance": kalman.variance,
            "drift": kalman.drift,
            "noise": kalman.noise,
            "anchor": tracking.anchor,
            "course": tracking.course,
            "cosines": tracking.cosines,
        }

    def _records(self) -> dict[str, np.ndarray]:
        return {
            "blocks": self._record,
            "filter": self._fir.record,
            "kalman": self._kalman.record,
            "tracking": self._tracking,
            "offset": self.memory.dc_tracker,
        }

    def save(self) -> Snapshot:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        records = {name: save_record(each) for name, each in self._records().items()}
        return arrays | records

    def load(self, saved: Snapshot) -> None:
        """After another method or block size, the misalignment is measured afresh."""
        arrays = self._arrays()
        if any(np.shape(saved.get(name, ())) != array.shape for name, array in arrays.items()):
            self.channel_changed(np.inf)
            return
        for name, array in arrays.items():
            array[:] = saved[name]
        self._record["has_jumped"] = False  # unless it is saved
        for name, each in self._records().items():
            load_record(each, saved.get(name, {}))
        self._fir.record["newest"] %= len(self._fir.inputs)  # compiled code does not check it
        self._record["new_weights"] = True
        self.configure(*self._configured)


class WidebandFrequency(Frequency):
    """For radio rates, where speed matters more than following a signal's syllables."""

    white = 0.5

    @staticmethod
    def block_size(taps: int) -> int:
        """The direct part's cost grows with B, and the partitions' with N / B."""
        return _power_of_two(min(16 * taps**0.5, taps / 2))


def _power_of_two(size: float) -> int:
    return int(np.clip(2 ** np.round(np.log2(size)), partitions.GROUP, LONGEST_BLOCK))
