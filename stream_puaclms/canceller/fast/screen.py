"""The screen: nothing is learnt from a sample that is NaN, infinite or too large to square."""

import numpy as np

from ...core.jit import inner
from ...core.kernel import LARGEST_SAMPLE, exceeds
from ..common.records import NEVER, record
from ..common.vectors import squared

_LIMIT = np.float32(LARGEST_SAMPLE)


def allocate() -> np.ndarray:
    return record(
        unusable=0,  # how many there have been
        last_unusable=-NEVER,  # the position of the latest
        learn_from=0,  # the position at which the filter was last unfrozen
        held_until=0,  # an unusable reference sample is in the taps before this position
    )


@inner
def mark(screen: np.ndarray, samples: np.ndarray, energy: float, position: int) -> None:
    """Count the unusable samples, and make them NaN."""
    m = screen[0]
    if not energy < squared(LARGEST_SAMPLE) / 2:
        for i in range(samples.size):
            if exceeds(samples[i : i + 1], _LIMIT):
                samples[i] = np.nan
                m.last_unusable = max(m.last_unusable, position + i)
                m.unusable += 1


@inner
def _has_nan(values: np.ndarray) -> bool:
    found = False
    for i in range(values.size):
        found |= np.isnan(values[i])
    return found


@inner
def clean(
    screen: np.ndarray, u: np.ndarray, d: np.ndarray, position: int, delay: int, taps: int
) -> tuple[int, bool, bool]:
    """Zero the marked samples in the longest run from the start that can be treated alike.

    Returns its length, whether it must be kept from the weights, and whether it has no desired
    signal. `u` is [reference, time], and `delay` the longest of theirs.
    """
    m, kind = screen[0], (False, False)
    if m.last_unusable >= position - max(delay, 0) or position < m.held_until:
        for i in range(d.size):
            missing, unknown = np.isnan(d[i]), _has_nan(u[:, i])
            this = (missing or unknown or position + i < m.held_until, missing)
            if i and this != kind:
                return i, kind[0], kind[1]
            kind = this
            for r in range(u.shape[0] * unknown):
                if np.isnan(u[r, i]):
                    u[r, i], m.held_until = 0, position + i + taps
            if missing:
                d[i] = 0
    return d.size, kind[0], kind[1]
