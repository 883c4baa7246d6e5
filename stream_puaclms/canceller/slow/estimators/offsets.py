"""Small offsets, under which the filter still cancels: finding them, and keeping them exact.

The phase and the delay of a fading channel also drift for a while. So a drift is proposed as an
offset only once it has kept its rate for a good part of a cycle, or of a sample.
"""

import math
from typing import NamedTuple

import numpy as np

from ...fast.clock import FASTEST, ROOMY
from ...fast.past import Alignment
from .. import hypothesis as claims
from ..excerpt import Excerpt, Problem
from ..hypothesis import Hypothesis
from ..work import Work
from . import drift, receiver
from .correlation import scores_by_lag
from .drift import Drift, Rate

DEVIATIONS = 5.0  # beyond which a drift is not chance
STEADY = 0.25  # the share by which measurements of one drift may differ
CYCLES, SAMPLES = 0.15, 0.25  # by which the phase or the delay must have drifted steadily
WANDER = 1e-19  # the variance that each sample adds to the clock offset
SHORTEST = 2048  # samples in a measurement


class Trend(NamedTuple):
    """A drift that has kept its rate since some position."""

    rate: float = 0.0
    since: int = 0
    error: float = 0.0  # standard

    def continued(self, found: Rate, position: int) -> "Trend":
        agrees = (
            self.rate and abs(found.value - self.rate) < STEADY * abs(self.rate) + 2 * found.error
        )
        if not abs(found.value) > DEVIATIONS * found.error > 0:
            return self if agrees else Trend()
        return Trend(found.value, self.since if agrees else position, found.error)

    def ripe_at(self, enough: float) -> float:
        return self.since + enough / abs(self.rate) if self.rate else math.inf


class Memory(NamedTuple):
    """What one look hands to the next."""

    carrier: Trend = Trend()
    clock: Trend = Trend()
    clock_variance: float = 1e-10
    measured_at: int = 0
    valid_from: int = 0  # what came before this position says nothing about the present offsets
    may_retune: bool = True  # not a carrier that was found under a chirp
    is_still: bool = False  # whatever drift is left is far too small to matter soon

    @property
    def ripe_at(self) -> float:
        return min(self.carrier.ripe_at(CYCLES), self.clock.ripe_at(SAMPLES))

    def after_adoption(self) -> "Memory":
        variance = (3 * self.clock.error) ** 2 or self.clock_variance
        return Memory(
            clock_variance=variance, measured_at=self.measured_at, valid_from=self.valid_from
        )


def propose(excerpt: Excerpt, memory: Memory) -> Work[tuple[list[Hypothesis], Memory]]:
    """The excerpt's size is a power of two."""
    problem, present = excerpt.problem, excerpt.alignment
    desired = yield from excerpt.desired()
    estimate = yield from excerpt.estimate(excerpt.weights, excerpt.start, excerpt.stop)
    refined = Hypothesis(claims.REFINEMENT, present)
    if present.carrier_offset:
        refined = (yield from receiver.refit(excerpt, desired, estimate)) or refined
    if not problem.is_short:  # so many taps can chase a drift and hide it, so use the reference
        path = excerpt.only(int(excerpt.shares.argmax()))
        delay = path.alignment.delay
        main = int(np.argmax((yield from scores_by_lag(path, delay, delay + problem.taps))))
        estimate = yield from path.reference(excerpt.start - main, excerpt.stop - main)
    proposals = []
    if excerpt.size >= SHORTEST and (found := (yield from drift.measure(desired, estimate))):
        middle = (excerpt.start + excerpt.stop) // 2
        memory = memory._replace(
            carrier=memory.carrier.continued(found.carrier, middle),
            clock=memory.clock.continued(found.clock, middle),
            is_still=abs(found.clock.value) + found.clock.error < 3e-6,
        )
        refined, memory = _refined(excerpt, refined, found, memory)
        proposals = yield from _new_offsets(excerpt, refined, found, memory)
    return [refined] * (refined.alignment != present) + proposals, memory


def with_clock(problem: Problem, alignment: Alignment, offset: float) -> Alignment:
    """The delays must leave the interpolator room."""
    delays = np.maximum(alignment.delays, problem.clock_floor + (ROOMY if offset < 0 else 0))
    return alignment.with_delays(delays)._replace(clock_offset=offset)


def _refined(
    excerpt: Excerpt, refined: Hypothesis, found: Drift, memory: Memory
) -> tuple[Hypothesis, Memory]:
    """Bring the offsets that are followed up to date. The clock's has a scalar Kalman filter."""
    problem, alignment, claim = excerpt.problem, refined.alignment, refined.claim
    if problem.seeks_carrier and alignment.carrier_offset:
        was_followed = memory.carrier.rate == found.carrier.value  # by the method itself
        if was_followed and memory.may_retune:
            alignment = alignment.with_carrier(alignment.carrier_offset + found.carrier.value)
            memory = memory._replace(valid_from=excerpt.stop)
        memory = memory._replace(carrier=Trend())
    variance = memory.clock_variance
    if problem.seeks_clock and alignment.clock_offset:
        variance = memory.clock_variance + WANDER * (excerpt.stop - memory.measured_at)
        if found.clock.value**2 > DEVIATIONS**2 * (variance + found.clock.error**2):
            return refined._replace(alignment=alignment), memory  # that is for the trial
        gain = variance / (variance + found.clock.error**2 or 1)
        offset = np.clip(alignment.clock_offset + gain * found.clock.value, -FASTEST, FASTEST)
        alignment, variance = alignment._replace(clock_offset=float(offset)), variance * (1 - gain)
        memory = memory._replace(clock=Trend())
    memory = memory._replace(clock_variance=variance, measured_at=excerpt.stop)
    return refined._replace(claim=claim, alignment=alignment), memory


def _new_offsets(
    excerpt: Excerpt, refined: Hypothesis, found: Drift, memory: Memory
) -> Work[list[Hypothesis]]:
    """Each drift that has lasted. Both together must beat each alone."""
    problem, alignment, proposals = excerpt.problem, refined.alignment, []
    carrier = problem.seeks_carrier and memory.carrier.ripe_at(CYCLES) <= excerpt.stop
    enough = 0 if alignment.clock_offset else SAMPLES
    clock = problem.seeks_clock and memory.clock.ripe_at(enough) <= excerpt.stop
    if clock:
        offset = float(np.clip(alignment.clock_offset + memory.clock.rate, -FASTEST, FASTEST))
        proposals.append(with_clock(problem, alignment, offset))
    if carrier:
        alone = yield from receiver.with_carrier(excerpt, alignment, memory.carrier.rate)
        both = [with_clock(problem, alone, each.clock_offset) for each in proposals]
        proposals = [alone, *proposals, *both]
    # A long filter's fit to one excerpt is too rough to gain from a small drift. But its drift was
    # measured against the reference itself, so one that lasts is not of the filter's own making.
    has_lasted = not problem.is_short and memory.clock.ripe_at(1.5 * SAMPLES) <= excerpt.stop
    is_known = (has_lasted or alignment.clock_offset) and found.is_wide and not carrier
    claim = claims.KNOWN_DRIFT if is_known else claims.DRIFT
    if clock and not (carrier or found.is_wide):
        claim = claims.NARROW_DRIFT
    return [Hypothesis(claim, each, spread=3 * found.carrier.error) for each in proposals]
