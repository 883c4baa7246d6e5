"""The trials and the theory together, for one recording."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._settings import Settings
from ..canceller.budget import OverBudgetError, plan
from ..canceller.common.decibels import decibels
from . import advice, assumptions, fit
from .search import CLEAR_DB, Search
from .trial import Options, Trial, attempt, under_a_talker

USUAL_TAPS = Settings().resolved().taps
FITTED = 2**18  # samples, from the start, on which the theory rests


class Goal(NamedTuple):
    taps: int | None
    budget: str | None
    target_db: float | None
    horizon: int  # samples allowed for converging
    rate: float | None


class Theory(NamedTuple):
    designs: list[advice.Design]
    choice: advice.Design | None  # of those within the budget


class Caution(NamedTuple):
    """The choice does worse under a wanted signal than another trial."""

    chosen_db: float
    safer_db: float
    safer: Options


class Study(NamedTuple):
    search: Search
    theory: Theory | None
    objection: str | None  # why the theory does not apply
    caution: Caution | None

    def fit(self, taps: int) -> fit.Fit | None:
        designs = self.theory.designs if self.theory else []
        return next((each.fit for each in designs if each.fit.taps == taps), None)

    def expected_db(self, trial: Trial) -> float | None:
        """For a fixed step, the learning curve. For the solver, the best fixed linear filter."""
        if not self.theory:
            return None
        if self.theory.choice and trial.options.get("step_control") is False:
            return self.theory.choice.reached_db
        best = self.fit(trial.status["taps"])
        if best and trial.status["method"] == "least-squares" and "nonlinear" not in trial.options:
            return decibels(1, best.residual)
        return None


def predict(fits: list[fit.Fit], real: bool, goal: Goal) -> Theory:
    def largest_update(taps: int) -> int:
        settings = Settings(taps, budget=goal.budget, sample_rate=goal.rate).resolved()
        try:
            return plan(settings, "float32" if real else "complex64")[1]
        except OverBudgetError:
            return 0

    designs, affordable = advice.explore(fits, real, goal.horizon, largest_update)
    return Theory(designs, advice.choose(affordable, goal.target_db) if affordable else None)


def study(u: np.ndarray, d: np.ndarray, goal: Goal, trying: Callable[[Options], None]) -> Study:
    tried = u[: goal.horizon], d[: goal.horizon], goal.rate

    def run(options: Options) -> Trial:
        trying(options)
        return attempt(*tried, options)

    given = {name: value for name in ("taps", "budget") if (value := getattr(goal, name))}
    if goal.budget:  # one that can never be met, such as a share of an unknown rate, is named here
        _check_budget(Settings(goal.taps or 1, budget=goal.budget, sample_rate=goal.rate), u.dtype)
    search = Search(run, given, goal.target_db)
    search.explore(goal.horizon, u[0].size)
    if not search.trials:
        raise over_budget(goal.taps or 1, goal.budget)
    u, d = (x[:FITTED].astype(np.result_type(x, float)) for x in (u, d))
    if all(each.status["alignment"] != "locked" for each in search.trials):
        _refuse_if_unrelated(u, d)
    theory, objection = _theory(u, d, goal, search)
    if theory and theory.choice:
        search.add(theory.choice.options)
    caution = _caution(search, lambda options: under_a_talker(*tried, options))
    return Study(search, theory, objection, caution)


def _refuse_if_unrelated(u: np.ndarray, d: np.ndarray) -> None:
    """One related pair is enough."""
    *others, last = product(u.reshape(len(u), -1).T, d.reshape(len(d), -1).T)
    for pair in others:
        with suppress(InputError), np.errstate(all="ignore"):  # one of them may be silent
            fit.find_peak(*pair)
            return
    fit.find_peak(*last)


def _theory(
    u: np.ndarray, d: np.ndarray, goal: Goal, search: Search
) -> tuple[Theory | None, str | None]:
    """Or why it does not apply."""
    if search.choice.paths > 1:
        return None, "it is for one reference and one desired signal"
    real, taps = u.dtype.kind == "f", search.choice.status["taps"]
    lengths = advice.lengths(u.size, real)
    if search.deepest.has_offsets:
        return None, "it assumes one carrier and one clock"
    if search.deepest.limit in ("drift", "a changing channel"):
        return None, "it assumes a channel that stays still"
    if assumptions.is_bursty(u):
        return None, "it assumes a steady reference, and this one's level varies widely"
    if taps > lengths[-1]:
        return None, f"it is worked out for up to {lengths[-1]} taps here"
    lengths = [goal.taps] if goal.taps else [n for n in lengths if n <= max(USUAL_TAPS, taps)]
    try:
        equations = fit.LeastSquares(u, d, fit.find_peak(u, d), max(lengths[-1], 4))
    except InputError:
        return None, "no fixed filter fits the start of the recording"
    return predict([equations.fit(length) for length in lengths], real, goal), None


def _caution(search: Search, measure: Callable[[Options], float]) -> Caution | None:
    """A large step can win on a recording with no wanted signal, and then fail under one."""
    usual = [t for t in search.trials if {"method", "step_control"}.isdisjoint(t.options)]
    if not usual or any(each is search.choice for each in usual):
        return None
    safer = max(usual, key=lambda each: each.depth_db).options
    found = Caution(measure(search.choice.options), measure(safer), safer)
    return found if found.safer_db > found.chosen_db + CLEAR_DB else None


def over_budget(taps: int, budget: str | None) -> InputError:
    length = "1 tap" if taps == 1 else f"{taps} taps"
    return InputError(f"even {length} cannot adapt within {budget}; raise the budget")


def _check_budget(settings: Settings, dtype: np.dtype) -> None:
    resolved = settings.resolved()
    try:
        plan(resolved, dtype)
    except OverBudgetError:
        raise over_budget(resolved.taps, settings.budget) from None
