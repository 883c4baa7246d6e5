"""What the stages share: their kind of memory, and the reasons for waking Python.

A stage keeps its numbers in a *record*, a NumPy structured array of one element, which compiled
code and Python both read. Every field has a default, so a saved record may lack some.
What each reference needs is a record with an element for each.
"""

from collections.abc import Callable
from inspect import get_annotations
from typing import Any, get_args, get_origin

import numpy as np

from ...core.recursion import Snapshot

Report = Callable[..., None]  # (kind, message, **details)

NEVER = 2**62  # a position in the stream
_ABSURD = 1e200

# News: what a stage can tell the slow path.
(
    DUE,  # the scheduler asked to be woken at this position
    ONSET,  # a signal is suddenly far stronger
    LOCKED,  # the filter has begun to cancel
    MASKED,  # it cancels as much as before, but of a much stronger signal
    COLLAPSED,  # it cancels much less
    LOUD,  # its error is louder than its input
    CHANGED,  # the method finds that a channel which was steady has changed
    SURGE,  # the error has leapt, through a change or a wanted signal
    OVERFLOWED,
    CRAMPED,  # a clock offset has walked the delay near an end of its range
    REPLACED,  # the guard or the user has replaced the weights
    MOVED,  # the delay or the offsets are others
    LOUDER,  # nothing is cancelled, and the desired signal has grown
    GAP,  # time has passed that the streams do not show
) = (1 << bit for bit in range(14))


def record(**defaults: Any) -> np.ndarray:
    kinds = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in defaults.items()]
    return np.array([tuple(defaults.values())], np.dtype(kinds, align=True))


def save_record(source: np.ndarray) -> Snapshot:
    elements = source[0] if len(source) == 1 else source
    return {name: elements[name].tolist() for name in source.dtype.names or ()}


def load_record(target: np.ndarray, saved: Snapshot) -> None:
    """A field keeps its default if the saved value is missing, NaN or absurd."""
    for name in saved.keys() & set(target.dtype.names or ()):
        size = abs(np.asarray(saved[name], float))
        if ((size < _ABSURD) | (size == np.inf)).all():
            target[name][:] = saved[name]


def as_plain(value: Any) -> Any:
    """A named tuple as it is saved: maps of numbers, text and arrays."""
    if hasattr(value, "_asdict"):
        return {name: as_plain(each) for name, each in value._asdict().items()}
    return [value.real, value.imag] if isinstance(value, complex) else value


def from_plain(kind: Any, saved: Any) -> Any:
    """The inverse. A field that is missing gets its default, and one of a wrong kind raises."""
    if get_origin(kind) is tuple:  # of whole numbers
        return tuple(map(int, np.ravel(saved)))
    if options := get_args(kind):  # X | None
        return None if saved is None else from_plain(options[0], saved)
    if hasattr(kind, "_fields"):
        kinds = get_annotations(kind)
        return kind(**{x: from_plain(kinds[x], saved[x]) for x in kinds if x in saved})
    if kind is np.ndarray:
        return saved.view()
    return complex(*saved) if kind is complex and isinstance(saved, list) else kind(saved)
