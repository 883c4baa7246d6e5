"""From proposals for single paths to those for all the references."""

from collections.abc import Sequence

import numpy as np

from ..excerpt import Excerpt
from ..hypothesis import Claim, Hypothesis


def moved_together(excerpt: Excerpt, moves: Sequence[Sequence[Hypothesis]]) -> list[Hypothesis]:
    """Given each reference's moves, join those of one kind and direction. Trials are costly."""
    present = excerpt.alignment
    joined: dict[tuple[Claim, bool], np.ndarray] = {}
    for r, own in enumerate(moves):
        for move in own:
            is_later = move.claim.over_simpler > 0 and move.alignment.delay > present.delays[r]
            joined.setdefault((move.claim, is_later), present.delays)[r] = move.alignment.delay
    simplest_first = sorted(joined.items(), key=lambda item: item[0][0].over_simpler)
    return [Hypothesis(claim, present.with_delays(x)) for (claim, _), x in simplest_first]


def led_by(excerpt: Excerpt, r: int, proposal: Hypothesis) -> Hypothesis:
    """A proposal for one path, as if every reference's echo had come or moved with it."""
    present, own = excerpt.alignment, proposal.alignment
    delays = present.delays + own.delay - present.delays[r]
    delays = delays.clip(
        min(excerpt.problem.min_delay, own.delay), max(excerpt.problem.max_delay, own.delay)
    )
    return proposal._replace(alignment=own.with_delays(delays), reference=r)
