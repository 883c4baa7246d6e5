"""The search for a response that the filter does not have: at another delay, or another carrier."""

from typing import NamedTuple

import numpy as np

from ...fast.frames import POOR
from ...fast.past import Alignment
from .. import hypothesis as claims
from ..excerpt import Excerpt
from ..hypothesis import Hypothesis
from ..work import CALLS_NS, PASS_NS, Work
from . import carrier, receiver, slip
from .correlation import COHERENT, centred, scores_by_lag
from .paths import led_by

NEAR = 4096  # samples; a slip of up to this is tried before all the lags are searched
AS_DEEP = 4.0  # weights fit again if they leave no more than this many times what they did
FEWEST_CYCLES = 1.5  # of a carrier offset in the excerpt; one jump of the phase looks like less


class Response(NamedTuple):
    evidence: float  # chance stays below 1
    lag: int  # of the strongest path
    delay: int  # of the window that covers it best


def propose(excerpt: Excerpt) -> Work[list[Hypothesis]]:
    """The simplest first."""
    present, problem, good = excerpt.alignment, excerpt.problem, excerpt.good_weights
    may_slip = problem.seeks_delay and excerpt.found and good is not None
    slips = []
    if good and may_slip:
        slips.append((yield from slip.best(excerpt, good, present.delay, NEAR)))
        # Weights that were poor, and are as poor now, may have been at the wrong lags all along.
        enough = POOR if slips[0].delay == present.delay else 0.5
        if slips[0].residual < min(AS_DEEP * excerpt.usual_residual, enough):
            return [Hypothesis(claims.SLIP, present.at(slips[0].delay), good)]

    responses = yield from locate_each(excerpt)
    r = responses.index(response := max(responses))
    path = excerpt.only(r)
    proposals = yield from _at_this_carrier(path, response)
    if response.evidence < 1 and problem.seeks_delay:
        proposals = yield from _guess(path, response)
    proposals = [_for_all(excerpt, responses, r, each) for each in proposals]
    if good and may_slip:
        guess = response.lag - int(np.argmax(good.energy[r])) - present.spread[r]
        was_tried = guess >= 0 and abs(guess - present.delay) + problem.taps <= NEAR
        if response.evidence >= 1 and not was_tried:
            slips.append((yield from slip.best(excerpt, good, guess, problem.taps)))
        if (best := min(slips, key=lambda each: each.residual)).residual < 0.5:
            # It comes after a response that needs no trial, and before one that would replace it.
            place = sum(each.claim == claims.RESPONSE for each in proposals)
            proposals.insert(place, Hypothesis(claims.SLIP, present.at(best.delay), good))
    if problem.seeks_carrier:
        others = yield from _at_other_carriers(path, response)
        proposals += [led_by(excerpt, r, each) for each in others]
    return proposals


def _for_all(excerpt: Excerpt, found: list[Response], r: int, proposal: Hypothesis) -> Hypothesis:
    """With a new response, each reference takes its own window, or else goes with path r."""
    delays = excerpt.alignment.delays
    if proposal.lag is not None and proposal.claim != claims.OTHER_PATH:
        delays = led_by(excerpt, r, proposal).alignment.delays
        delays = np.where([each.evidence >= 1 for each in found], [x.delay for x in found], delays)
    delays[r] = proposal.alignment.delay
    return proposal._replace(alignment=excerpt.alignment.with_delays(delays), reference=r)


def _at_this_carrier(excerpt: Excerpt, response: Response) -> Work[list[Hypothesis]]:
    present, problem = excerpt.alignment, excerpt.problem
    if response.evidence < 1 or not problem.seeks_delay:
        return []
    if not excerpt.found:
        works = excerpt.locked and excerpt.residual <= POOR
        claim = claims.CENTRING if works else claims.RESPONSE
        return [Hypothesis(claim, present.at(response.delay), lag=response.lag)]
    if not 0 <= response.lag - present.delay < problem.taps:
        overlaps = abs(response.delay - present.delay) < problem.taps // 2
        claim = claims.OTHER_PATH if overlaps else claims.NEW_RESPONSE
        return [Hypothesis(claim, present.at(response.delay), lag=response.lag)]
    is_ignored = not excerpt.locked and (yield from _is_in_error(excerpt))
    proposals = [Hypothesis(claims.RESPONSE, present)] if is_ignored else []
    if _is_far(excerpt, response):
        proposals.append(Hypothesis(claims.OTHER_PATH, present.at(response.delay)))
    return proposals


def _is_in_error(excerpt: Excerpt) -> Work[bool]:
    """A wanted signal can break the lock, though the filter still removes all of the response."""
    excerpt, delay = excerpt.last(excerpt.error.size), excerpt.alignment.delay
    error = excerpt.error[-excerpt.size :]
    scores = yield from scores_by_lag(excerpt, delay, delay + excerpt.problem.taps, error)
    return bool(scores.max() >= 1)


def _guess(excerpt: Excerpt, response: Response) -> Work[list[Hypothesis]]:
    """Beeps correlate at every lag at which they overlap, so that no lag stands out from chance."""
    excerpt, present = excerpt.last(carrier.STEADY), excerpt.alignment
    if excerpt.size < 4 * excerpt.problem.taps or not _is_far(excerpt, response):
        return []
    u = yield from excerpt.reference(excerpt.start, excerpt.stop, present.at(response.lag))
    u, d = (yield from centred(u)), (yield from centred((yield from excerpt.desired())))
    energies = np.vdot(u, u).real * np.vdot(d, d).real
    is_coherent = abs(np.vdot(u, d)) ** 2 > COHERENT * energies
    return [Hypothesis(claims.NEW_RESPONSE, present.at(response.delay), lag=response.lag)] * int(
        is_coherent
    )


def _is_far(excerpt: Excerpt, response: Response) -> bool:
    """Whether its window is much different from the one in use."""
    return abs(response.delay - excerpt.alignment.delay) > max(excerpt.problem.taps // 8, 64)


def _at_other_carriers(excerpt: Excerpt, response: Response) -> Work[list[Hypothesis]]:
    present, lags = excerpt.alignment, [response.lag]
    if excerpt.found:
        lags.append(present.delay + int(np.argmax(excerpt.weights.energy)))
    if response.evidence < 1 or not excerpt.locked:
        lags += yield from carrier.suggested_lags(excerpt, *lag_range(excerpt))
    tone = yield from carrier.strongest_tone(excerpt, lags)
    differs = abs(tone.offset - present.carrier_offset) > FEWEST_CYCLES * tone.resolution
    if not (differs and tone.evidence > max(1, 2 * response.evidence)):
        return []

    proposals = []
    for claim, offset in (claims.NO_CARRIER, 0), (claims.CARRIER, tone.offset):
        if offset == present.carrier_offset or 0 < abs(offset) < tone.resolution / 2:
            continue
        alignment = yield from receiver.with_carrier(excerpt, present, offset)
        found = yield from locate(excerpt, alignment)
        inside = 0 <= found.lag - present.delay < excerpt.problem.taps
        if found.evidence >= 1:
            stays = not excerpt.problem.seeks_delay or (inside and excerpt.found)
            alignment = alignment if stays else alignment.at(found.delay)
            news = None if stays else found.lag
            proposals.append(Hypothesis(claim, alignment, lag=news, spread=tone.resolution / 8))
    return proposals


def lag_range(excerpt: Excerpt) -> tuple[int, int]:
    """The lags at which the reference can have met the excerpt."""
    problem, delay = excerpt.problem, excerpt.alignment.delay
    if not problem.seeks_delay:
        return delay - carrier.AROUND, delay + problem.taps + carrier.AROUND
    first = max(problem.min_delay, min(-excerpt.size, delay))
    return first, max(first, min(problem.max_delay, excerpt.stop))


def locate_each(excerpt: Excerpt) -> Work[list[Response]]:
    found = []
    for path in excerpt.paths:
        found.append((yield from locate(path, path.alignment)))
    return found


def locate(excerpt: Excerpt, within: Alignment | np.ndarray) -> Work[Response]:
    """The response of one reference: in a signal, or in the desired one under some carrier."""
    (first, last), taps, delay = lag_range(excerpt), excerpt.problem.taps, excerpt.alignment.delay
    scores = yield from scores_by_lag(excerpt, first, last, within)
    yield 2 * CALLS_NS + PASS_NS * scores.size
    if not (top := float(scores.max())) > 0:
        return Response(0.0, first, delay)
    if top < 1:  # only a guess
        scores *= 2 / top
    # A repeating waveform correlates at many lags. Take the nearest that needs no waiting.
    strong = first + np.flatnonzero(scores >= max(1, scores.max() / 2))
    if strong.max() >= 0 and not (excerpt.locked and delay < 0):
        strong = strong[strong >= 0]
    nearest = int(strong[np.argmin(abs(strong - delay - taps // 2))])
    response = around(scores, first, nearest, taps)
    delay = max(response.delay, excerpt.problem.min_delay)
    return Response(top, response.lag, delay)


def around(scores: np.ndarray, first: int, lag: int, taps: int) -> Response:
    """The strongest path within the taps of a lag, and the window that covers the most evidence."""
    start = max(lag - taps + 1, first)
    scores = scores[start - first : lag + taps - first]
    significant = np.where(scores >= max(1, scores.max() / 100), scores, 0)
    sums = np.cumsum(np.concatenate([np.zeros(taps), significant, np.zeros(taps - 1)]))
    covered = sums[taps:] - sums[:-taps]
    best = np.flatnonzero(covered >= 0.999 * covered.max())
    room = min((best[-1] - best[0]) // 2, max(8, taps // 16))  # for what comes before the paths
    delay, peak = int(start - taps + 1 + best[-1] - room), start + int(np.argmax(scores))
    return Response(float(scores.max()), peak, max(delay, 0) if peak >= 0 else delay)
