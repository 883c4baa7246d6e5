"""The recent input, from which each reference is read at its delay."""

from typing import NamedTuple

import numpy as np

from ...core.jit import compiled, inner, move, prefetch
from ...core.recursion import Snapshot
from ...core.state import aligned_zeros
from ..common.records import NEVER, load_record, record, save_record
from ..common.vectors import copy, copy_with_energy
from .screen import mark


class History(NamedTuple):
    """In the rings, NaN marks an unusable sample.

    Several desired signals share the references' ring. It is then filled ahead of them, and is
    longer than theirs by as much.
    """

    references: np.ndarray  # [reference, time]
    desired: np.ndarray
    spread: np.ndarray  # [reference]: what adds to `delay`, which is that of the first
    record: np.ndarray

    @property
    def delays(self) -> np.ndarray:
        return self.record["delay"][0] + self.spread

    def set_delays(self, delays: np.ndarray) -> None:
        m, self.spread[:] = self.record, delays - delays[0]
        m["delay"], m["earliest"], m["latest"] = delays[0], self.spread.min(), self.spread.max()

    def save(self, with_references: bool) -> Snapshot:
        received = int(self.record["received"][0])
        count = min(max(received, 1), self.desired.size)
        rings = [*self.references] * with_references + [self.desired]
        recent = np.empty((len(rings), count), self.desired.dtype)
        for row, ring in zip(recent, rings, strict=True):
            _read(row, ring, received - count)
        return save_record(self.record) | {"input": recent, "spread": self.spread.tolist()}

    def load(self, saved: Snapshot) -> None:
        load_record(self.record, saved)
        size, m = self.desired.size, self.record[0]
        position, emitted, received = (int(m[x]) for x in ("position", "emitted", "received"))
        self.set_delays(m["delay"] + np.array(saved.get("spread", [0]), int))
        # Compiled code does not check its indices.
        if not 0 <= position <= emitted <= received < min(position + size, NEVER):
            raise ValueError("the positions are inconsistent")
        if not (0 <= m["skipped"] <= received and abs(self.delays.astype(float)).max() < size):
            raise ValueError("the delay or the gaps are out of range")
        *references, desired = saved["input"][:, -size:]
        places = np.arange(received - desired.size, received)
        self.desired[places % size] = desired
        if references:
            self.references[:, places % self.references.shape[1]] = references


def allocate(references: np.ndarray, size: int, delay: int) -> History:
    return History(
        references,
        aligned_zeros((size,), references.dtype),
        np.zeros(len(references), np.int64),
        record(
            delay=delay,
            earliest=0,  # the least of `spread`
            latest=0,  # and the largest
            reach=0,  # samples beyond the delay that an interpolator reads
            received=0,  # samples in the ring
            position=0,  # samples through the filter
            emitted=0,  # samples whose output has been returned
            skipped=0,  # samples that stand in for lost ones
        ),
    )


def _read(target: np.ndarray, ring: np.ndarray, position: int) -> None:
    at = position % ring.size
    target[: ring.size - at] = ring[at : at + target.size]
    target[ring.size - at :] = ring[: max(0, at + target.size - ring.size)]


@inner
def _store(target: np.ndarray, samples: np.ndarray, screen: np.ndarray, position: int) -> None:
    if samples.strides[0] == samples.itemsize:
        energy = copy_with_energy(target, samples)
    else:  # a column of an array
        for i in range(target.size):
            move(target, i, samples, i)
        energy = copy_with_energy(target, target)
    for i in range(target.size, 2 * target.size, 64 // target.itemsize):
        prefetch(target, i)  # the ring is larger than the cache, and the kernel has time to wait
        prefetch(samples, i * (samples.strides[0] // samples.itemsize))
    mark(screen, target, energy, position)


@compiled
def store_references(
    rings: np.ndarray, screen: np.ndarray, references: np.ndarray, position: int
) -> None:
    """Put [time, reference] into the rings, from this position of the stream on."""
    at = position % rings.shape[1]
    count = min(references.shape[0], rings.shape[1] - at)
    for r in range(min(rings.shape[0], references.shape[1])):
        before, after = references[:count, r], references[count:, r]
        _store(rings[r][at : at + count], before, screen, position)
        _store(rings[r][: after.size], after, screen, position + count)


@inner
def receive(
    history: History, screen: np.ndarray, reference: np.ndarray, desired: np.ndarray, room: int
) -> tuple[int, int]:
    """Take the input that `room` more outputs need, or what fits before the ring wraps.

    The reference is empty if `store_references` has had it. Returns how many samples were taken,
    and how many can now be filtered.
    """
    m, ring = history.record[0], history.desired
    ahead, at = max(0, m.reach - m.delay - m.earliest), m.received % ring.size
    count = min(max(0, m.position + room + ahead - m.received), desired.size, ring.size - at)
    if reference.size:
        _store(history.references[0][at : at + count], reference[:count], screen, m.received)
    _store(ring[at : at + count], desired[:count], screen, m.received)
    m.received += count
    return count, min(m.received - ahead - m.position, room)


@inner
def read(target: np.ndarray, ring: np.ndarray, position: int) -> None:
    at = position % ring.size
    copy(target, ring[at : at + target.size])
    copy(target[ring.size - at :], ring[: max(0, at + target.size - ring.size)])
