"""Several signals: a pipeline for each desired one, in step over one copy of the references."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._errors import InputError
from .._settings import Resolved
from ..core.jit import specialise
from ..core.recursion import Snapshot
from ..core.state import aligned_zeros
from .common.outputs import Outputs
from .common.records import Report
from .fast.history import store_references
from .pipeline import Pipeline, input_kept
from .sharing import share_offsets
from .slow.tasks.solver import longest_look

STEP = 8192  # samples. The channels meet at its multiples, so the chunking does not matter.
MOST_BYTES = 8 << 30

# Given a pipeline, its reference or nothing, its desired signal, and room for the estimate and the
# error, it returns how many samples it has put out.
Advance = Callable[..., int]


class Bank:
    """Its outputs are [time, channel], or one-dimensional if there is one desired signal."""

    def __init__(self, settings: Resolved, dtype: np.dtype, report: Report) -> None:
        self.dtype, self.references, self.channels = dtype, settings.references, settings.channels
        self.is_single = self.references == self.channels == 1
        kept = input_kept(settings, dtype)
        _check_memory(settings, dtype, kept)
        self._rings = aligned_zeros((self.references, kept + STEP * (not self.is_single)), dtype)
        self.pipelines = [
            Pipeline(settings, dtype, partial(report, desired=channel), self._rings, channel)
            for channel in range(self.channels)
        ]
        self.first, self._leader = self.pipelines[0], 0
        # A channel at a negative delay holds its output back, and those of the others must wait.
        self._waiting: dict[int, np.ndarray] = {}  # by channel: [estimate or error, time]
        self.held_back = 0  # samples that wait for a reference
        self.unusable = 0  # samples of all the signals so far
        # These are read at every call, and are far quicker than a record's fields.
        self._unusable = [each.screen["unusable"].view(np.int64).data for each in self.pipelines]
        self._nothing, strided = np.empty(0, dtype), np.empty((4, 4), dtype)[::2, ::2]
        if not self.is_single:
            self._store = specialise(store_references, self._rings, self.first.screen, strided, 0)

    @property
    def leader(self) -> Pipeline:
        """The channel whose offsets the others take."""
        return self.pipelines[self._leader]

    @property
    def is_used(self) -> bool:
        return self.first.is_used or any(each.is_used for each in self.pipelines[1:])

    def run(self, u: np.ndarray, d: np.ndarray, advance: Advance) -> Outputs:
        room = len(d) + self.held_back
        if not self.is_single:
            return self._run_in_steps(u, d, room, advance)
        u, d = u[:, 0] if u.ndim > 1 else u, d[:, 0] if d.ndim > 1 else d
        estimate, error = np.empty(room, self.dtype), np.empty(room, self.dtype)
        self.held_back = late = room - advance(self.first, u, d, estimate, error)
        self.unusable = self._unusable[0][0]
        return (estimate[:-late], error[:-late]) if late else (estimate, error)

    def _run_in_steps(self, u: np.ndarray, d: np.ndarray, room: int, advance: Advance) -> Outputs:
        u, d = u.reshape(len(u), self.references), d.reshape(len(d), self.channels)
        outputs, counts = self._room_for(room)
        while len(d):
            position = self.first.streams.received
            size = min(len(d), STEP - position % STEP)
            self._take_references(u[:size], position)
            for c, each in enumerate(self.pipelines):
                estimate, error = outputs[0, c, counts[c] :], outputs[1, c, counts[c] :]
                counts[c] += advance(each, self._nothing, d[:size, c], estimate, error)
            if (position + size) % STEP == 0 and self.channels > 1:
                self._leader = share_offsets(self.pipelines, self._leader)
            u, d = u[size:], d[size:]
        self.unusable = sum(each[0] for each in self._unusable)
        return self._joined(outputs, counts)

    def _room_for(self, count: int) -> tuple[np.ndarray, list[int]]:
        """[estimate or error, channel, time], and how much of each channel is filled already."""
        outputs = np.empty((2, self.channels, count), self.dtype)
        for c, waiting in self._waiting.items():
            outputs[:, c, : waiting.shape[1]] = waiting
        return outputs, [self._waited(c) for c in range(self.channels)]

    def _waited(self, channel: int) -> int:
        return self._waiting[channel].shape[1] if channel in self._waiting else 0

    def _take_references(self, u: np.ndarray, position: int) -> None:
        """The first channel counts those that are unusable, and all must beware of them."""
        first, before = self.first, self._unusable[0][0]
        self._store(self._rings, first.screen, u, position)
        if self._unusable[0][0] != before:
            for latest in (each.screen["last_unusable"] for each in self.pipelines):
                np.maximum(latest, first.screen["last_unusable"], out=latest)

    def _joined(self, outputs: np.ndarray, counts: list[int]) -> Outputs:
        """As much as every channel has."""
        done = min(counts)
        self.held_back = outputs.shape[2] - done
        self._waiting = {c: outputs[:, c, done:n].copy() for c, n in enumerate(counts) if n > done}
        if self.channels == 1:
            return outputs[0, 0, :done], outputs[1, 0, :done]
        joined = np.empty((2, done, self.channels), self.dtype)
        for c in range(self.channels):
            joined[:, :, c] = outputs[:, c, :done]
        return joined[0], joined[1]

    def flush(self) -> Outputs:
        outputs, counts = self._room_for(self.held_back)
        for c, each in enumerate(self.pipelines):
            outputs[:, c, counts[c] :] = each.flush()
        return self._joined(outputs, [self.held_back] * self.channels)

    def skip(self, lost: int, advance: Advance) -> None:
        """After a flush."""
        count = min(lost, max(each.longest_gap for each in self.pipelines))
        for each in self.pipelines:
            each.expect_gap(lost, count)
        self.held_back = -count  # they give no output
        u, d = (np.full((count, x), np.nan, self.dtype) for x in (self.references, self.channels))
        self.run(u, d, advance)

    def save(self) -> Snapshot:
        """The first channel's is at the top, so that one path is saved as it always was."""
        first, *others = (each.save() for each in self.pipelines)
        if self.is_single:
            return first
        return first | {
            "signals": [self.references, self.channels],
            "leader": self._leader,
            "others": {str(c): saved for c, saved in enumerate(others, 1)},
            "waiting": {str(c): own for c, own in self._waiting.items()},
        }

    def load(self, saved: Snapshot) -> None:
        for c, each in enumerate(self.pipelines):
            each.load(saved["others"][str(c)] if c else saved)
        if not self.is_single:
            self._load_meeting(saved)
        self.held_back = self.first.held_back + self._waited(0)
        self.unusable = sum(each[0] for each in self._unusable)

    def _load_meeting(self, saved: Snapshot) -> None:
        self._leader = range(self.channels)[saved["leader"]]
        self._waiting = {
            range(self.channels)[int(c)]: own.reshape(2, -1) for c, own in saved["waiting"].items()
        }
        places = {
            (each.streams.received, each.held_back + self._waited(c))
            for c, each in enumerate(self.pipelines)
        }
        if len(places) > 1:
            raise ValueError("the channels are out of step")


def _check_memory(settings: Resolved, dtype: np.dtype, kept: int) -> None:
    """Most of it is the solver's: spectra for each pair of planes, and the planes of a look."""
    parts, references = 1 + (dtype.kind == "c"), settings.references
    planes, look = references * (1 + settings.nonlinear) * parts, longest_look(kept, references)
    size = settings.channels * parts * planes * (200 * planes * settings.taps + 36 * look)
    if size > MOST_BYTES and references * settings.channels > 1:
        raise InputError(
            f"{references} references and {settings.channels} desired signals with "
            f"{settings.taps:,} taps would need about {size / 2**30:,.0f} GiB, over the limit of "
            f"{MOST_BYTES >> 30}; use fewer taps, fewer signals or a smaller max_delay"
        )
