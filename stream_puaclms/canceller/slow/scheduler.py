"""The scheduler: which estimator runs, and when. Nothing else spends time between frames.

One job runs at a time, a slice whenever the allowance permits. It works on its own copy of the
input, so the stream goes on meanwhile. If news makes its task start afresh, it is dropped.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._settings import Resolved
from ...core.recursion import Snapshot
from ..common.records import (
    CHANGED,
    COLLAPSED,
    CRAMPED,
    LOCKED,
    MOVED,
    NEVER,
    Report,
    as_plain,
    from_plain,
)
from ..fast.frames import POOR
from .adoption import Adoption, Beliefs
from .allowance import Allowance
from .blas import one_thread
from .excerpt import Excerpt, Problem
from .tasks import tasks_for
from .tasks.base import Outcome, Task
from .tasks.neighbour import Neighbour, Offer
from .view import View
from .work import CALLS_NS, PASS_NS, Work, finished


@dataclass
class Job:
    task: Task
    excerpt: Excerpt
    work: Work[Outcome]
    slices: int = 0  # that are done
    outcome: Outcome | None = None

    def step(self) -> float:
        self.slices += 1
        try:
            return next(self.work)
        except StopIteration as end:
            self.outcome = end.value
            return CALLS_NS


class Scheduler:
    def __init__(
        self, view: View, problem: Problem, settings: Resolved, report: Report, channel: int
    ) -> None:
        self._view, self._problem, self._taps = view, problem, problem.references * problem.taps
        self.adoption = Adoption(view, problem, settings.sample_rate, report)
        self.allowance = Allowance(problem, settings, channel)
        self._tasks = tasks_for(view, problem, settings, self.adoption)
        self._job: Job | None = None
        _warm_up()

    def configure(self, settings: Resolved) -> None:
        self.adoption.sample_rate = settings.sample_rate
        self.allowance.configure(settings)
        for task in self._tasks:
            task.settings = settings

    @property
    def due(self) -> int:
        """The position at which `review` has something to do, unless there is news before."""
        if not (job := self._job):
            return min(map(self._starts_at, self._tasks), default=NEVER)
        if job.outcome:
            return self._view.streams.frame_start + self._view.frame.size
        return self.allowance.available_at

    def _starts_at(self, task: Task) -> int:
        size = self._view.frame.size  # only a whole frame brings new samples
        return max(-(-task.due // size) * size, self.allowance.available_at)

    def review(self, reasons: int, may_wait: bool) -> None:
        """`may_wait` says that the output can be held back, as a negative delay requires."""
        self.allowance.earn(self._view.position)
        self.hear(reasons)
        if self.due > self._view.position and not (self._job and self._job.outcome):
            return
        with one_thread, np.errstate(all="ignore"):
            while self._job or self._start(may_wait):
                if not self._advance():
                    break
        self.allowance.spend(0)

    def hear(self, reasons: int) -> None:
        adoption = self.adoption
        if reasons & LOCKED:
            adoption.believe(unrelated=False)
        if reasons & COLLAPSED:
            adoption.believe(fitted_at=self._view.position)
        if reasons & CRAMPED and self._view.streams.is_stuck:
            adoption.report_limit()
        restarted = [task for task in self._tasks if reasons and task.heed(reasons)]
        is_urgent = any(task.is_urgent for task in restarted)
        # Under a wanted signal the recursion alone would take very long to follow a change.
        is_faint = adoption.beliefs.found and self._view.guard.usual_residual > POOR
        if is_urgent or reasons & MOVED or (reasons & CHANGED and is_faint):
            self.allowance.hurry()
        if is_urgent or (self._job and self._job.task in restarted):
            self._job = None

    def follow(self, leader: View) -> None:
        """Try the offsets that another channel of the receiver has found, and then keep to them."""
        for task in self._tasks:
            if isinstance(task, Neighbour) and not (self._job and self._job.task is task):
                task.offer(Offer(*leader.streams.offsets))
        with np.errstate(all="ignore"):
            if news := self.adoption.keep_to(leader):
                self.drop()
                self.hear(news)

    def drop(self) -> None:
        """The running job's excerpt is out of date."""
        self._job = None

    def _start(self, may_wait: bool) -> bool:
        position = self._view.position
        while ready := [task for task in self._tasks if self._starts_at(task) <= position]:
            size = self._view.frame.size
            task = min(ready, key=lambda each: (not each.is_urgent, -(-each.due // size)))
            if self._view.streams.frame_start and (excerpt := task.prepare()):
                excerpt = excerpt._replace(may_wait=may_wait)
                self._job = Job(task, excerpt, task.estimate(excerpt))
                copied = excerpt.past.raw_references.samples.size + excerpt.size
                self.allowance.spend(10 * CALLS_NS + PASS_NS * (copied + 20 * self._taps))
                return True
            task.due = position + task.wait()
        return False

    def _advance(self) -> bool:
        """True if the job is over."""
        job, view = self._job, self._view
        assert job
        while not job.outcome and self.allowance.available_at <= view.position:
            self.allowance.spend(job.step())
        # A frame's powers are of one set of weights, so a winner waits for the frame's end.
        frame, within = divmod(view.position, view.frame.size)
        may_adopt = not within and self.allowance.has_turn(frame)
        if not job.outcome or (job.outcome.winner and not may_adopt):
            return False
        self._job, outcome, news = None, job.outcome, 0
        if winner := outcome.winner:
            if winner.claim.name == "weights" and not self.adoption.accepts(job.excerpt, winner):
                outcome = outcome._replace(winner=None)
            else:
                news = self.adoption.adopt(job.excerpt, winner)
                self.allowance.spend(10 * CALLS_NS + 100 * PASS_NS * self._taps)
        job.task.finish(job.excerpt, outcome)
        job.task.due = max(job.excerpt.stop + job.task.wait(), view.position + 1)
        self.hear(news)
        return True

    def catch_up(self) -> None:
        if not self.adoption.sweep:
            return
        with one_thread, np.errstate(all="ignore"):
            for task in self._tasks:
                task.catch_up()

    def conclude(self) -> None:
        self.catch_up()
        with one_thread, np.errstate(all="ignore"):
            for task in self._tasks if self._view.streams.frame_start else ():
                task.conclude()

    def save(self) -> Snapshot:
        """A job is saved as its excerpt and a count, since doing the same slices gives the same."""
        job = self._job
        return {
            "beliefs": as_plain(self.adoption.beliefs),
            "allowance": self.allowance.save(),
            "tasks": {task.name: task.save() for task in self._tasks},
            "job": job
            and {"task": job.task.name, "excerpt": as_plain(job.excerpt), "slices": job.slices},
        }

    def load(self, saved: Snapshot) -> None:
        self.adoption.beliefs = from_plain(Beliefs, saved.get("beliefs", {}))
        self.allowance.load(saved.get("allowance", {}), self._view.position)
        tasks, job, self._job = {task.name: task for task in self._tasks}, saved.get("job"), None
        for name, task in tasks.items():
            task.load(saved.get("tasks", {}).get(name, {}))
        if not job or job["task"] not in tasks:
            return
        if job["excerpt"]["problem"] != as_plain(self._problem):
            return
        task, excerpt = tasks[job["task"]], from_plain(Excerpt, job["excerpt"])
        if 0 <= excerpt.start <= excerpt.stop <= self._view.position:
            with one_thread, np.errstate(all="ignore"):
                finished(task.estimate(excerpt))  # so that a damaged excerpt fails now
                self._job = Job(task, excerpt, task.estimate(excerpt))
                while self._job.slices < int(job["slices"]) and not self._job.outcome:
                    self._job.step()


@cache
def _warm_up() -> None:
    """Do now what would make the first slices slow."""
    with one_thread:  # finding the libraries takes tens of milliseconds
        np.fft.fft(np.linalg.inv(np.linalg.cholesky(np.eye(2, dtype=complex))))
    # Once it has freed a large block, glibc reuses its memory and no longer asks the system for
    # fresh pages. That makes a long transform three times as fast.
    np.empty(16 << 20, np.uint8)
