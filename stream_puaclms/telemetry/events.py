"""Events, with a limit on how often one kind is passed on."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from .schema import Message

PER_SECOND = 10


class Events:
    """Call it to report an event.

    Repeats over the limit are counted in the next one of their kind.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.listeners: list[Callable[[Message], None]] = []
        self.sample = 0
        self._clock, self._second = clock, 0
        self._passed: Counter[str] = Counter()
        self._suppressed: Counter[str] = Counter()

    def __call__(self, kind: str, message: str, **details: Any) -> None:
        if (second := int(self._clock())) != self._second:
            self._second = second
            self._passed.clear()
        self._passed[kind] += 1
        if self._passed[kind] > PER_SECOND and kind not in ("budget", "control"):
            self._suppressed[kind] += 1
            return
        if suppressed := self._suppressed.pop(kind, 0):
            message, details = (
                f"{message} (and {suppressed} more like it)",
                details | {"suppressed": suppressed},
            )
        for listener in self.listeners:
            listener({"sample": self.sample, "kind": kind, "message": message, **details})
