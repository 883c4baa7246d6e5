"""The tasks that fit the model to the past."""

from typing import NamedTuple

import numpy as np

from ...common.records import CHANGED, COLLAPSED, MOVED, ONSET, REPLACED, SURGE
from ...model.weights import Weights
from .. import hypothesis as claims
from .. import trial
from ..estimators import basis
from ..estimators.solver import dense, iterative
from ..excerpt import Excerpt, Rows
from ..hypothesis import Hypothesis, Margin
from ..work import CALLS_NS, PASS_NS, Work
from .base import Outcome, Task

PAST = 2**15  # samples that show what the reference is usually like
LONGEST_STRETCH, RESTING_STRETCH = 8192, 2048  # samples in one look of the dense solver
ENOUGH = 0.002  # misadjustment, 0.01 dB, below which it rests
DEEP = 1e-3  # unless the echo is lost in a wanted signal: then it goes on to leave this share of it
ALARM = 4.0  # the rise of log p that it takes to doubt a channel which was found to be steady
FADING = 0.8  # of the count of changes, at each look
PAUSE = 0.5  # a stretch with less than this share of the usual reference could only mislead


class Basis(Task):
    """Fits the basis in which the method sees the model. That changes no output, so needs no trial."""

    name, news = "basis", ONSET | COLLAPSED
    first, longest = 256, 2**23

    @property
    def applies(self) -> bool:
        return True

    def heed(self, reasons: int) -> bool:
        if reasons & self.news:  # a cubic branch that is scaled for another level is useless
            self.since = self.due = self.view.position
        return bool(reasons & self.news)

    def prepare(self) -> Excerpt | None:
        view = self.view
        if not (view.model.centres or self.problem.nonlinear):
            return None
        return self.excerpt(view.streams.frame_start - PAST, view.delay, view.delay)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        model, cancelling = self.view.model, 0 < excerpt.residual < 0.1
        new = yield from basis.fit(excerpt, model.parameters, model.centres, cancelling)
        return Outcome(notes=new)

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        if outcome.notes != self.view.model.parameters:
            self.view.move_window(self.view.delay, outcome.notes)


class Progress(NamedTuple):
    sums: dense.Sums | None = None
    seen: int = 0  # the position up to which the samples have been offered to the fit
    learnt: int = 0  # samples since the last change
    changes: float = 0.0  # that the last looks found
    alarm: float = ALARM
    is_resting: bool = False


class DenseSolver(Task):
    """It follows every sample at the start and after a change, solving as the count grows by half.

    Once more samples would add nothing it rests, and looks at a stretch ever more rarely. When its
    weights are taken, the recursion is told how little is left to learn, and its step falls.
    """

    name, memory = "dense solver", Progress()
    news, longest = CHANGED | COLLAPSED | ONSET | SURGE | REPLACED, 2**25

    @property
    def first(self) -> int:  # type: ignore[override]
        return max(256, -(-5 * self._unknowns // 512) * 256)

    @property
    def _unknowns(self) -> int:
        problem = self.problem
        return problem.taps * (1 + problem.iq) * (1 + problem.nonlinear) + 40 * problem.nonlinear

    @property
    def applies(self) -> bool:
        return self.problem.takes_fits and self.problem.dense

    def heed(self, reasons: int) -> bool:
        memory, position = self.memory, self.view.position
        alarm = memory.alarm * (2 if reasons & CHANGED else 1)  # unless the solver finds one too
        if reasons & MOVED:  # the sums are by tap, so the past is read again
            self.memory, self.since, self.due = Progress(alarm=alarm), position, position
        elif reasons & self.news and memory.learnt > 4 * self.first:
            self.memory = Progress(memory.sums, position, 0, memory.changes, alarm)
            self.restart()
        else:
            return False
        return True

    def wait(self) -> int:
        if constant_for := self.settings.memory:
            if self.memory.learnt >= min(constant_for, 2**19):
                return LONGEST_STRETCH * max(1, constant_for // 2**18)
        elif self.memory.is_resting:
            return min(max(4 * self.age, 4 * LONGEST_STRETCH), self.longest)
        return min(max(self.memory.learnt // 2, self.first), 3 * LONGEST_STRETCH // 4)

    def prepare(self) -> Excerpt | None:
        view, memory, stop = self.view, self.memory, self.view.streams.frame_start
        is_brief = (memory.is_resting or memory.changes >= 2) and not self.settings.memory
        span = max(RESTING_STRETCH if is_brief else LONGEST_STRETCH, self.first)
        start = max(memory.seen, stop - span, view.learn_from)
        if stop - start < self.first:
            return None
        return self.excerpt(start, view.delay, view.delay + PAST)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        memory, constant_for = self.memory, self.settings.memory
        rows, level = (yield from excerpt.rows()), (yield from _usual_power(excerpt))
        split = trial.first_unseen(rows, RESTING_STRETCH)
        is_pause = split is None or not _power(rows) > PAUSE * level > 0
        yield 3 * CALLS_NS + 8 * PASS_NS * excerpt.size
        if split is None or is_pause:
            learnt = memory.learnt + excerpt.size
            memory = memory._replace(seen=excerpt.stop, learnt=learnt, is_resting=learnt > 2 * PAST)
            return Outcome(notes=(memory, None))
        seen, learnt = excerpt.start + split, memory.learnt + split
        kept = np.exp((memory.seen - seen) / constant_for) if constant_for else None
        try:
            fit = yield from dense.extend(self.problem, memory.sums, rows.cut(0, split), kept)
        except np.linalg.LinAlgError:
            fit = None
        if not (fit and fit.weights.are_finite):
            return Outcome(notes=(memory._replace(sums=None, seen=seen, learnt=learnt), None))

        margin = yield from trial.margin_of_weights(excerpt, rows, split, fit.weights)
        # Once it has had time to learn, losing a trial also shows that the channel moves.
        moves = fit.changed or (margin < Margin.TIE and learnt > 4 * self.first)
        changes = FADING * memory.changes + moves
        echo = (
            max(float(np.var(rows.desired[:split])) / fit.noise - 1, 0) if changes < 1 else np.inf
        )
        is_done = learnt >= self._unknowns / min(ENOUGH, max(DEEP * echo, 1e-5))
        alarm = ALARM if fit.changed else memory.alarm
        # While the solver rests, the recursion sees far more samples than it does.
        doubt = min(max(int(changes), memory.is_resting), 2)
        claim = (claims.STEADY_FIT, claims.FIT, claims.RIVAL_FIT)[doubt]
        memory = Progress(fit.sums, seen, learnt, changes, alarm, memory.is_resting or is_done)
        wins = constant_for or margin >= claim.over_running
        winner = Hypothesis(claim, excerpt.alignment, fit.weights) if wins else None
        return Outcome(winner, (memory, (fit.misadjustment * fit.noise / level, fit.noise)))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        self.memory, quality = outcome.notes
        if outcome.winner:
            (misalignment, noise), changes = quality, self.memory.changes
            # On a channel that keeps changing, the recursion knows best how fast it must go.
            misalignment = np.inf if changes >= 2 else misalignment
            self.view.method.settled(misalignment, self.memory.alarm * (changes < 1), 10 * noise)


def _power(rows: Rows) -> float:
    return float(np.var(rows.reference[rows.lead :][rows.usable]))


def _usual_power(excerpt: Excerpt) -> Work[float]:
    """The reference's variance, without its loudest moment, which may be a click."""
    size = min(excerpt.stop, PAST)
    blocks = excerpt.past.raw_reference.read(
        *(at - excerpt.alignment.delay for at in (excerpt.stop - size, excerpt.stop))
    )
    blocks = blocks.reshape(-1, 256)
    means, variances = blocks.mean(axis=1), blocks.var(axis=1).astype(float)
    usual = np.argsort(variances)[: max(1, means.size - 1)]
    yield 3 * CALLS_NS + 3 * PASS_NS * size
    return float(variances[usual].mean() + means[usual].var())


class Relearning(NamedTuple):
    weights: Weights | None = None  # as far as the last look got
    failures: int = 0  # looks in a row at which they did not win


class IterativeSolver(Task):
    """A long filter needs many seconds of speech to cancel deeply, where least squares needs one or two.

    So after a change other weights are fitted to the samples since then, a little further at each
    look. A talker adds to their error and to the filter's alike, and so keeps them from winning.
    """

    name, news, memory = "iterative solver", CHANGED, Relearning()
    first, longest = 2048, 2**62

    @property
    def applies(self) -> bool:
        problem = self.problem
        fits = problem.takes_fits and not problem.dense and not self.settings.memory
        return fits and problem.taps <= PAST // 4

    @property
    def _is_over(self) -> bool:
        return self.memory.failures >= 3 and self.age >= 8 * self.first

    def heed(self, reasons: int) -> bool:
        if reasons & self.news and self._is_over:
            self.memory = Relearning()
            self.restart()
            self.since -= self.view.frame.size  # the last frame was already of the new path
            return True
        if reasons & MOVED:
            self.memory = self.memory._replace(weights=None)
        return bool(reasons & MOVED)

    def wait(self) -> int:
        return self.longest // 2 if self._is_over else self.first

    def prepare(self) -> Excerpt | None:
        view, stop = self.view, self.view.streams.frame_start
        start = max(self.since, stop - PAST + view.taps, view.learn_from)
        if stop - start < self.first or self._is_over:
            return None
        return self.excerpt(start, view.delay, view.delay)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        memory, rows = self.memory, (yield from excerpt.rows())
        if (split := trial.first_unseen(rows, self.first // 2)) is None:
            return Outcome(notes=Relearning(None, memory.failures + 1))
        start = memory.weights or excerpt.weights
        weights = yield from iterative.improve(start, rows.cut(0, split), self.problem.has_dc)
        margin = yield from trial.margin_of_weights(excerpt, rows, split, weights)
        is_pause = np.var(rows.reference[split:]) < 0.02 * np.var(rows.reference)
        failures = 0 if margin >= Margin.WIN else memory.failures + int(not is_pause)
        wins = margin >= claims.RIVAL_FIT.over_running
        winner = Hypothesis(claims.RIVAL_FIT, excerpt.alignment, weights) if wins else None
        return Outcome(winner, Relearning(weights if margin > Margin.ANY else None, failures))

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        self.memory = outcome.notes
