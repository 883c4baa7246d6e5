"""Trying known weights at another delay, which spares learning them again."""

import numpy as np

from ...fast.history import DESIRED
from ...model.weights import Weights
from ..view import View
from .correlation import evidence

AS_DEEP = 4.0  # an error within this factor of another is as good as it
SAME = 1e-3  # two estimates that differ by less than this share of their power
_SHORTEST, _USUAL = 512, 2048  # samples in a trial


def _delay_for(view: View, weights: Weights, peak: int, start: int, stop: int) -> int:
    """The delay near a peak at which these weights' estimate matches the desired signal."""
    guess = peak - int(np.argmax(weights.energy))
    estimate = view.estimate(weights, guess, start, stop)
    scores = evidence(estimate, view.streams.recall(DESIRED, start, stop), -view.taps, view.taps)
    return guess + int(np.argmax(scores)) - view.taps


def slipped_delay(view: View, good: Weights, peak: int, since: int, confirmed: bool) -> int | None:
    """The delay at which the last good weights cancel again, if there is one.

    They must cancel nearly as deeply as they did, unless two searches have `confirmed` the peak.
    """
    # Leave out the desired samples whose reference has not come yet.
    stop = view.position - max(0, min(view.delay, 0) - peak + int(np.argmax(good.energy)))
    start = min(max(since, stop - max(_USUAL, 2 * view.taps)), stop - _SHORTEST)
    delay = _delay_for(view, good, peak, start, stop)
    desired = view.streams.recall(DESIRED, start, stop)
    estimate = view.estimate(good, delay, start, stop)
    allowed = min(
        np.var(desired) - 0.75 * np.var(estimate),
        np.inf if confirmed else AS_DEEP * view.usual_left * np.var(desired),
        np.var(desired - view.estimate(view.weights(), view.delay, start, stop)) / 2,
    )
    return delay if np.var(desired - estimate) < allowed else None


def repeated_delay(view: View, peak: int) -> int | None:
    """The delay near a peak that gives the same estimate as the present one, if there is one."""
    weights, stretch = view.weights(), (max(0, view.position - _USUAL // 2), view.position)
    delay = _delay_for(view, weights, peak, *stretch)
    now, other = (view.estimate(weights, each, *stretch) for each in (view.delay, delay))
    return delay if np.var(now - other) < min(view.frame.left, SAME) * np.var(now) else None
