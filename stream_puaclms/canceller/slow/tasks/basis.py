"""The task that suits the method's basis to the reference."""

from ...common.records import COLLAPSED, ONSET
from ...fast.frames import POOR
from ..estimators import basis
from ..excerpt import Excerpt
from ..work import Work
from .base import PAST, Outcome, Task


class Basis(Task):
    """Fits the basis in which the method sees the model. No output changes, so no trial is held."""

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
        if not (view.model.centres or view.model.levels or self.problem.nonlinear):
            return None
        return self.excerpt(view.streams.frame_start - PAST, view.delay, view.delay)

    def estimate(self, excerpt: Excerpt) -> Work[Outcome]:
        model, cancelling = self.view.model, 0 < excerpt.residual < POOR
        new = yield from basis.fit(
            excerpt, model.parameters, model.centres, model.levels, cancelling
        )
        return Outcome(notes=new)

    def finish(self, excerpt: Excerpt, outcome: Outcome) -> None:
        if outcome.notes != self.view.model.parameters:
            self.view.move_window(self.view.delays, outcome.notes)
