"""When the solver works, and when its weights are taken.

It follows every sample at the start and after a change, solving each time the count has grown by
half. Once more samples would add nothing it rests, and looks at a stretch ever more rarely. Its
weights replace the recursion's unless those did better on samples that the solver had not seen.
The recursion is then told how little is left to learn, and its step falls accordingly.
"""

import numpy as np

from ...._settings import Resolved
from ....core.recursion import Snapshot
from ...common.records import CHANGED, COLLAPSED, ONSET, SURGE, Timer, load_progress, save_progress
from ...slow.view import View
from ..interface import Past, settling_samples
from ..lms.method import Lms
from .equations import Design
from .fit import Fit, Outcome
from .stretch import Stretch, take

FIRST_STRETCH, LONGEST_STRETCH, RESTING_STRETCH = 256, 8192, 2048  # samples
LONGEST_REST = 2**25  # samples
ENOUGH = 0.002  # misadjustment, 0.01 dB, below which the solver rests
DEEP = 1e-3  # unless the echo is lost in a wanted signal: then it goes on to leave this share of it
ALARM = 4.0  # the rise of log p that it takes to doubt a channel which was found to be steady
SURPRISE = 10.0  # an error this many times the noise calls the solver back
FADING = 0.8  # of the count of changes, at each look
STEADY, UNSTEADY = 1, 2  # that count: below the first, and from the second
# So that a channel which never settles cannot slow the stream much, the solver earns its samples.
SHARE = 1 / 128  # of the stream,
SPARE_RATE = 200_000  # or this many a second if that is more,
SAVINGS = 2**19  # and can save up this many.
RESERVE = 2**15  # These last ones are only for checking an alarm


class LeastSquares(Lms):
    name = "least-squares"
    seen: int = 0  # the position up to which the samples have been offered to the fit
    learnt: int = 0  # samples since the last change
    due: int = 0
    put_off: int = 0  # samples by which a budget last postponed it
    told: bool = False  # that the channel has changed
    resting: bool = False
    savings: float = SAVINGS
    paid_until: int = 0
    alarm: float = ALARM
    taken_at: int = 0  # the position of the last adoption, or of the last news
    changes: float = 0.0  # that the last looks found

    def __init__(self, settings: Resolved, dtype: np.dtype, branches: int) -> None:
        super().__init__(settings, dtype, branches)
        self._kind = settings.taps, settings.nonlinear, dtype.kind == "c", settings.dc_tap
        self._fit: Fit | None = None
        self._rests = Timer(4 * LONGEST_STRETCH, LONGEST_REST)
        self._first = max(FIRST_STRETCH, -(-5 * Design(*self._kind, 0).size // 512) * 256)
        self.due = self._first

    def configure(self, settings: Resolved, update_taps: int) -> None:
        super().configure(settings, update_taps)
        self._share = max(SHARE, SPARE_RATE / (settings.sample_rate or np.inf))

    def move_window(self, shift: int, past: Past) -> None:
        super().move_window(shift, past)
        if shift:  # the sums are by tap, but a nudge makes the channel no steadier
            changes = self.changes * (4 * abs(shift) < self._kind[0])
            self.past_changed()
            self.changes = changes

    def past_changed(self) -> None:
        self._fit, self.seen, self.due, self.changes = None, 0, 0, 0.0
        self.learnt, self.resting = 0, False

    def channel_changed(self, misalignment: float) -> None:
        super().channel_changed(misalignment)
        self.told = True

    def postpone(self, position: int) -> None:
        self.put_off = min(max(2 * self.put_off, LONGEST_STRETCH), SAVINGS)  # asking costs time too
        self.due = max(self.due, position + self.put_off)

    def review(self, view: View, reasons: int) -> None:
        self.put_off = 0
        self._heed(view.position, reasons)
        if count := self._stretch_due(view.position):
            self._look(view, count)

    def _heed(self, position: int, reasons: int) -> None:
        """After news of a change, go back to work."""
        earned, self.paid_until = self._share * (position - self.paid_until), position
        self.savings = min(self.savings + earned, SAVINGS)
        if reasons & CHANGED:
            self.alarm *= 2  # unless the solver finds a change too
        news = self.told or reasons & (CHANGED | COLLAPSED | ONSET | SURGE)
        if news and self.learnt > 4 * self._first and self.savings > 0:
            self.seen, self.learnt, self.resting = position, 0, False
            self.taken_at = position
            self.due = position + self._first
        self.told = False

    def _stretch_due(self, position: int) -> int:
        """How many of the last samples to look at now."""
        if position >= self.due and self.savings <= 0 and not self._memory:
            self.due = position + int((self._first - self.savings) / self._share)
        self.due = max(self.due, self.seen + self._first)
        brief = (self.resting or self.changes >= UNSTEADY) and not self._memory
        longest = max(RESTING_STRETCH, self._first) if brief else LONGEST_STRETCH
        return min(position - self.seen, longest) if position >= self.due else 0

    def _look(self, view: View, count: int) -> None:
        position = view.position
        self.learnt, self.savings = self.learnt + count, self.savings - count
        done = self.learnt > SAVINGS / 8
        if stretch := take(view, count):
            elapsed, self.seen = position - self.seen, position
            with np.errstate(all="ignore"):
                done = self._solve(view, stretch, elapsed)
        self._plan(position, done)

    def _plan(self, position: int, done: bool) -> None:
        if self._memory:
            self.resting = self.learnt >= min(self._memory, SAVINGS)
            wait = LONGEST_STRETCH * max(1, 2 * self._memory // SAVINGS)
        elif self.resting:
            self._rests.wait(position, 16 if self.is_settled else 4)  # its alarm is then watching
            wait = self._rests.interval
        else:
            self.resting = done or self.savings <= RESERVE
            self._rests.restart(position)
            wait = self._rests.interval
        self.due = position + (
            wait if self.resting else min(max(self.learnt // 2, self._first), LONGEST_STRETCH)
        )

    def _solve(self, view: View, stretch: Stretch, elapsed: int) -> bool:
        """Add the stretch to the fit. True if more would add nothing."""
        self._fit = fit = self._fit or Fit(Design(*self._kind, stretch.main_tap()))
        matrix = fit.design.matrix(stretch.reference, stretch.desired)
        matrix = matrix if stretch.usable.all() else matrix[stretch.usable]
        try:
            kept = np.exp(-elapsed / self._memory) if self._memory else None
            outcome = fit.add(matrix, stretch.running, kept)
            weights = fit.design.weights(fit.solution, fit.sums)
        except np.linalg.LinAlgError:
            weights = None
        if weights is None or not np.isfinite(weights.h).all():
            self._fit = None
            return False
        if outcome.changed:
            self.alarm = ALARM
        # Once it has had time to learn, losing a trial also shows that the channel moves.
        self.changes = FADING * self.changes + (
            outcome.changed or (outcome.verdict < 0 and self.learnt > 4 * self._first)
        )
        in_time = view.position >= self.taken_at + settling_samples(view.taps, view.mu)
        if in_time and self._takes(outcome):
            self.taken_at = view.position
            view.adopt(weights)
            misalignment = outcome.misadjustment * outcome.noise / stretch.level
            if self.changes >= UNSTEADY:  # the recursion knows best how fast it must go
                misalignment = np.inf
            self.settled(
                misalignment, self.alarm * (self.changes < STEADY), SURPRISE * outcome.noise
            )
        echo = np.var(matrix[:, -1] - fit.design.error(matrix, fit.solution)) / outcome.noise
        needed = fit.design.size / min(ENOUGH, max(DEEP * echo, 1e-5))
        return self.learnt >= (needed if self.changes < STEADY else fit.design.size / ENOUGH)

    def _takes(self, outcome: Outcome) -> bool:
        if self._memory:
            return True
        if self.changes >= UNSTEADY:  # on a channel that keeps changing, a narrow win can be luck
            return outcome.verdict > 1
        # While the solver rests, a settled recursion sees far more samples than it does.
        must_win = self.changes >= STEADY or (self.resting and self.is_settled)
        return outcome.verdict >= must_win

    def save(self) -> Snapshot:
        progress = save_progress(self)
        fit = self._fit and self._fit.save()
        return super().save() | {"solver": progress | {"rests": self._rests.save(), "fit": fit}}

    def load(self, saved: Snapshot) -> None:
        super().load(saved)
        load_progress(self, solver := saved.get("solver", {}))
        self._rests.load(solver.get("rests", {}))
        self._fit = None
        if fit := solver.get("fit"):
            self._fit = Fit(Design(*self._kind, int(fit["main"])))
            self._fit.load(fit)
