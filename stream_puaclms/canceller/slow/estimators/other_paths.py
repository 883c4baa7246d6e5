"""The echo of a reference whose taps are elsewhere, from what the error still holds of it.

Correlated references all show that echo, so the trial must say whose it is.
"""

import numpy as np

from .. import hypothesis as claims
from ..excerpt import Excerpt
from ..hypothesis import Hypothesis
from ..work import Work
from .search import Response, locate

SINGLY = 2  # references that are tried one by one, before all are moved together


def propose(excerpt: Excerpt, references: list[int]) -> Work[list[Hypothesis]]:
    if not references:
        return []
    present, taps = excerpt.alignment, excerpt.problem.taps
    error = yield from excerpt.held_error()
    outside: dict[int, Response] = {}
    for r in references:
        path = excerpt.only(r)
        found = yield from locate(path, error)
        delay = path.alignment.delay
        is_near = -taps // 2 <= found.lag - delay < taps  # then it is for the placement
        needs_waiting = found.delay < min(delay, 0) and not excerpt.may_wait
        if found.evidence >= 1 and not (is_near or needs_waiting):
            outside[r] = found
    clearest = sorted(outside, key=lambda r: -outside[r].evidence)
    proposals = []
    for moved in [[r] for r in clearest[:SINGLY]] + [clearest] * (len(clearest) > 1):
        delays = present.delays
        delays[np.array(moved)] = [outside[r].delay for r in moved]
        alignment, first = present.with_delays(delays), moved[0]
        proposals.append(
            Hypothesis(claims.OTHER_REFERENCE, alignment, lag=outside[first].lag, reference=first)
        )
    return proposals
