"""From fits to the fixed step that the theory recommends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..canceller.common.decibels import decibels
from ..core.cost import multiplications
from ..theory.modes import Curve, find_modes
from ..theory.prediction import MARGIN
from .fit import Fit

CLOSE_DB = 0.3  # a cheaper design that comes this close to the best is preferred
SETTLED_DB = 3.0
MAX_TAPS = 2048
_LENGTHS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)


class Design(NamedTuple):
    fit: Fit
    update_taps: int
    mu: float  # normalised
    multiplications: int
    floor_db: float  # cancellation once converged
    reached_db: float  # cancellation at the horizon
    samples_to_converge: int  # to within SETTLED_DB of the floor

    @property
    def options(self) -> dict[str, Any]:
        """The settings under which the prediction holds."""
        size = {"taps": self.fit.taps, "update_taps": self.update_taps, "schedule": "stochastic"}
        return size | {"mu": self.mu, "delay": self.fit.delay, "step_control": False}


def lengths(samples: int, real: bool) -> list[int]:
    """The numbers of taps worth trying on a recording."""
    return [taps for taps in _LENGTHS if taps <= min(samples // 64, 1024 if real else 256)]


def best_step(fit: Fit, update_taps: int, real: bool, horizon: int) -> Design:
    """The safe step that leaves the least error after `horizon` samples."""
    trace, modes = (
        float(fit.values.sum()),
        find_modes(fit.r, fit.values, fit.vectors, fit.taps, update_taps),
    )
    largest = 2 * trace / (trace + 2 * fit.values[-1]) / MARGIN
    steps = [float(f"{step:.2g}") for step in largest * np.logspace(0, -3, 19)]
    curves = {step: Curve(modes, fit.errors, step / (2 * trace), fit.residual) for step in steps}
    step = min(steps, key=lambda step: curves[step].emse(horizon))
    curve = curves[step]
    floor = fit.residual + curve.floor
    return Design(
        fit, update_taps, step, multiplications(fit.taps, update_taps, real=real).ours,
        decibels(1, floor), decibels(1, fit.residual + curve.emse(horizon)),
        curve.samples_to(floor * 10 ** (SETTLED_DB / 10) - fit.residual),
    )  # fmt: skip


def explore(
    fits: list[Fit], real: bool, horizon: int, affordable: Callable[[int], int]
) -> tuple[list[Design], list[Design]]:
    """All the designs, and those within the budget.

    `affordable` gives the largest M for some taps.
    """
    designs, within = [], []
    for fit in fits:
        most = affordable(fit.taps)
        for update_taps in sorted(
            {-(-fit.taps // subsets) for subsets in (1, 2, 4, 8)} | {most} - {0}
        ):
            designs.append(best_step(fit, update_taps, real, horizon))
            if update_taps <= most:
                within.append(designs[-1])
    return designs, within


def choose(designs: list[Design], target_db: float | None) -> Design:
    """The cheapest that meets the target, or that is close to the best."""
    best = max(design.reached_db for design in designs)
    goal = target_db if target_db is not None and target_db <= best else best - CLOSE_DB
    return min(
        (d for d in designs if d.reached_db >= goal),
        key=lambda d: (d.multiplications, -d.reached_db),
    )
