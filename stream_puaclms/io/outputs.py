"""Delivering the estimate and the error, with the desired stream's offsets and tags."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from .base import Sink, Tag

ESTIMATE, ERROR = range(2)
MAX_HELD_TAGS = 65_536


class Outputs:
    """`keep_waiting` is called while a sink is busy. If it says no, the samples count as unsent."""

    def __init__(self, sinks: dict[int, Sink], keep_waiting: Callable[[], bool]) -> None:
        self.sinks, self._keep_waiting = sinks, keep_waiting
        self.offset = 0  # of the next output sample
        self._unsent = dict.fromkeys(sinks, 0)
        self._total = self._longest = 0
        self.waiting_for: str | None = None
        self._tags: deque[Tag] = deque(maxlen=MAX_HELD_TAGS)  # a negative delay holds samples back
        self._retunes: deque[tuple[int, float]] = deque(maxlen=MAX_HELD_TAGS)

    @property
    def losses(self) -> dict[str, int]:
        """Every output sample that may not have been read is in one of these counts."""
        return {
            "unsent": sum(self._unsent.values()),
            "unconfirmed": sum(sink.unconfirmed for sink in self.sinks.values()),
        }

    def attend(self) -> None:
        for sink in self.sinks.values():
            sink.attend()

    def expect(self, tags: Sequence[Tag], offset: int, count: int) -> None:
        """Tags that stray from their message's samples move to its nearest one."""
        moved = [Tag(min(max(at, offset), offset + count - 1), encoded) for at, encoded in tags]
        self._tags.extend(sorted(moved, key=lambda tag: tag.offset))

    def expect_retune(self, offset: int, frequency: float) -> None:
        self._retunes.append((offset, frequency))

    def write(self, signals: tuple[np.ndarray, np.ndarray]) -> None:
        while self._retunes and self._retunes[0][0] < self.offset + len(signals[0]):
            offset, frequency = self._retunes.popleft()
            if (before := offset - self.offset) > 0:
                self._deliver((signals[0][:before], signals[1][:before]))
                signals = signals[0][before:], signals[1][before:]
            for sink in self.sinks.values():
                sink.retune(frequency)
        self._deliver(signals)

    def _deliver(self, signals: tuple[np.ndarray, np.ndarray]) -> None:
        count, tags = len(signals[0]), []
        while self._tags and self._tags[0].offset < self.offset + count:
            tags.append(self._tags.popleft())
        offset = self.offset
        self.offset += count  # now, so that the last samples keep theirs if a write fails
        for which, sink in self.sinks.items():
            done = 0
            while done < count:
                taken = sink.write(signals[which][done:], offset + done, tags)
                done += taken
                if not taken and not self._wait(sink):
                    self._unsent[which] += count - done
                    break
        self._total, self._longest = self._total + count, max(self._longest, count)
        self.waiting_for = None

    def drain(self) -> None:
        for which, sink in self.sinks.items():
            while not sink.drain():
                if not self._wait(sink):
                    most = self._unsent[which] + sink.held(self._longest)
                    self._unsent[which] = min(most, self._total)
                    break
            if count := self._unsent[which]:
                sink.report(
                    "warning",
                    f"{sink.spec.name}: its reader was behind at the stop; "
                    f"up to {count:,} samples are lost",
                    count=count,
                )

    def _wait(self, sink: Sink) -> bool:
        self.waiting_for = sink.awaited
        return self._keep_waiting()
