"""The guard's Python half: what to go back to when the error stays louder than the input."""

import numpy as np

from ..common.records import Report
from ..fast.frames import RECENT
from ..fast.guard import MUTED
from ..model.weights import Weights
from .view import View

FITS = 0.25  # weights still suit the channel if, but for a gain, they leave no more than this
LONGEST_MUTE = 2**15  # samples for which the weights are kept while the input seems switched off


def last_frame(view: View, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The desired signal, and what these weights make of it."""
    stretch = view.position - view.frame.size, view.position
    desired = view.streams.past.desired(*stretch)
    return desired.astype(np.result_type(desired, float)), view.estimate(weights, *stretch)


def refit(
    view: View, weights: Weights, frame: tuple[np.ndarray, np.ndarray] | None = None
) -> tuple[Weights, bool]:
    """The weights at the gain and the offset that suit the last frame, and True; or else zeros."""
    d, y = frame or last_frame(view, weights)
    share = min(1.0, view.mu * view.frame.size)  # a tiny step slows this way of adapting too
    gain = 1 + share * (np.vdot(y - y.mean(), d) / (np.var(y) * y.size) - 1)
    if fits := bool(np.var(d - gain * y) < FITS * np.var(d)):
        weights, d = weights.scaled(gain), d - gain * y
    else:
        weights = weights.zeroed()
    return weights._replace(dc=weights.dc + share * d.mean() * view.has_dc), fits


def roll_back(view: View, report: Report) -> bool:
    """True if the channel is taken to have changed, and False for a muted input."""
    m, good, size = view.guard.record[0], view.good_weights(), view.frame.size
    # Old good weights are a last resort: on a poor channel they were only lucky.
    kept = good if good and m["good_age"] < RECENT else view.weights()
    frame = last_frame(view, kept)
    weights, fits = refit(view, kept, frame)
    desired, expected = (np.vdot(x, x).real for x in frame)
    expected = min(view.frame.record["desired_peak"][0, 0] * size, expected)
    # The frame in which a mute begins is only partly quiet, so one such frame is waited out.
    patience = size if desired < expected / 2 else 0
    if desired < MUTED * expected:
        patience = LONGEST_MUTE
    if not fits and np.isfinite(kept.energy).all() and m["muted_frames"] * size < patience:
        m["muted_frames"] += 1
        if kept is good:
            view.adopt(kept)
        return False
    if good and not fits and kept is not good:
        weights, fits = refit(view, good)
    view.replace(weights)
    m["rollbacks"], m["muted_frames"] = m["rollbacks"] + 1, 0
    report(
        "rollback",
        "the filter diverged or the channel changed: the output was louder than the input; "
        f"rolled back to {'the last good' if fits else 'zero'} weights",
    )
    return True
