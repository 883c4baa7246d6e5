"""What the canceller has to tell: kept for the program, or else logged if it suggests a mistake."""

import logging
from collections import deque
from collections.abc import Iterable
from typing import Any

KEPT = 256

Event = dict[str, Any]

_log = logging.getLogger("stream_puaclms")


class EventLog:
    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.unread = deque(events, KEPT)
        self.is_read = False  # by the program, which then needs no warnings
        self._logged: set[str] = set()  # kinds

    def take(self) -> list[Event]:
        self.is_read = True
        return [self.unread.popleft() for _ in range(len(self.unread))]

    def log_mistakes(self) -> None:
        """The first event of each kind that suggests one."""
        if self.is_read:
            return
        for event in self.unread:
            doubtful = event["kind"] in ("unrelated", "late") or event.get("lag", 0) < 0
            if doubtful and event["kind"] not in self._logged:
                self._logged.add(event["kind"])
                _log.warning("%s", event["message"])
