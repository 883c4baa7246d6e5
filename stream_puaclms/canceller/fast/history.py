"""The recent input, from which the reference is read at a delay."""

from typing import NamedTuple

import numpy as np

from ...core.jit import inner, prefetch
from ...core.recursion import Snapshot
from ...core.state import aligned_zeros
from ..common.records import NEVER, load_record, record, save_record
from ..common.vectors import copy
from .screen import mark

REFERENCE, DESIRED = range(2)


class History(NamedTuple):
    ring: np.ndarray  # [signal, time]; NaN marks an unusable sample
    record: np.ndarray

    def save(self) -> Snapshot:
        received = int(self.record["received"][0])
        older, newer = np.split(self.ring, [received % self.ring.shape[1]], axis=1)[::-1]
        recent = np.hstack([older[:, : max(received - newer.shape[1], not received)], newer])
        return save_record(self.record) | {"input": recent}

    def load(self, saved: Snapshot) -> None:
        load_record(self.record, saved)
        size, m = self.ring.shape[1], self.record[0]
        position, emitted, received = (int(m[x]) for x in ("position", "emitted", "received"))
        # Compiled code does not check its indices.
        if not 0 <= position <= emitted <= received < min(position + size, NEVER):
            raise ValueError("the positions are inconsistent")
        if not (0 <= m["skipped"] <= received and abs(int(m["delay"])) < size):
            raise ValueError("the delay or the gaps are out of range")
        recent = saved["input"][:, -size:]
        self.ring[:, np.arange(received - recent.shape[1], received) % size] = recent


def allocate(size: int, dtype: np.dtype, delay: int) -> History:
    return History(
        aligned_zeros((2, size), dtype),
        record(
            delay=delay,
            reach=0,  # samples beyond the delay that an interpolator reads
            received=0,  # samples in the ring
            position=0,  # samples through the filter
            emitted=0,  # samples whose output has been returned
            skipped=0,  # samples that stand in for lost ones
        ),
    )


@inner
def _store(target: np.ndarray, samples: np.ndarray, screen: np.ndarray, position: int) -> None:
    if samples.strides[0] == samples.itemsize:
        copy(target, samples)
    else:  # a column of a stream of pairs
        for i in range(target.size):
            target[i] = samples[i]
    for i in range(target.size, 2 * target.size, 64 // target.itemsize):
        prefetch(target, i)  # the ring is larger than the cache, and the kernel has time to wait
        prefetch(samples, i * (samples.strides[0] // samples.itemsize))
    mark(screen, target, position)


@inner
def receive(
    history: History, screen: np.ndarray, reference: np.ndarray, desired: np.ndarray, room: int
) -> tuple[int, int]:
    """Take the input that `room` more outputs need, or what fits before the ring wraps.

    Returns how many samples that is, and how many can now be filtered.
    """
    m, ring = history.record[0], history.ring
    ahead, at = max(0, m.reach - m.delay), m.received % ring.shape[1]
    count = min(max(0, m.position + room + ahead - m.received), reference.size, ring.shape[1] - at)
    _store(ring[REFERENCE][at : at + count], reference[:count], screen, m.received)
    _store(ring[DESIRED][at : at + count], desired[:count], screen, m.received)
    m.received += count
    return count, min(m.received - ahead - m.position, room)


@inner
def read(target: np.ndarray, ring: np.ndarray, position: int) -> None:
    at = position % ring.size
    copy(target, ring[at : at + target.size])
    copy(target[ring.size - at :], ring[: max(0, at + target.size - ring.size)])
