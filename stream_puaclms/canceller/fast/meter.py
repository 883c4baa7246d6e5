"""The meter: sums over the samples that were really put out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.jit import compiled, inner
from ...core.recursion import Snapshot
from ...core.state import aligned_zeros
from ..common.decibels import decibels
from ..common.records import load_record, record, save_record
from ..common.vectors import copy, energy, moments, squared

STRETCH = 256  # samples that are summed at a time
STRETCHES = 32  # the latest of them are kept
REFERENCE, DESIRED, OUTPUT, FILTERED = range(4)  # rows of `waiting`


class Sums(NamedTuple):
    """Over some of the output. Sums of stretches add up field by field."""

    samples: float
    reference: float  # Σ|u|²
    desired: float
    output: float
    filtered: float  # of the filter's own error, before the guard or a bypass
    real: float  # Σ Re d
    imaginary: float

    def figures(self, bypass: bool) -> dict[str, float]:
        return figures([self], bypass)


def figures(channels: Sequence[Sums], bypass: bool) -> dict[str, float]:
    """Of all together. A desired signal's mean is left out, since removing it is no achievement.

    A bypass is for measuring without acting, so `cancellation_db` is then the filter's own.
    """
    varying = sum(x.desired - (x.real**2 + x.imaginary**2) / max(x.samples, 1) for x in channels)
    output, filtered = sum(x.output for x in channels), sum(x.filtered for x in channels)
    return {
        "cancellation_db": decibels(varying, filtered if bypass else output),
        "delivered_db": decibels(varying, output),
        "linear_cancellation_db": decibels(varying, filtered),
    }


class Meter(NamedTuple):
    waiting: np.ndarray  # [signal, time]: the stretch so far
    recent: np.ndarray  # [stretch, sum]: a ring
    unread: np.ndarray  # [sum]
    record: np.ndarray

    def _unfinished(self) -> np.ndarray:
        waiting = self.waiting[:, : self.record["samples"][0] % STRETCH].astype(complex)
        total, energies = waiting[DESIRED].sum(), (waiting.view(float) ** 2).sum(axis=1)
        if not np.isfinite(energies[FILTERED]):
            energies[FILTERED] = energies[DESIRED]
        return np.array([waiting.shape[1], *energies, total.real, total.imag])

    def latest(self) -> Sums:
        """Of the last 8192 samples, or of the last quarter of a shorter stream."""
        done = int(self.record["samples"][0]) // STRETCH
        rows = np.arange(done - min(-(-done // 4), STRETCHES), done) % STRETCHES
        return Sums(*(self.recent[rows].sum(axis=0) + self._unfinished()).tolist())

    def take(self) -> np.ndarray:
        """The sums since the last call."""
        unfinished = self._unfinished()
        sums, self.unread[:] = self.unread + unfinished, -unfinished
        return sums

    def save(self) -> Snapshot:
        arrays = {"waiting": self.waiting.copy(), "recent": self.recent.copy()}
        return arrays | save_record(self.record)

    def load(self, saved: Snapshot) -> None:
        for name in saved.keys() & {"waiting", "recent"}:
            getattr(self, name)[:] = saved[name]
        load_record(self.record, saved)
        self.record["samples"] = self.record["samples"].clip(0, 2**62)
        self.take()


def allocate(dtype: np.dtype) -> Meter:
    fields = len(Sums._fields)
    return Meter(
        aligned_zeros((4, STRETCH), dtype),
        np.zeros((STRETCHES, fields)),
        np.zeros(fields),
        record(samples=0),
    )


@inner
def _sum_stretch(
    meter: Meter, u: np.ndarray, d: np.ndarray, out: np.ndarray, e: np.ndarray
) -> None:
    row, (mean, variance) = meter.recent[meter.record[0].samples // STRETCH % STRETCHES], moments(d)
    row[0], row[1], row[2] = STRETCH, energy(u), STRETCH * (variance + squared(mean))
    row[3], row[4], row[5], row[6] = (
        energy(out),
        energy(e),
        STRETCH * mean.real,
        STRETCH * mean.imag,
    )
    for i in range(row.size):
        row[i] = row[i] if abs(row[i]) < np.inf else row[2]
        meter.unread[i] += row[i]


@compiled
def measure(meter: Meter, u: np.ndarray, d: np.ndarray, output: np.ndarray, e: np.ndarray) -> None:
    m, waiting, start = meter.record[0], meter.waiting, 0
    count = min(u.size, d.size, output.size, e.size)
    while start < count:
        at = m.samples % STRETCH
        stop = min(count, start + STRETCH - at)
        if stop - start == STRETCH:
            _sum_stretch(meter, u[start:stop], d[start:stop], output[start:stop], e[start:stop])
        else:
            for row, signal in enumerate((u, d, output, e)):
                copy(waiting[row][at:], signal[start:stop])
            if at + stop - start == STRETCH:
                _sum_stretch(meter, waiting[0], waiting[1], waiting[2], waiting[3])
        m.samples += stop - start
        start = stop
