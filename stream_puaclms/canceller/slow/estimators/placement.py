"""Where the window of taps should lie over a response that the filter has."""

import numpy as np

from ...fast.clock import ROOMY, is_cramped
from ...fast.past import Alignment
from .. import hypothesis as claims
from ..excerpt import Excerpt, Problem
from ..hypothesis import Hypothesis
from ..work import CALLS_NS, PASS_NS, Work
from . import slip
from .correlation import scores_by_lag
from .fourier import Fourier, power, power_of_two
from .paths import moved_together

WORTHWHILE = 4.0  # the window moves away from an edge that has this many times the energy it drops
WEAK = 0.01  # of the reference's mean power: the edge of its band
CLEAR = 4.0  # the evidence for a path that holds about a twentieth of the error


def propose(excerpt: Excerpt) -> Work[list[Hypothesis]]:
    error, moves = (yield from excerpt.last(4096).held_error()), []
    for path, share in zip(excerpt.paths, excerpt.shares, strict=True):
        moves.append((yield from _moves(path._replace(residual=excerpt.residual / share), error)))
    return moved_together(excerpt, moves)


def _moves(excerpt: Excerpt, error: np.ndarray) -> Work[list[Hypothesis]]:
    """Going below zero adds latency, so it takes a path before the window, and `may_wait`."""
    problem, present, energy = excerpt.problem, excerpt.alignment, (yield from _in_band(excerpt))
    prompt = min(present.delay, ROOMY + 1 if present.clock_offset else 0)  # with no more waiting
    lowest = max(problem.min_delay, prompt) if present.delay >= 0 else problem.min_delay
    delay = max(present.delay + _away_from_edge(energy, excerpt.residual), lowest)
    if present.clock_offset and 0 <= delay <= ROOMY:  # the interpolator will soon have to wait
        delay += int(np.argmax(np.cumsum(energy) > 1e-4 * energy.sum())) // 2
    moves = [(claims.CENTRING, delay)]
    for shift in (yield from _to_other_paths(excerpt, error)):
        if present.delay + shift >= (problem.min_delay if excerpt.may_wait else lowest):
            moves.append((claims.OTHER_PATH, present.delay + shift))
    allowed = range(problem.min_delay, problem.max_delay + 1)
    return [
        Hypothesis(claim, present.at(delay))
        for claim, delay in moves
        if delay != present.delay and delay in allowed
    ]


def over_measurement(excerpt: Excerpt) -> list[Hypothesis]:
    return moved_together(excerpt, [_past_onset(path) for path in excerpt.paths])


def _past_onset(excerpt: Excerpt) -> list[Hypothesis]:
    """A measured response dies away slowly, so taps before its onset are better spent later."""
    (energy,), present = excerpt.weights.energy, excerpt.alignment
    onset, room = int(np.argmax(energy > WEAK * energy.max())), max(energy.size // 32, 8)
    delay = min(present.delay + onset - room, excerpt.problem.max_delay)
    dropped = energy[: delay - present.delay].sum()
    if onset < 2 * room or energy[-onset:].sum() < dropped:
        return []
    return [Hypothesis(claims.MEASURED, present.at(delay))]


def needs_repetition(present: Alignment, problem: Problem) -> bool:
    delays = present.delays.tolist()
    walks_out = present.clock_offset and any(is_cramped(x, problem.max_delay) for x in delays)
    return min(delays) < 0 or bool(walks_out)


def repetition(excerpt: Excerpt) -> Work[list[Hypothesis]]:
    moves = []
    for path in excerpt.paths:
        is_needed = needs_repetition(path.alignment, path.problem)
        moves.append((yield from _period_away(path)) if is_needed else [])
    return [each._replace(weights=excerpt.weights) for each in moved_together(excerpt, moves)]


def _period_away(excerpt: Excerpt) -> Work[list[Hypothesis]]:
    """A reference that repeats is also there a period away, where the delay has room."""
    problem, present, excerpt = excerpt.problem, excerpt.alignment, excerpt.last(2048)
    first = max(problem.min_delay, 2 * ROOMY if present.clock_offset else 0)
    last = min(problem.max_delay, excerpt.start)
    if present.delay > last // 2:
        last = present.delay - problem.taps
    if first > last:
        return []
    start, stop, unmoved = excerpt.start, excerpt.stop, Alignment(0)
    in_use = yield from excerpt.reference(start, stop, Alignment(present.delay))
    others = yield from excerpt.reference(start - last, stop - first, unmoved)
    shares = yield from slip.mismatch(in_use, others, np.array(excerpt.size))
    if not shares.min() < min(2 * excerpt.residual + 1e-3, 1):
        return []
    delay = first + int(np.argmax(shares <= 1.1 * abs(shares.min()) + 1e-4))
    return [Hypothesis(claims.REPETITION, present.at(delay))]


def _in_band(excerpt: Excerpt) -> Work[np.ndarray]:
    """The energy of each tap, within the reference's band. Outside it the weights are arbitrary."""
    taps, weights = excerpt.problem.taps, excerpt.weights
    fourier = Fourier(power_of_two(2 * max(taps, 64)), excerpt.problem.iq)
    u = yield from excerpt.reference(excerpt.stop - max(4096, fourier.size), excerpt.stop)
    spectra = fourier.forward(u.reshape(-1, fourier.size) * np.hanning(fourier.size))
    level = power(spectra).mean(axis=0)
    yield 2 * CALLS_NS + (len(spectra) + 1) * fourier.cost
    if not level.any():
        return weights.energy[0]
    h, g = weights.h[0, 0], weights.g[0, 0]
    responses = fourier.forward(np.array([h, g.conj()] if fourier.iq else [h.real]))
    limited = fourier.inverse(responses * (level / (level + WEAK * level.mean())))
    yield 2 * CALLS_NS + 4 * fourier.cost
    return power(limited[:, :taps]).sum(axis=0)


def _away_from_edge(energy: np.ndarray, residual: float) -> int:
    """A shift towards an edge that the main path is near, as the response goes on beyond it."""
    edge = min(energy.size // 8, 16)  # the reach of a path's own side lobes
    for size in filter(None, (2 * edge, edge, edge // 2)):
        for sign, ordered in (1, energy), (-1, energy[::-1]):
            dropped = WORTHWHILE * ordered[: size + edge // 2].sum()
            is_near = np.argmax(ordered) >= energy.size - 2 * edge
            if is_near and ordered[-edge:].sum() > max(energy.sum() * residual / 2, dropped):
                return sign * size
    return 0


def _to_other_paths(excerpt: Excerpt, error: np.ndarray) -> Work[list[int]]:
    """The shifts that take in the clearest path of the error, on either side of the window."""
    excerpt, delay, taps = excerpt.last(4096), excerpt.alignment.delay, excerpt.problem.taps
    reach = max(taps, 64)
    scores = yield from scores_by_lag(excerpt, delay - reach, delay + taps + reach, error)
    yield CALLS_NS + PASS_NS * error.size
    sides = (-taps, -1), (taps, 2 - taps)  # the first tap of each, and the room beyond the path
    return [
        first + int(np.argmax(side)) + room
        for first, room in sides
        if (side := scores[reach + first :][:taps]).max() >= CLEAR
    ]
