"""Ctrl-C and SIGTERM are requests to stop, with status 0."""

import signal
from collections.abc import Callable
from typing import NoReturn, TypeVar

from .._threads import finishes, in_background
from .display import say

Result = TypeVar("Result")


def on_stop(action: Callable[[], None]) -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: action())


def leave() -> NoReturn:
    raise SystemExit(0)


def compiling(build: Callable[[], Result]) -> Result:
    """Wait for a call that may compile. The compiler ignores signals, so it gets its own thread."""
    future = in_background(build)
    if not finishes(future, 3):
        say("compiling the filter for this processor; this happens once")
    while not finishes(future, 0.1):
        pass
    return future.result()
