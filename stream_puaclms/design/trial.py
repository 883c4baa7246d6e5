"""One pass of the real canceller over a recording, and what it showed."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..canceller.canceller import Canceller
from ..canceller.channel import Channel
from ..canceller.common.decibels import decibels
from ..canceller.methods.frequency.method import Frequency
from ..core.cost import multiplications
from . import limits
from .advice import SETTLED_DB

Options = dict[str, Any]  # settings of the canceller, where they are not the defaults

_LOOKS = 4  # at the error, for what limits it, spread over the second half
_POINTS = 200  # of the learning curve


class Trial(NamedTuple):
    options: Options
    status: dict[str, Any]  # at the end
    channel: Channel
    multiplications: int
    last_tenth_db: float  # the score that `run` reports
    second_half_db: float
    depth_db: float  # their mean, as the last tenth alone may be a pause or a lucky stretch
    samples_to_converge: int  # to within SETTLED_DB of the last tenth
    limit: str | None  # as the error shows it
    paths: int = 1  # references × desired signals

    @property
    def has_offsets(self) -> bool:
        return bool(self.status["carrier_offset"] or self.status["clock_offset_ppm"])


def attempt(u: np.ndarray, d: np.ndarray, rate: float | None, options: Options) -> Trial:
    canceller = Canceller(dtype=u.dtype, sample_rate=rate, **options)
    parts, evidence = [], []
    ends = np.linspace(len(d) / 2, len(d), _LOOKS + 1)[1:].astype(int)
    for start, stop in pairwise([0, *ends]):
        parts.append(canceller.push(u[start:stop], d[start:stop])[1])
        evidence.append(limits.examine(canceller))
    error = np.concatenate([*parts, canceller.flush()[1]])
    score = _ending(d, error, 10)
    # Under a negative delay the last samples have no reference, and would make all trials alike.
    fair = np.s_[: max(len(d) // 2, len(d) + min(0, int(np.min(canceller.delay))))]
    tenth, half = (_ending(d[fair], error[fair], part) for part in (10, 2))
    paths = u[0].size * d[0].size
    cost = paths * _cost(canceller, u.dtype.kind == "f")
    return Trial(
        options, canceller.status(), canceller.channel(), cost,
        score, half, (tenth + half) / 2, _settling(d, error, tenth - SETTLED_DB),
        limits.cause(evidence), paths,
    )  # fmt: skip


def under_a_talker(u: np.ndarray, d: np.ndarray, rate: float | None, options: Options) -> float:
    """The cancellation in the last quarter, with a wanted signal added there.

    That quarter played backwards has the echo's level and spectrum, and is unrelated to it.
    """
    canceller = Canceller(dtype=u.dtype, sample_rate=rate, **options)
    span, talker = np.s_[-(len(d) // 4) :], np.zeros_like(d)
    talker[span] = d[span][::-1] - d[span].mean(axis=0)
    error = np.concatenate([canceller.push(u, d + talker)[1], canceller.flush()[1]])
    return _score(d[span], (error - talker)[span])


def _ending(d: np.ndarray, error: np.ndarray, part: int) -> float:
    return _score(d[-(len(d) // part) :], error[-(len(d) // part) :])


def _score(d: np.ndarray, error: np.ndarray) -> float:
    left = np.mean(abs(error.astype(complex)) ** 2)
    return decibels(float(np.var(d.astype(complex), axis=0).mean()), float(left))


def _settling(d: np.ndarray, error: np.ndarray, goal_db: float) -> int:
    """The end of the first stretch that reaches the goal."""
    step = max(256, len(d) // _POINTS)
    for stop in range(step, len(d), step):
        if _score(d[stop - step : stop], error[stop - step : stop]) >= goal_db:
            return stop
    return len(d)


def _cost(canceller: Canceller, real: bool) -> int:
    """Of one path. Exact for the recursion, without the solver; else an estimate."""
    settings, method = canceller._settings, canceller._pipeline.method
    taps, updated = settings.taps, canceller.update_taps
    if not isinstance(method, Frequency):
        return multiplications(taps, updated, real=real, nonlinear=settings.nonlinear).ours
    # The present block is filtered directly. In each of the other partitions, a bin takes about 4
    # to filter and 12 to update. About five transforms join the two.
    block, rows = method.block_size(taps), 1 if real else 2
    each = block + (4 * taps + 12 * updated) / block + 10 * math.log2(2 * block) / rows
    return round(rows * rows * (1 + settings.nonlinear) * each)
