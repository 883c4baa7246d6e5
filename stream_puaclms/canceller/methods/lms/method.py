"""The Python half of `lms`."""

from typing import Any

import numpy as np

from ...._settings import Resolved
from ....core.recursion import Recursion, Snapshot
from ....core.schedule import STRETCH
from ...common.records import Report, load_record, save_record
from ...model.weights import Weights
from ..interface import Method, Past
from . import dc as dc_tracker
from . import duty, step
from .compiled import Memory

_ROLLBACKS_IN_TURN = 4


class Lms(Method):
    name = "lms"
    stretch = STRETCH

    def __init__(self, settings: Resolved, dtype: np.dtype, branches: int) -> None:
        self._shape = settings.references, branches, settings.taps
        self._taps = settings.references * settings.taps  # of all the references
        recursion = Recursion(settings.taps, dtype, settings.references * branches)
        self._recursion = recursion
        self._variables, self._packed = recursion.variables, recursion.state.weights
        self._control = step.allocate(recursion.state)
        self._dc = dc_tracker.allocate(settings.guard, settings.dc_tap and settings.step_control)
        self._duty = duty.allocate()
        self.memory = Memory(recursion.state, self._control, self._dc, self._duty)
        self._schedule = recursion.schedule = settings.schedule

    @staticmethod
    def frame_size_for(taps: int) -> int:
        return 256 if taps <= 48 else 512 if taps <= 96 else 1024

    @staticmethod
    def smaller_updates(taps: int) -> list[int]:
        # Below a register's worth of taps, a subset saves nothing.
        return [-(-taps // subsets) for subsets in (2, 4, 8, 16, 32) if taps >= 16 * subsets]

    def configure(self, settings: Resolved, update_taps: int) -> None:
        if settings.schedule != self._schedule:  # else a switch in `diverged` stands
            self._schedule = self._recursion.schedule = settings.schedule
        self._recursion.configure(
            update_taps=update_taps,
            mu=settings.mu,
            seed=settings.seed,
            leakage=settings.leakage,
            normalized=not settings.plain,
            dc_tap=settings.dc_tap,
            caution=self._variables["caution"] * settings.step_control,
        )
        self._control.record["on"] = settings.step_control
        self._dc["follows"] = settings.dc_tap and settings.step_control and not settings.memory
        self._memory = settings.memory
        self._control.record["memory"] = self._memory or 0
        self._recursion.configure(dc_energy=self._variables["dc_energy"] * self._dc["follows"][0])
        self._dc["listening"] &= settings.guard
        self._duty["on"] = settings.may_rest
        self._duty["rests"] &= settings.may_rest

    def status(self) -> dict[str, Any]:
        v = self._variables
        return {
            "step": float(self._control.record["step"][0] if v["normalized"] else v["mu"]),
            "misadjustment": float(self._control.record["step"][0]) / 2,
            "schedule": self._recursion.schedule,
            "duty": float(self._duty["share"][0]) if self._duty["on"][0] else 1.0,
        }

    def new_copy(self) -> np.ndarray:
        return np.zeros(self._packed.size + 2, self._packed.dtype)

    def weights(self, copy: np.ndarray | None = None) -> Weights:
        if copy is None:
            h, g, dc = self._recursion.weights()
        else:
            h, g = self._recursion.augmented(copy[:-2].reshape(self._packed.shape))
            dc = complex(*copy[-2:])
        h, g = h.reshape(self._shape), g.reshape(self._shape)
        return Weights(h, g, dc) if np.iscomplexobj(h) else Weights(h + g, np.zeros_like(g), dc)

    def set_weights(self, weights: Weights, copy: np.ndarray | None = None) -> None:
        if copy is not None:
            self._recursion.pack_augmented(*weights[:2], copy[:-2].reshape(self._packed.shape))
            copy[-2:] = weights.dc.real, weights.dc.imag
            return
        self._recursion.set_weights(*weights[:3])
        self._control.moves[:] = 0
        self._control.moves[step.ANCHOR] = self._packed.ravel()
        self._dc["count"], self._dc["sum"], self._dc["squares"] = 0, 0, 0

    def move_window(self, shifts: np.ndarray, past: Past) -> None:
        self._recursion.set_history(past(self._recursion.taps))

    def channel_changed(self, misalignment: float) -> None:
        m = self._control.record[0]
        m["variance"] = step.HEADROOM * misalignment / self._taps
        m["rise"] = m["correlation"] = m["cosine"] = m["since_anchor"] = m["alarm"] = 0
        self._duty["rests"] = False
        self._recursion.configure(noise=0, caution=m["on"] / max(m["variance"], 1e-30))

    def settled(self, misalignment: float, alarm: float, loudest: float) -> None:
        m = self._control.record[0]
        m["variance"] = min(
            m["variance"] * np.exp(m["rise"] * (not m["alarm"])),
            misalignment / self._taps,
        )
        m["rise"], m["alarm"], m["loudest"] = 0, alarm, loudest
        if self._memory:  # no mode can then be faster than the memory
            m["headroom"] = 1 / self._memory
            m["variance"] = 1e-30
        self._recursion.configure(caution=1 / max(m["variance"], 1e-30))

    def diverged(self, times: int, report: Report) -> None:
        """On periodic input the sequential schedule can diverge at any step."""
        v = self._variables
        in_turn = self._recursion.schedule == "sequential" and v["update_taps"] < v["taps"]
        if times >= _ROLLBACKS_IN_TURN and in_turn:
            self._recursion.schedule = "stochastic"
            report("schedule", "the sequential schedule keeps diverging; switched to stochastic")

    def save(self) -> Snapshot:
        moves = self._control.moves.reshape(-1, *self._packed.shape)
        return {
            "schedule": self._schedule,
            "recursion": self._recursion.snapshot(),
            "control": save_record(self._control.record),
            "moves": np.array([self._recursion.unpack(move) for move in moves]),
            "offset": save_record(self._dc),
            "duty": save_record(self._duty),
        }

    def load(self, saved: Snapshot) -> None:
        if "recursion" in saved:
            self._recursion.restore(saved["recursion"])
        if saved.get("schedule") != self._schedule:
            self._recursion.schedule = self._schedule
        for row, move in zip(self._control.moves, saved.get("moves", ()), strict=False):
            self._recursion.pack(move, row.reshape(self._packed.shape))
        load_record(self._control.record, saved.get("control", {}) | {"memory": self._memory or 0})
        load_record(self._dc, saved.get("offset", {"listening": False}))
        load_record(self._duty, saved.get("duty", {}))


class LeastSquares(Lms):
    """The same recursion, which takes the solver's weights when they win their trial."""

    name, takes_fits = "least-squares", True
