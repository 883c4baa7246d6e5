"""The trial: whether a hypothesis is better than the simpler ones, and than the running filter.

Each gets weights that are fitted to the first part of the excerpt, and is judged on the rest. For a
chirp or a few tones, a delay and an offset look alike, so beating the present weights proves
nothing. Beating the best weights without the offset does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.weights import Weights
from .estimators import solver
from .excerpt import Excerpt, Rows
from .hypothesis import CARRIER, Claim, Hypothesis, Margin
from .work import CALLS_NS, PASS_NS, Work

UNSEEN = 0.25  # of the reference's energy, at the end of the excerpt
FEWEST = 64  # samples, on either side
PIECES = 16  # into which the errors are cut, so that coloured noise does not pass for evidence
DEVIATIONS, SHARE = 2.0, 0.2  # a win is by this much chance, or by this share of the error
NOTCH = 0.015  # the share of a wanted tone that even a small step removes, which is no merit


class Entry(NamedTuple):
    hypothesis: Hypothesis
    error: np.ndarray  # for the whole excerpt; NaN where it is not known


def first_unseen(rows: Rows, longest: int) -> int | None:
    """Where to split the rows, so that at most `longest` are unseen. None if they are too few."""
    usable = np.flatnonzero(rows.usable)
    if usable.size < 2 * FEWEST:
        return None
    u = rows.references[:, rows.lead // 2 :].take(usable, axis=1)
    energy = np.cumsum(rows.level(abs(u - u.mean(axis=1, keepdims=True)) ** 2))
    index = np.searchsorted(energy, (1 - UNSEEN) * energy[-1])
    index = np.clip(index, FEWEST, usable.size - FEWEST)
    return max(int(usable[index]), int(usable[-1]) + 1 - longest)


def margin(error: np.ndarray, other: np.ndarray, desired: np.ndarray) -> Margin:
    """By how much the first error is the smaller, where both are known."""
    known = np.flatnonzero(~(np.isnan(error) | np.isnan(other)))
    if known.size < FEWEST:
        return Margin.TIE
    starts = np.arange(PIECES) * known.size // PIECES
    own, others = (np.add.reduceat(abs(x[known]) ** 2, starts) for x in (error, other))
    if not np.isfinite(own.sum()):
        return Margin.ANY
    low, high = sorted([own.sum(), others.sum()])
    whole = np.var(desired[known]) * known.size
    chance = DEVIATIONS * np.linalg.norm(others - own)
    size = Margin.TIE
    if high > 2 * low or (high - low > chance and whole - low > 2 * abs(whole - high)):
        size = Margin.ROUT
    elif high - low > min(chance, SHARE * low):
        size = Margin.WIN
    return size if own.sum() <= others.sum() else Margin(-size)


def margin_of_weights(
    excerpt: Excerpt, rows: Rows, start: int, stop: int, weights: Weights
) -> Work[Margin]:
    """Over the running filter, on those of the rows start:stop at which its error is known."""
    known_from = excerpt.size - excerpt.error.size
    start = min(max(start, known_from), stop)
    error = yield from rows.cut(start, stop).error(weights)
    running = excerpt.error[start - known_from : stop - known_from].astype(error.dtype)
    yield 5 * CALLS_NS + 10 * PASS_NS * error.size
    is_close = _mean_power(error) < (1 + NOTCH) * _mean_power(running[~np.isnan(error)])
    found = margin(error, running, rows.desired[start:stop])
    return max(found, Margin.TIE) if is_close else found


def choose(
    excerpt: Excerpt, challengers: Sequence[Hypothesis], held: Weights | None = None
) -> Work[Hypothesis | None]:
    """The last challenger to beat those before it. The simplest of all is the alignment in use.

    That competes with the `held` weights, or else with fitted ones.
    """
    winner = None
    while challengers and not challengers[0].claim.needs_trial:
        winner, *challengers = challengers
    if not challengers:
        return winner
    rows = yield from excerpt.rows(challengers[-1].alignment)
    if (split := first_unseen(rows, excerpt.error.size)) is None:
        return winner
    yield CALLS_NS + 5 * PASS_NS * excerpt.size * excerpt.problem.references
    taps = excerpt.problem.references * excerpt.problem.taps
    if split < taps:  # too few samples to fit a challenger's weights to
        challengers = [each for each in challengers if each.weights]
    if not challengers:
        return winner
    simplest = Hypothesis(Claim("in use"), (winner or excerpt).alignment, held)
    champion = yield from _enter(excerpt, simplest, split)
    for challenger in challengers:
        entry = yield from _enter(excerpt, challenger, split)
        claim, error, desired = challenger.claim, entry.error[split:], rows.desired[split:]
        over_simpler = margin(error, champion.error[split:], desired)
        seen = margin(entry.error[:split], champion.error[:split], rows.desired[:split])
        is_move = _offsets(entry) == _offsets(champion)
        if claim.over_simpler > Margin.TIE and not is_move:
            # A narrow band is fitted well but foretold badly, and then luck would decide.
            over_simpler = min(over_simpler, seen)
        over_running = _over_running(excerpt, error, desired)
        yield 10 * CALLS_NS + 10 * PASS_NS * excerpt.size
        # No fit foretells a sweep. But two windows have as many unknowns, so their fits compare.
        is_fair = is_move and not (challenger.weights or held) and split >= 2 * taps
        own, others = (_mean_power(each.error[:split]) for each in (entry, champion))
        fits_better = is_fair and 2 * own < others
        if is_fair and own > others:
            over_simpler = min(over_simpler, Margin.TIE)
        wins = over_simpler >= claim.over_simpler and over_running >= claim.over_running
        if wins or (fits_better and over_simpler >= Margin.LOSS):
            winner, champion = challenger, entry
            if over_running >= Margin.WIN or claim == CARRIER:  # its weights are worth taking too
                ratio = _mean_power(error) / rows.level(np.mean(abs(rows.references) ** 2, axis=1))
                winner = entry.hypothesis._replace(misalignment=float(ratio))
    return winner


def _mean_power(signal: np.ndarray) -> float:
    """Of what is known; NaN if nothing is."""
    return np.nansum(abs(signal) ** 2) / np.isfinite(signal).sum()


def _over_running(excerpt: Excerpt, error: np.ndarray, desired: np.ndarray) -> Margin:
    count = min(error.size, excerpt.error.size)
    return margin(error[-count:], excerpt.error[-count:].astype(error.dtype), desired[-count:])


def _offsets(entry: Entry) -> tuple[float, float]:
    return entry.hypothesis.alignment.carrier_offset, entry.hypothesis.alignment.clock_offset


def _enter(excerpt: Excerpt, hypothesis: Hypothesis, split: int) -> Work[Entry]:
    rows = yield from excerpt.rows(hypothesis.alignment)
    weights = hypothesis.weights
    if weights is None:
        weights = yield from solver.fit(excerpt, hypothesis.alignment, rows.cut(0, split))
    return Entry(hypothesis._replace(weights=weights), (yield from rows.error(weights)))
