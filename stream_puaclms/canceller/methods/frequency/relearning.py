"""Learning a changed path from the stored past.

A diagonal covariance needs many seconds of speech to cancel deeply, where least squares needs one
or two. So after a change a rival set of weights is fitted to the samples since then, a little
further at each look. The filter takes them only if, held still, they left far less than it did of
samples that they had not seen. A talker adds to both errors alike, and so prevents that.
"""

import numpy as np

from ....core.recursion import Snapshot
from ...common.records import NEVER, load_progress, save_progress
from ...model.terms import REACH
from ...model.weights import Weights
from ...slow.view import View
from ..interface import settling_samples
from .descent import STRETCH, descend

SPAN = 2**15  # samples of the reference that a look takes, at most
LONGEST = SPAN // 4  # taps
STEP = 2048  # samples between looks
ROUT, WIN, LOST = 0.5, 0.9, 2.0  # the rival's error over the filter's: taken, promising, dropped
TRIAL, PATIENCE = 2**14, 3  # it ends after this many samples, and looks in a row without a win
PAUSE = 0.02  # a look does not count if the reference is this far below its mean power
# So that a path which never settles cannot slow the stream much, looks are earned.
PRICE, SAVINGS = 2**16, 64  # samples for each, and how many can be saved up


class Relearning:
    due: int = NEVER
    since: int = 0  # the position of the change
    failures: int = 0
    paid_until: int = -PRICE * SAVINGS  # the position that has earned the looks so far

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._rival: Weights | None = None

    def begin(self, view: View) -> None:
        """The last frame was of another path."""
        self.paid_until = max(self.paid_until, view.position - PRICE * SAVINGS)
        if self.due == NEVER and self.paid_until + PRICE * TRIAL // STEP <= view.position:
            self.since, self.failures = view.position - view.frame.size, 0
            self.due = self.since + 2 * STEP

    def end(self) -> None:
        self.due, self._rival = NEVER, None

    def postpone(self, position: int) -> None:
        if position >= self.due:
            self.due = position + STEP

    def move_window(self, shift: int) -> None:
        self._rival = self._rival and self._rival.shifted(shift)

    def review(self, view: View) -> None:
        if view.position < self.due:
            return
        self.due, self.paid_until = view.position + STEP, self.paid_until + PRICE
        age = view.position - self.since
        count = min(max(age, STEP), SPAN - view.taps) // STRETCH * STRETCH
        with np.errstate(all="ignore"):
            self._look(view, *view.aligned(count, view.taps - 1 + REACH))
        if (self.failures >= PATIENCE and age >= TRIAL) or self.paid_until > view.position:
            self.end()

    def _look(self, view: View, u: np.ndarray, d: np.ndarray) -> None:
        unknown = np.cumsum(np.isnan(u))
        d[unknown[-d.size :] > np.r_[0, unknown[: d.size - 1]]] = np.nan
        u, ratio = np.nan_to_num(u), np.inf
        if weights := self._rival:
            error = d - weights.apply(u)
            ratio = _ratio(error[-STEP:], view.running_error(STEP))
            paused = np.var(u[-STEP:]) < PAUSE * np.var(u)
            self.failures = 0 if ratio < WIN else self.failures + int(not paused)
        if not weights or ratio > LOST:
            weights = view.weights()
            error = d - weights.apply(u)
        if not (u.any() and np.nan_to_num(error).any() and np.isfinite(error).sum() >= STEP):
            self._rival, self.failures = None, self.failures + 1
            return
        weights = descend(weights, u[REACH:], error, view.has_dc)
        self._rival = weights if np.all(abs(np.r_[weights.h, weights.g]) < 1e30) else None
        in_time = view.position >= self.since + settling_samples(view.taps, view.mu)
        if self._rival and ratio < ROUT and in_time:
            view.adopt(self._rival)

    def save(self) -> Snapshot:
        return save_progress(self) | {"rival": self._rival and self._rival.save()}

    def load(self, saved: Snapshot) -> None:
        load_progress(self, saved)
        self.due = min(max(self.due, 0), NEVER)
        self._rival = Weights.load(rival, self._shape) if (rival := saved.get("rival")) else None


def _ratio(error: np.ndarray, running: np.ndarray) -> float:
    """Of the two errors' energies, where the first is known."""
    known = np.isfinite(error)
    ratio = np.sum(abs(error[known]) ** 2) / np.sum(abs(running[known].astype(error.dtype)) ** 2)
    return float(ratio) if ratio >= 0 else np.inf
