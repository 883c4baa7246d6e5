"""The task that fits the model to the past, by least squares."""

import math
from typing import NamedTuple

import numpy as np

from ....core.recursion import Snapshot
from ...common.records import CHANGED, COLLAPSED, MOVED, NEVER, ONSET, REPLACED, SURGE
from ...fast.frames import POOR
from .. import hypothesis as claims
from .. import trial
from ..adoption import Sweep
from ..estimators import drift, solver
from ..estimators.fourier import power
from ..estimators.solver.noise import OUTLIER
from ..estimators.solver.sums import Fit, Sums
from ..excerpt import Excerpt, Rows
from ..hypothesis import Hypothesis, Margin
from ..work import CALLS_NS, PASS_NS, Work, finished
from .base import PAST, Outcome, Task

STRETCH = 2048  # samples in a brief look; one that follows every sample takes four times as many
ENOUGH = 0.002  # misadjustment, 0.01 dB, below which it rests
DEEP = 1e-3  # unless the echo is lost in a wanted signal: then it goes on to leave this share of it
ALARM = 4.0  # the rise of log p that it takes to doubt a channel which was found to be steady
FADING = 0.8  # of the count of changes, at each look
RESTLESS = 3.5  # a count that says that no fit will last, so that the solver rests
PAUSE = 0.5  # a stretch with less than this share of the usual reference could mislead a short fit


def longest_look(kept: int, references: int) -> int:
    """Of a long filter, in samples. With many references it is cut, to bound the memory."""
    return kept // math.ceil(references / 4)


class Progress(NamedTuple):
    sums: Sums = Sums()
    seen: int = 0  # the position up to which the samples have been offered to the fit
    learnt: int = 0  # samples since the last change
    changes: float = 0.0  # that the last looks found
    alarm: float = ALARM
    idle: int = 0  # looks in a row at which the running filter was as good
    swept: int = 0  # looks in a row at which only the fit explained the past
    is_resting: bool = False
    has_swept: bool = False  # ever; then a short past may lack most frequencies


class Look(NamedTuple):
    progress: Progress
    fit: Fit | None = None
    level: float = 0.0  # the reference's usual power
    margin: Margin = Margin.TIE  # of the fit over the running filter


class Solver(Task):
    """It follows every sample at the start and after a change, solving as the count grows.

    Once more samples would add nothing it rests, and looks at a stretch ever more rarely. When its
    weights are taken, the method is told how little is left to learn, and its step falls.
    """

    name, memory = "solver", Progress()
    news, longest = CHANGED | COLLAPSED | ONSET | SURGE | REPLACED, 2**25

    @property
    def first(self) -> int:  # type: ignore[override]
        if self.problem.is_short:
            return max(256, -(-5 * self._unknowns // 512) * 256)
        return max(STRETCH, self._unknowns)

    @property
    def _unknowns(self) -> int:
        problem = self.problem
        each = problem.taps * (1 + problem.iq) * (1 + problem.nonlinear) + 40 * problem.nonlinear
        return problem.references * each

    @property
    def applies(self) -> bool:
        return self.problem.takes_fits

    def heed(self, reasons: int) -> bool:
        memory, position = self.memory, self.view.position
        alarm = memory.alarm * (2 if reasons & CHANGED else 1)  # unless the solver finds one too
        if reasons & MOVED:  # the sums are by tap, so the past is read again
            self.memory = Progress(alarm=alarm, swept=memory.swept, has_swept=memory.has_swept)
            self.since, self.due = position, position + (not self.problem.is_short)
            return True
        # A long filter's sums have a cost for each gap, and under a sweep every sample counts.
        may_skip = memory.is_resting or (self.problem.is_short and not memory.swept)
        news = COLLAPSED | REPLACED if self.settings.memory else self.news
        if reasons & news and may_skip and memory.learnt > 4 * self.first:
            seen = position if self.problem.is_short else position - self.view.frame.size
            fresh = Progress(memory.sums, seen, 0, memory.changes, alarm)
            self.memory = fresh._replace(has_swept=memory.has_swept)
            self.restart()
            return True
        return False

    def wait(self) -> int:
        memory, stretch = self.memory, max(4 * STRETCH, 2 * self.first)
        if constant_for := self.settings.memory:
            if memory.learnt >= min(constant_for, 2**19):
                return stretch * max(1, constant_for // 2**18)
        elif memory.is_resting:
            return min(max(4 * self.age, 4 * stretch), self.longest)
        if self.problem.is_short:
            return min(max(memory.learnt // 2, self.first), self._pace * (2 * stretch - STRETCH))
        return min(max(memory.learnt // 4, self.first), stretch // 2)

    def prepare(self) -> Excerpt | None:
        excerpt = self._unseen()
        return excerpt if excerpt.size >= self.first else None

    @property
    def _span(self) -> int:
        """The most samples that a look takes in."""
        memory, is_short, budget = self.memory, self.problem.is_short, self.settings.budget
        if (memory.is_resting or (is_short and memory.changes >= 2)) and not self.settings.memory:
            return max(STRETCH, self.first) if is_short else 3 * self.first
        if not is_short:
            return longest_look(self.view.streams.kept, self.problem.references)
        if budget and not self.settings.memory:  # a long look would keep the searches waiting
            return 2 * STRETCH
        if memory.swept or (memory.has_swept and not memory.seen):
            return 2 * PAST
        return self._pace * 8 * STRETCH

    @property
    def _pace(self) -> int:
        """More unknowns need more samples, and cost far more to solve for. So looks are longer."""
        return 1 if self.settings.budget else min(self.problem.references, 4)

    def _unseen(self) -> Excerpt:
        view, memory, stop = self.view, self.memory, self.view.streams.frame_start
        start = max(
            memory.seen, stop - self._span, view.learn_from, self.adoption.beliefs.slipped_at
        )
        return self.excerpt(start, view.delay, view.delay + PAST)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        memory, is_short = self.memory, self.problem.is_short
        rows = yield from excerpt.rows()
        level = float(rows.level((yield from _usual_powers(excerpt))))
        split = trial.first_unseen(rows, STRETCH if is_short else STRETCH // 2)
        is_pause = split is None or not _power(rows) > PAUSE * level > 0
        yield 3 * CALLS_NS + 8 * PASS_NS * excerpt.size * self.problem.references
        if split is None or (is_pause and is_short):
            learnt = memory.learnt + excerpt.size
            memory = memory._replace(seen=excerpt.stop, learnt=learnt, is_resting=learnt > 2 * PAST)
            return Outcome(notes=Look(memory))
        fit = yield from self._extend(excerpt, rows.cut(0, split))
        # A change looks like a burst until there are enough samples to tell, so they are kept.
        if not (fit and fit.left_out and split < 8 * self.first):
            memory = memory._replace(seen=excerpt.start + split, learnt=memory.learnt + split)
        if not fit:
            return Outcome(notes=Look(memory._replace(sums=Sums(), swept=0)))

        margin = yield from trial.margin_of_weights(excerpt, rows, split, excerpt.size, fit.weights)
        is_swept = yield from self._is_swept(excerpt, rows, split, fit, margin, level)
        memory = memory._replace(
            sums=fit.sums,
            swept=memory.swept + 1 if is_swept else 0,
            has_swept=memory.has_swept or self._was_swept,
        )
        echo = max(float(np.var(rows.desired[:split])) / fit.noise - 1, 0)  # over the noise
        unseen = rows.cut(split, excerpt.size)
        memory = self._tallied(memory, fit, margin, echo, is_pause)
        claim = self._claim(memory, margin)
        memory = self._with_plan(memory, excerpt, unseen)
        wins = margin >= claim.over_running and not (claim == claims.RIVAL_FIT and echo < 1 / POOR)
        has_stake = excerpt.found and not (is_short or memory.swept)  # weights that may be right
        if wins and has_stake:
            wins = yield from trial.removes_echo(unseen, fit.weights)
        winner = Hypothesis(claim, excerpt.alignment, fit.weights)
        look = Look(memory, fit, level, margin)
        return Outcome(winner if wins or self.settings.memory else None, look)

    @property
    def _was_swept(self) -> bool:
        return self.memory.swept >= 2

    def _is_swept(
        self, excerpt: Excerpt, rows: Rows, split: int, fit: Fit, margin: Margin, level: float
    ) -> Work[bool]:
        """Whether the fit explains all the past, and the running filter only the present.

        No fit foretells a sweep. But then the channel is constant, and the fit is its measurement.
        """
        unseen = rows.cut(split, excerpt.size)
        is_foretold = np.var(excerpt.error[-unseen.desired.size :]) < OUTLIER * fit.noise
        has_caught_up = is_foretold and _power(unseen) > PAUSE * level
        if not ((fit.is_forgotten or (self._was_swept and not has_caught_up)) and fit.is_whole):
            return False
        if margin >= Margin.TIE:
            return True
        on_seen = yield from trial.margin_of_weights(excerpt, rows, 0, split, fit.weights)
        return on_seen >= (Margin.LOSS if self._was_swept else Margin.TIE)

    def _extend(self, excerpt: Excerpt, rows: Rows) -> Work[Fit | None]:
        passed = excerpt.start + rows.desired.size - self.memory.seen
        kept = np.exp(-passed / self.settings.memory) if self.settings.memory else None
        return solver.extend(excerpt, self.memory.sums, rows, kept)

    def _tallied(
        self, memory: Progress, fit: Fit, margin: Margin, echo: float, is_pause: bool
    ) -> Progress:
        """With this look's news of the channel, and whether more samples would add anything."""
        # Once it has had time to learn, losing a trial also shows that the channel moves.
        has_lost = margin < Margin.TIE and memory.learnt > 4 * self.first and not memory.swept
        changes = FADING * memory.changes + (fit.changed or has_lost)
        is_useful = margin >= Margin.WIN or (memory.swept and not is_pause)
        idle = 0 if is_useful or fit.changed else memory.idle + (not fit.left_out)
        if self.problem.is_short:
            wanted = max(DEEP * echo, 1e-5) if changes < 1 else ENOUGH
            enough = self._unknowns / min(ENOUGH, wanted)
            is_confirmed = memory.learnt >= STRETCH and fit.misadjustment * enough < self._unknowns
            has_learnt = memory.is_resting or is_confirmed or memory.learnt >= enough
            rests = (has_learnt or changes >= RESTLESS) and not memory.swept
        else:  # its looks cost too much to go on for a tie
            rests = idle >= 3 and memory.learnt >= (8 + 24 * is_pause) * self.first
        alarm = ALARM if fit.changed else memory.alarm
        return memory._replace(changes=changes, alarm=alarm, idle=idle, is_resting=rests)

    def _claim(self, memory: Progress, margin: Margin) -> claims.Claim:
        """How clearly the fit must win."""
        is_short = self.problem.is_short
        if self._was_swept and margin == Margin.TIE:  # it may be over, and nothing is at stake
            return claims.STEADY_FIT
        # A few samples try a long filter's weights at only some frequencies, so a doubt lingers.
        if memory.changes >= 0.25 and not is_short:
            return claims.RIVAL_FIT
        if memory.changes >= 1 or self.memory.is_resting or not is_short:
            return claims.FIT  # the running filter has seen far more, or follows more closely
        return claims.STEADY_FIT

    def _with_plan(self, memory: Progress, excerpt: Excerpt, unseen: Rows) -> Progress:
        """The cases in which the next look does not simply go on from this one."""
        before, split = self.memory, excerpt.size - unseen.desired.size
        begins_rest = memory.is_resting and not before.is_resting
        if begins_rest and not self.problem.is_short and _is_narrow(unseen):
            memory = memory._replace(is_resting=False, idle=0)  # it may be a slow sweep
        if self.settings.memory and not any(before.sums) and split < 4 * STRETCH:
            # A fit to so few samples absorbs a slow target, and they would count for far too much.
            memory = memory._replace(sums=Sums(), seen=excerpt.start, learnt=split)
        if self.problem.seeks_delay and not (excerpt.found or excerpt.locked):  # nothing to fit yet
            memory = memory._replace(is_resting=memory.learnt > 4 * self.first)
        return memory

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        self.memory, fit, level, margin = outcome.notes
        sweep, changes = self.adoption.beliefs.sweep, self.memory.changes
        if self._was_swept and (known := fit or sweep):
            start = sweep.start if sweep else excerpt.stop - self.memory.learnt
            seen = NEVER if self.memory.is_resting else excerpt.stop  # in silence nothing is missed
            self.adoption.believe(sweep=Sweep(start, seen, known.weights))
        else:
            self.adoption.believe(sweep=None)
        keeps_lagging = changes >= 2 and margin == Margin.ROUT and self.problem.is_short
        if outcome.winner and level and keeps_lagging and not (self.settings.memory or sweep):
            self.view.method.channel_changed(fit.noise / level)  # its step is too small
        elif outcome.winner and level:
            # On a channel that keeps changing, the method knows best how fast it must go.
            misalignment = np.inf if changes >= 2 else fit.misadjustment * fit.noise / level
            self.view.method.settled(
                misalignment, self.memory.alarm * (changes < 1), 10 * fit.noise
            )

    def load(self, saved: Snapshot) -> None:
        super().load(saved)
        if not solver.are_consistent(self.problem, self.memory.sums):
            raise ValueError("the solver's sums have the wrong shape")

    def catch_up(self) -> None:
        if not (self.memory.swept and (excerpt := self._unseen()).size):
            return
        rows, sweep = finished(excerpt.rows()), self.adoption.beliefs.sweep
        if rows.usable.sum() >= trial.FEWEST:
            fit = finished(self._extend(excerpt, rows))
            if sweep and fit and fit.is_whole:
                self.adoption.believe(sweep=sweep._replace(weights=fit.weights))


def _power(rows: Rows) -> float:
    return float(rows.level(np.var(rows.references[:, rows.lead :].compress(rows.usable, 1), 1)))


def _is_narrow(rows: Rows) -> bool:
    u = rows.references[:, -STRETCH // 2 :]
    spectra = np.fft.fft((u - u.mean(axis=1, keepdims=True)) * np.hanning(u.shape[1]))
    return drift.width(rows.level(power(spectra))) < drift.WIDE


def _usual_powers(excerpt: Excerpt) -> Work[np.ndarray]:
    """Each reference's variance, without its loudest moment, which may be a click."""
    size, powers = min(excerpt.stop, PAST), []
    for r, stop in enumerate(excerpt.stop - excerpt.alignment.delays):
        blocks = excerpt.past.raw_references.part(r).read(stop - size, stop).reshape(-1, 256)
        means, variances = blocks.mean(axis=1), blocks.var(axis=1).astype(float)
        usual = np.argsort(variances)[: max(1, means.size - 1)]
        powers.append(variances[usual].mean() + means[usual].var())
        yield 3 * CALLS_NS + 3 * PASS_NS * size
    return np.array(powers)
