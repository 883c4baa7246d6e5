"""Whether the filter is cancelling.

What it removes is the desired signal's power less the error's. A wanted signal, however loud, adds
to both alike, so only a wrong estimate lowers that. Over n samples it varies by chance with a
standard deviation of 2·√(estimate · error / n).
"""

import math

import numpy as np

from ...core.jit import inner
from ..common.records import COLLAPSED, LOCKED, LOUDER, MASKED, record
from .frames import POOR, Frame, Powers

DEVIATIONS = 3.0  # beyond which a difference is not chance
SMOOTHING = 1 / 8  # of the gain, for each frame
LOUDER_BY = 1.4  # times the loudest desired power so far
CREEP = 1e-3  # by which that follows a louder frame; it fades a hundredth as fast


def allocate() -> np.ndarray:
    return record(
        locked=False,
        share=0.0,  # of the desired power that was removed, at best
        gain=0.0,  # power removed over the reference's power, while the share is near that
        loudest=0.0,  # the desired power that has been reached while nothing was removed
    )


@inner
def watch(lock: np.ndarray, frame: Frame, now: Powers, lately: Powers) -> int:
    m, removed, frames = lock[0], max(0.0, lately.desired - lately.error), frame.record[0].count
    samples, source, newest = frames * frame.signals.shape[1], lately.reference, now.reference
    if frame.references.shape[0] > 1:  # each has a gain of its own, which only the weights know
        source, newest = lately.estimate, now.estimate
    # The echo of the newest frame's reference may be yet to come.
    expected = m.gain * (source - newest / frames)
    chance = 2 * DEVIATIONS * math.sqrt(max(expected, lately.estimate) * lately.error / samples)
    halved = removed <= m.share * lately.desired / 2
    has_faded = halved and min(removed + chance, lately.desired) < expected / 2
    # The recent frames may be mostly from before a slip, so one that is plainly wrong is enough.
    is_added = min(now.error, 2 * now.estimate) > now.desired > POOR * lately.desired
    is_wrong = is_added and m.share > 1 - POOR
    if m.locked and (has_faded or is_wrong):
        m.locked, m.share, m.gain = False, 0.0, 0.0
        return COLLAPSED
    if not (removed > chance and removed > lately.estimate / 2 and source > 0):
        is_louder = not m.locked and lately.desired > LOUDER_BY * m.loudest
        m.loudest *= 1 + CREEP if lately.desired > m.loudest else 1 - CREEP / 100
        m.loudest = lately.desired if is_louder else m.loudest
        return LOUDER * is_louder
    share, gain = removed / lately.desired, removed / source
    if not m.locked:
        m.locked, m.share, m.gain = True, share, gain
        return LOCKED
    if share > 0.75 * m.share:
        m.gain += SMOOTHING * (gain - m.gain)
    m.share = share if halved else max(share, m.share)
    return MASKED * halved
