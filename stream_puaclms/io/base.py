"""What every source and sink provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .spec import Spec

WAIT_SECONDS = 0.05  # the longest that any call blocks, so that the runner stays responsive
WAIT_MS = int(1000 * WAIT_SECONDS)
FILE_CHUNK = 16_384

Report = Callable[..., None]  # (kind, message, **details)


class Tag(NamedTuple):
    offset: int
    encoded: bytes  # key, value and source, as GNU Radio serialises them


class Chunk(NamedTuple):
    lanes: np.ndarray  # float32 [sample, lane]; a complex channel is two lanes
    offset: int | None = None  # the sender's count of the first sample
    tags: Sequence[Tag] = ()
    lost: int = 0  # samples known to be missing just before, where there is no offset
    frequency: float | None = None  # the centre of all these samples, where it can change


@dataclass
class Info:
    """What is known of a stream. Tags can fill in the rate and the frequency while it runs."""

    real: bool = False
    sample_rate: float | None = None
    inferred_rate: float | None = None  # from a file's name or times; any stated rate overrides it
    frequency: float | None = None
    message_size: int | None = None  # samples in the last message in; none that go out is longer
    references: int = 1
    channels: int = 1  # desired signals, and so the channels of an output

    @property
    def lanes(self) -> int:
        """Of an output."""
        return self.channels * (1 if self.real else 2)


class Source(ABC):
    """Making one checks it; `start` begins to take samples."""

    live = False  # samples come at their own pace
    endless = False  # it gives samples whenever it is asked, for ever
    tagged = False  # chunks have offsets
    lanes: int
    complex_channels = True  # whether the format itself pairs the lanes into I and Q
    names_iq = False  # whether, if it does not, the user can see that two channels are I and Q
    default_channels: Sequence[int] | None = None  # from 0
    length: int | None = None
    paths: Sequence[Path] = ()
    malformed = 0
    unplaced = 0  # samples known to be lost, but not where, so that no chunk shows the gap

    def __init__(self, spec: Spec, report: Report) -> None:
        self.spec, self.report, self.info = spec, report, Info()

    def start(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        """The next samples, or None if none come in time. Raises EOFError at the end."""

    def close(self) -> None:  # noqa: B027
        pass


class Sink(ABC):
    """Making one checks it and harms no file; `start` creates the output."""

    paths: Sequence[Path] = ()
    unconfirmed = 0  # samples that went out, but may not have been read

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        self.spec, self.info, self.report = spec, info, report

    @property
    def awaited(self) -> str:
        """What it waits for when it takes nothing."""
        return f"a reader of {self.spec.name}"

    def start(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def write(self, samples: np.ndarray, offset: int, tags: Sequence[Tag]) -> int:
        """Take as many of the samples as possible in time, and return how many.

        Several channels come as [sample, channel].
        """

    def retune(self, frequency: float) -> None:  # noqa: B027
        """The samples of the next writes have this centre frequency."""

    def attend(self) -> None:  # noqa: B027
        """Called often, whether or not samples flow."""

    def drain(self) -> bool:
        """No more will come. True once everything has been delivered; else ask again."""
        return True

    def held(self, longest: int) -> int:
        """When `drain` is given up: the most samples that it can still hold.

        No write took more than `longest`.
        """
        return 0

    def close(self) -> None:  # noqa: B027
        pass


def tags_within(tags: Sequence[Tag], offset: int, count: int) -> list[Tag]:
    return [tag for tag in tags if offset <= tag.offset < offset + count]


def as_lanes(samples: np.ndarray) -> np.ndarray:
    """Signals as [sample, lane]: one lane for each if they are real, else I and Q."""
    columns = samples[:, None] if samples.ndim == 1 else samples
    return np.ascontiguousarray(columns).view(np.float32)


def as_signals(lanes: np.ndarray, real: bool) -> np.ndarray:
    """The reverse: one signal, or [sample, signal]."""
    columns = lanes if real else lanes.view(np.complex64)
    return columns[:, 0] if columns.shape[1] == 1 else columns
