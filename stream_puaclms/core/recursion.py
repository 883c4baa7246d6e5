"""The kernel's state as a Python object: running it, reading it, writing it and copying it."""

import operator
from typing import Any

import numpy as np

from . import kernel
from .jit import specialise
from .schedule import STRETCH
from .simd import BLOCK
from .state import allocate

Snapshot = dict[str, Any]  # plain numbers, text and arrays, the same on every processor


class Recursion:
    """Checks nothing: its callers do. `variables` may be changed after `settle`."""

    def __init__(self, taps: int, dtype: np.dtype, branches: int = 1) -> None:
        self.taps, self.dtype, self.branches = taps, dtype, branches
        self.state = allocate(taps, dtype, branches)
        self.variables = self.state.variables[0]
        self._nothing = np.empty(0, dtype)
        self._process = specialise(kernel.process, self.state, *[self._nothing] * 4, False)

    def run(self, reference: np.ndarray, desired: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The estimate, the error and the kernel's status, for aligned arrays of `dtype`."""
        reference, desired = np.ascontiguousarray(reference), np.ascontiguousarray(desired)
        estimate, error = np.empty_like(desired), np.empty_like(desired)
        return (
            estimate,
            error,
            self._process(self.state, reference, desired, estimate, error, False),
        )

    def settle(self) -> None:
        """Bring the weights up to the last sample."""
        self._process(self.state, *[self._nothing] * 4, True)

    def configure(self, **variables: Any) -> None:
        """Change variables from the next sample on."""
        if any(self.variables[name] != value for name, value in variables.items()):
            self.settle()
            for name, value in variables.items():
                self.variables[name] = value

    @property
    def schedule(self) -> str:
        named = (name for name in ("periodic", "stochastic") if self.variables[name])
        return next(named, "sequential")

    @schedule.setter
    def schedule(self, name: str) -> None:
        self.configure(stochastic=name == "stochastic", periodic=name == "periodic")

    def unpack(self, weights: np.ndarray) -> np.ndarray:
        """From the kernel's layout to [branch, plane, row, tap], newest tap first."""
        rows = weights.shape[2]
        flat = weights.transpose(0, 2, 3, 1, 4).reshape(self.branches, rows, rows, -1)
        return flat[..., ::-1][..., : self.taps].copy()

    def pack(self, taps: np.ndarray, weights: np.ndarray) -> None:
        """The inverse of `unpack`, into `weights`."""
        branches, registers, rows, _, lanes = weights.shape
        flat = np.zeros((branches, rows, rows, registers * lanes))
        flat[..., -self.taps :] = taps[..., ::-1]
        weights[:] = flat.reshape(branches, rows, rows, registers, lanes).transpose(0, 3, 1, 2, 4)

    def weights(self) -> tuple[np.ndarray, np.ndarray, complex]:
        """h and g as [branch, tap], and the DC tap, up to the last sample."""
        state = self.state
        if self.variables["pending"]:  # settle a copy: looking must not move the block boundaries
            state = state._replace(
                **{
                    name: getattr(state, name).copy()
                    for name in ("variables", "weights", "line", "wanted")
                }
            )
            self._process(state, *[self._nothing] * 4, True)
        return *self.augmented(state.weights), complex(*state.variables[0]["dc"])

    def augmented(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the kernel's layout to h and g."""
        w = self.unpack(weights).astype(float)  # so that the way back loses nothing
        if self.dtype.kind == "f":
            return w[:, 0, 0] / 2, w[:, 0, 0] / 2
        p, q = (w[:, plane, 0] + 1j * w[:, plane, 1] for plane in (0, 1))
        return (p - 1j * q) / 2, (p + 1j * q) / 2

    def pack_augmented(self, h: np.ndarray, g: np.ndarray, weights: np.ndarray) -> None:
        """The inverse of `augmented`, into `weights`."""
        p, q, rows = h + g, 1j * (h - g), weights.shape[2]
        w = np.array([[p.real, p.imag], [q.real, q.imag]]).reshape(2, 2, self.branches, self.taps)
        self.pack(w[:rows, :rows].transpose(2, 0, 1, 3), weights)

    def set_weights(self, h: np.ndarray, g: np.ndarray, dc: complex) -> None:
        self.settle()
        self.pack_augmented(h, g, self.state.weights)
        self.variables["dc"] = dc.real, dc.imag
        if not np.isfinite(self.variables["noise"]):
            self.variables["noise"] = 0

    def set_history(self, regressors: np.ndarray) -> None:
        """Replace the delay line with [branch, time]: `taps` samples, oldest first."""
        self.settle()
        span, rows = self.variables["span"], self.state.wanted.shape[0]
        planes = [part for x in np.atleast_2d(regressors) for part in (x.real, x.imag)[:rows]]
        self.state.line[:, :span] = 0
        self.state.line[:, span - self.taps : span] = planes

    def snapshot(self) -> Snapshot:
        span, pending = self.variables["span"], self.variables["pending"]
        return record_to_dict(self.variables) | {
            "weights": self.unpack(self.state.weights),
            "line": self.state.line[:, : span + pending].copy(),
            "wanted": self.state.wanted[:, :pending].copy(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        taps, span, position, pending, update_taps = (
            operator.index(snapshot[name])
            for name in ("taps", "span", "position", "pending", "update_taps")
        )
        fits = taps == self.taps and span == self.variables["span"] and position >= 0
        if snapshot.get("periodic"):
            fits &= position % STRETCH + pending < STRETCH
        # Compiled code does not check its indices.
        if not (fits and 0 <= pending < BLOCK and 1 <= update_taps <= taps):
            raise ValueError("the sizes are inconsistent")
        later = {"dc_energy": 0.0, "periodic": False, "adapted": 0}  # than the first format
        dict_to_record(later | snapshot, self.variables)
        self.pack(snapshot["weights"], self.state.weights)
        self.state.line[:, : span + pending] = snapshot["line"]
        self.state.wanted[:, :pending] = snapshot["wanted"]

    def __getstate__(self) -> Any:
        return (self.taps, self.dtype, self.branches), self.snapshot()

    def __setstate__(self, pickled: Any) -> None:
        Recursion.__init__(self, *pickled[0])
        self.restore(pickled[1])


def record_to_dict(record: Any) -> Snapshot:
    return {name: record[name].tolist() for name in record.dtype.names}


def dict_to_record(snapshot: Snapshot, record: Any) -> None:
    for name in record.dtype.names:
        record[name] = snapshot[name]
