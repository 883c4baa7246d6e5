"""What the stages share: their kind of memory, and the reasons for waking Python.

A stage keeps its numbers in a *record*, a NumPy structured array of one element, which compiled
code and Python both read. Every field has a default, so a saved record may lack some.
"""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import get_annotations
from typing import Any

import numpy as np

from ...core.recursion import Snapshot

Report = Callable[..., None]  # (kind, message, **details)

NEVER = 2**62  # a position in the stream
_ABSURD = 1e200

# What a stage can tell the others at the end of a frame.
(
    DUE,  # a stage asked to be woken at this position
    ONSET,  # a signal is suddenly far stronger
    LOCKED,  # the filter has begun to cancel
    MASKED,  # it cancels as much as before, but of a much stronger signal
    COLLAPSED,  # it cancels much less
    LOUD,  # its error is louder than its input
    CHANGED,  # the method finds that a channel which was steady has changed
    SURGE,  # the error has leapt, through a change or a wanted signal
    OVERFLOWED,
) = (1 << bit for bit in range(9))


def record(**defaults: Any) -> np.ndarray:
    kinds = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in defaults.items()]
    return np.array([tuple(defaults.values())], np.dtype(kinds, align=True))


def save_record(source: np.ndarray) -> Snapshot:
    return {name: source[name][0].tolist() for name in source.dtype.names or ()}


def load_record(target: np.ndarray, saved: Snapshot) -> None:
    """A field keeps its default if the saved value is missing, NaN or absurd."""
    for name in saved.keys() & set(target.dtype.names or ()):
        size = abs(np.asarray(saved[name], float))
        if ((size < _ABSURD) | (size == np.inf)).all():
            target[name][0] = saved[name]


def save_progress(stage: object) -> Snapshot:
    """What a stage's Python half remembers: the attributes that its class declares."""
    return {name: getattr(stage, name) for name in get_annotations(type(stage))}


def load_progress(stage: object, saved: Snapshot) -> None:
    """What is missing gets the class's default."""
    for name, kind in get_annotations(type(stage)).items():
        setattr(stage, name, kind(saved.get(name, getattr(type(stage), name))))


@dataclass
class Timer:
    """Intervals that double, so that watching a steady stream costs almost nothing."""

    first: int
    longest: int
    interval: int = 0
    due: int = 0

    def restart(self, position: int) -> None:
        self.interval, self.due = self.first, position + self.first

    def wait(self, position: int, factor: float = 2) -> None:
        self.interval = max(self.first, min(int(factor * self.interval), self.longest))
        self.due = position + self.interval

    def save(self) -> Snapshot:
        return {"interval": self.interval, "due": self.due}

    def load(self, saved: Snapshot) -> None:
        self.interval, self.due = (
            min(max(int(saved.get(name, 0)), 0), NEVER) for name in ("interval", "due")
        )
