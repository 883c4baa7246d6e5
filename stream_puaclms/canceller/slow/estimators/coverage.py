"""Whether the taps cover the response, when the user has fixed the delay."""

import numpy as np

from ..excerpt import Excerpt
from ..work import CALLS_NS, PASS_NS, Work
from .correlation import scores_by_lag
from .search import Response, around


def missed_by_all(excerpt: Excerpt) -> Work[Response | None]:
    """None if any reference's taps are right. Evidence below 1 means that there is no response."""
    missed = []
    for path in excerpt.paths:
        if not (response := (yield from _missed(path))):
            return None
        missed.append(response)
    return max(missed)


def _missed(excerpt: Excerpt) -> Work[Response | None]:
    delay, problem = excerpt.alignment.delay, excerpt.problem
    first = min(delay, -excerpt.size // 2)
    last = max(delay + problem.taps, min(problem.max_delay, excerpt.stop))
    scores = yield from scores_by_lag(excerpt, first, last)
    best, inside = scores.max(), scores[delay - first :][: problem.taps].max()
    strong = first + np.flatnonzero(scores >= 0.8 * best)  # a waveform that repeats has many
    peak = int(strong[np.argmin(np.where(strong < 0, problem.max_delay - strong, strong))])
    yield 3 * CALLS_NS + 2 * PASS_NS * scores.size
    # Following a narrow band at the wrong lags can lock, but leaves more than half.
    cancels = excerpt.locked and excerpt.residual < 0.5
    if best < 1:
        return None if cancels else Response(best, peak, delay)
    if inside > best / 4 or (peak < 0 <= delay and (cancels or _predicts(excerpt, peak))):
        return None
    return around(scores, first, peak, problem.taps)


def _predicts(excerpt: Excerpt, lag: int) -> bool:
    """Whether the reference is the desired signal's own past, and so is meant to be late."""
    past = excerpt.past.raw_references.part(0).read(excerpt.start - lag, excerpt.stop)
    return np.array_equal(past, excerpt.past.raw_desired.read(excerpt.start, excerpt.stop + lag))
