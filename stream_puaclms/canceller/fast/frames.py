"""Frames: the stretches of samples at whose ends everything is decided.

They lie at fixed places in the stream, so the output does not depend on how it is cut into chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.jit import inlined, inner, real_view
from ...core.recursion import Snapshot
from ...core.simd import fma, keep, load, store, width
from ...core.state import aligned_zeros
from ..common.records import ONSET, load_record, record, save_record
from ..common.vectors import everywhere, from_sums, moments, squared

# Rows of `signals`. The target is the part of the desired signal that is left to the method.
DESIRED, TARGET, ERROR = range(3)
KEPT_ERRORS = 8192  # samples, or a frame if that is more
RECENT = 8  # frames. A plain mean of them forgets a click, where a decaying one would linger.
SUDDEN = 100.0  # a power this many times its peak is an onset
PAUSE = 0.003  # a reference this far below its peak says little about the channel
POOR = 0.1  # of the desired power: with more left, the filter may be missing the response
PEAK_DECAY = 63 / 64  # for each frame


class Powers(NamedTuple):
    """Mean powers. Removing a constant is not cancelling, so the first four are variances.

    Those of the reference are means over the references, which the model brings to one level.
    """

    reference: float
    desired: float
    error: float
    estimate: float
    input: float  # of the linear regressor, with its mean
    residual: float  # of the error, with its mean


class Frame(NamedTuple):
    references: np.ndarray  # [reference, time]
    regressors: np.ndarray  # [reference · branch, time]
    signals: np.ndarray  # [signal, time]
    errors: np.ndarray  # a ring of the latest
    recent: np.ndarray  # [frame, power]: the newest first, and last their means
    peaks: np.ndarray  # [reference]: if there are several, each one's peak and last two powers
    record: np.ndarray

    @property
    def size(self) -> int:
        return self.signals.shape[1]

    @property
    def residual(self) -> float:
        """The share of the desired power that is left: lately, or in the last frame if less."""
        now, lately = (Powers(*self.recent[row].tolist()) for row in (0, RECENT))
        if not (lately.desired and now.desired):
            return lately.error / lately.desired if lately.desired else 0.0
        return min(lately.error / lately.desired, now.error / now.desired)

    @property
    def is_lost(self) -> bool:
        """Whether the last frame's error is over half the desired power, then and lately."""
        now, lately = (Powers(*self.recent[row].tolist()) for row in (0, RECENT))
        return 2 * now.error > max(now.desired, lately.desired)

    @property
    def is_pause(self) -> bool:
        return bool(self.record["pause"][0])

    @property
    def is_deep(self) -> bool:
        return self.residual <= POOR

    def forget(self) -> None:
        """The weights were replaced, so what was measured of the old ones no longer holds."""
        self.record["count"], self.recent[RECENT] = 0, 0

    def save(self) -> Snapshot:
        arrays = {name: getattr(self, name).copy() for name in self._fields[1:-1]}
        return arrays | save_record(self.record)

    def load(self, saved: Snapshot) -> None:
        for name in saved.keys() & self._fields[1:-1]:
            getattr(self, name)[:] = saved[name]
        load_record(self.record, saved)
        self.record["count"] = self.record["count"].clip(0, RECENT)


def allocate(size: int, references: int, branches: int, dtype: np.dtype) -> Frame:
    return Frame(
        aligned_zeros((references, size), dtype),
        aligned_zeros((references * branches, size), dtype),
        aligned_zeros((3, size), dtype),
        aligned_zeros((max(KEPT_ERRORS, size),), dtype),
        np.zeros((RECENT + 1, len(Powers._fields))),
        np.zeros((references, 4)),
        record(
            count=0,
            pause=False,
            reference_peak=[0.0, 0.0],
            desired_peak=[0.0, 0.0],
            error_mean=[0.0, 0.0],
        ),
    )


@inner
def _follow_peak(peak: np.ndarray, power: float, earlier: float) -> bool:
    """peak[0] is a power that has been reached twice, which a click has not. True at an onset."""
    sudden = power > SUDDEN * peak[0]
    peak[1] = max(PEAK_DECAY * peak[1], earlier)
    peak[0] = max(PEAK_DECAY * peak[0], min(power, peak[1]))
    return sudden


@inlined
def _added(sums: Any, x: Any) -> Any:
    return sums[0] + x, fma(x, x, sums[1])


@inlined
def _moments(u: np.ndarray, e: np.ndarray, d: np.ndarray, kept: np.ndarray) -> Any:
    """The means and variances of u, e, d and d − e in one pass, which also copies e to `kept`."""
    u0, e0, d0 = everywhere(u[0], u), everywhere(e[0], e), everywhere(d[0], d)
    of_u = of_e = of_d = of_y = keep(u0, 0, 0), keep(u0, 0, 0)
    for i in range(0, real_view(u).size, width(real_view(u))):
        error, desired = load(real_view(e), i), load(real_view(d), i) - d0
        store(real_view(kept), i, error)
        of_u, of_e = _added(of_u, load(real_view(u), i) - u0), _added(of_e, error - e0)
        of_d, of_y = _added(of_d, desired), _added(of_y, desired - (error - e0))
    return (
        from_sums(of_u[0], of_u[1], u[0], u),
        from_sums(of_e[0], of_e[1], e[0], e),
        from_sums(of_d[0], of_d[1], d[0], d),
        from_sums(of_y[0], of_y[1], d[0] - e[0], d),
    )


@inner
def _of_several(frame: Frame) -> tuple[float, float, bool]:
    """The references' mean variance, their mean power, and whether any of them has just begun."""
    count, variances, powers, sudden = frame.peaks.shape[0], 0.0, 0.0, False
    for r in range(count):
        mean, variance = moments(frame.regressors[r * frame.regressors.shape[0] // count])
        variances, powers, own = variances + variance, powers + squared(mean), frame.peaks[r]
        sudden |= _follow_peak(own, variance, own[3])
        own[2], own[3] = variance, own[2]
    return variances / count, (variances + powers) / count, sudden


@inner
def close(frame: Frame, position: int) -> tuple[Powers, Powers, int]:
    """The powers of this frame and of the recent ones, and whether this one is an onset."""
    m, recent, signals = frame.record[0], frame.recent, frame.signals
    kept = frame.errors[(position - signals.shape[1]) % frame.errors.size :]
    (mean, reference), (offset, error), (_, desired), (_, estimate) = _moments(
        frame.regressors[0], signals[ERROR], signals[DESIRED], kept
    )
    power, sudden = reference + squared(mean), False
    if frame.peaks.shape[0] > 1:
        reference, power, sudden = _of_several(frame)
    now = Powers(reference, desired, error, estimate, power, error + squared(offset))
    m.error_mean[0], m.error_mean[1] = offset.real, offset.imag
    m.count = min(m.count + 1, RECENT)
    means, share = recent[RECENT], 1 / m.count
    for age in range(RECENT - 1, 0, -1):
        for i in range(len(now)):
            recent[age, i] = recent[age - 1, i]
    for i, power in enumerate(now):
        recent[0, i] = total = power
        for age in range(1, m.count):
            total += recent[age, i]
        means[i] = total * share
    lately = Powers(means[0], means[1], means[2], means[3], means[4], means[5])
    sudden |= _follow_peak(m.reference_peak, reference, recent[2, 0])
    sudden |= _follow_peak(m.desired_peak, desired, recent[2, 1])
    m.pause = reference < PAUSE * m.reference_peak[0]
    return now, lately, ONSET * sudden
