"""A design in words."""

import shlex
from typing import Any

from ..canceller.common.decibels import decibels
from .advice import Design
from .fit import Fit
from .limits import FINDINGS
from .search import CLEAR_DB, Search
from .study import Caution, Goal, Study
from .trial import Trial

ASSUMED_IMAGE_DB = 25

Lines = dict[str, str | None]  # by label


def flags(options: dict[str, Any]) -> str:
    """As `run` takes them."""
    words = []
    for name, value in options.items():
        for each in value if isinstance(value, list) else [value]:
            if each is not None:
                words.append("--" + "no-" * (each is False) + name.replace("_", "-"))
                words += [] if isinstance(each, bool) else [str(each)]
    return shlex.join(words)


def table(study: Study) -> list[str]:
    search = study.search
    rows = [f"  {'last tenth':>10}  second half  theory  {'cost':>6}  {'limited by':<18}  options"]
    for trial in search.trials:
        expected = study.expected_db(trial)
        rows.append(
            f"{'*' if trial is search.choice else ' '} {trial.last_tenth_db:7.1f} dB"
            f"  {trial.second_half_db:8.1f} dB  {'' if expected is None else f'{expected:.1f}':>6}"
            f"  {'~' * _estimated(trial) + str(trial.multiplications):>6}"
            f"  {search.limit(trial) or '':<18}  {flags(trial.options) or '(the defaults)'}"
        )
    return rows


def measured(study: Study, real: bool, goal: Goal) -> Lines:
    search, chosen = study.search, study.search.choice
    status, fit = chosen.status, study.fit(chosen.status["taps"])
    method = status["method"]
    cut_short = status["delay"] < 0 and chosen.last_tenth_db < chosen.depth_db - CLEAR_DB
    gain = chosen.last_tenth_db - search.defaults.last_tenth_db if search.defaults else None
    return {
        "conjugate branch": _conjugate(fit, real),
        "theory": study.objection and f"does not apply: {study.objection}",
        "recommended": f"{status['taps']} taps, updating {status['update_taps']}, by {method}"
        + ", nonlinear" * ("nonlinear" in chosen.options),
        "cost": f"{'about ' * _estimated(chosen)}{chosen.multiplications} multiplications a sample"
        + ", and the solver while it learns" * (method == "least-squares"),
        "error floor": f"{max(each.last_tenth_db for each in search.trials):.1f} dB below the "
        "desired signal, in the deepest trial",
        "predicted": f"{chosen.last_tenth_db:.1f} dB, as measured in the last tenth of "
        f"{goal.horizon:,} samples"
        + f"; the last {-status['delay']:,} have no reference"
        * cut_short,
        "over the defaults": None if gain is None else f"{gain:+.1f} dB",
        "time to converge": _settling(chosen.samples_to_converge, goal.rate, "the end"),
        "limited by": _limit(search),
        "caution": _caution(study.caution) if study.caution else None,
    }


def theoretical(chosen: Design, real: bool, goal: Goal) -> Lines:
    size = f"{chosen.fit.taps} taps, updating {chosen.update_taps}"
    return {
        "conjugate branch": _conjugate(chosen.fit, real),
        "recommended": f"{size}, stochastic schedule, normalised step {chosen.mu:g}",
        "cost": f"{chosen.multiplications} multiplications a sample",
        "error floor": f"{chosen.floor_db:.1f} dB below the desired signal",
        "predicted": f"{chosen.reached_db:.1f} dB after {goal.horizon:,} samples",
        "time to converge": _settling(chosen.samples_to_converge, goal.rate, "the floor"),
    }


def _estimated(trial: Trial) -> bool:
    return trial.status["method"] == "frequency" or trial.paths > 1


def _conjugate(fit: Fit | None, real: bool) -> str | None:
    if real or not fit:
        return "buys nothing for real signals" if real else None
    best, linear = decibels(1, fit.residual), decibels(1, fit.linear_residual)
    basis = (
        f"assuming an image {ASSUMED_IMAGE_DB} dB down" if fit.delay is None else "by least squares"
    )
    gain = max(0, best - linear)
    return f"buys {gain:.1f} dB: {best:.1f} dB against {linear:.1f} dB strictly linear, {basis}"


def _settling(samples: int, rate: float | None, level: str) -> str:
    seconds = f" ({samples / rate:.3g} s)" if rate else ""
    return f"{samples:,} samples{seconds}, to within 3 dB of {level}"


def _caution(caution: Caution) -> str:
    safer = flags(caution.safer) or "the defaults"
    return (
        f"under a talker or a wanted signal this gives {caution.chosen_db:.1f} dB, "
        f"against {caution.safer_db:.1f} dB with {safer}"
    )


def _limit(search: Search) -> str:
    chosen = search.choice
    name, gap = search.limit(chosen), search.deepest.depth_db - chosen.depth_db
    if name and name == chosen.limit:
        return f"{name}: {FINDINGS[name]}"
    if gap > CLEAR_DB:
        return f"{name or 'these settings'}: another trial is {gap:.1f} dB deeper"
    return "nothing clear: the error shows no one cause, and no other trial is much deeper"
