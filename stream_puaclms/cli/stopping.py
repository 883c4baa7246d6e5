"""Ctrl-C, SIGTERM and Windows' Ctrl-Break are requests to stop, with status 0."""

import signal
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from .._threads import finishes, in_background
from .display import say

Result = TypeVar("Result")

_ONCE = "this happens once for each kind of filter, such as short or long, real or I/Q"
_EVERY_TIME = "to keep the result, set NUMBA_CACHE_DIR to a folder that can be written"
_UNKNOWN_NUMBA = "the result cannot be kept with this version of numba; install an earlier one"


def on_stop(action: Callable[[], None]) -> None:
    for name in "SIGINT", "SIGTERM", "SIGBREAK":
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: action())


def leave() -> NoReturn:
    raise SystemExit(0)


def compiling(build: Callable[[], Result]) -> Result:
    """Wait for a call that may compile. The compiler ignores signals, so it gets its own thread."""
    from numba.core import event

    with event.install_recorder("numba:compile") as compilations:
        future = in_background(build)
        while not finishes(future, 0.1) and not compilations.buffer:
            pass
        if compilations.buffer:
            _, first = compilations.buffer[0]
            say(f"compiling the filter for this processor; {_how_often(first.data['dispatcher'])}")
        while not finishes(future, 0.1):
            pass
    return future.result()


def _how_often(dispatcher: Any) -> str:
    from ..core.jit import CACHES

    if not CACHES:
        return _UNKNOWN_NUMBA
    return _ONCE if dispatcher.stats.cache_path else _EVERY_TIME
