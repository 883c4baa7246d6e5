"""The guard: the output is never much louder than the input.

Three things act, each more slowly and more lastingly than the one before:

- A single sample that is far too loud is replaced by the input.
- Page's cumulative-sum test weighs, block by block, whether the error or the input is the quieter.
  While it is the input, that is what is put out. The filter goes on adapting meanwhile.
- When the error stays too loud for frames, the last good weights are restored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import inlined, inner, real_view
from ...core.kernel import LARGEST_SAMPLE, exceeds
from ...core.recursion import Snapshot
from ...core.simd import fma, lane, load, totals, width, zeros
from ..common.records import load_record, record, save_record
from ..common.vectors import squared
from .frames import Powers

BURST = 30.0  # a sample may have this many times the recent input's power
CUT = 50.0  # the most that one sample can add to the odds that the input has been cut off
BLOCK, GROUP = 16, 4  # samples; and blocks whose energies are summed at once
MARGIN = 1.25  # a block whose error is this many times its input's energy is evidence of nothing
LEAST_ODDS, MOST_ODDS = 2.0, 1e12  # the product of such ratios that switches to the input
SURPRISE_DECAY = 0.95  # for each block, since a narrow band has quiet ones by chance
STEP_DECAY = 0.98  # of the method's largest recent step, for each frame
LOUDNESS = 2.0  # error over input that is rolled back; a full step on pure noise stays below it
LULL = 0.01  # an error below this share of the input's peak power is never rolled back
MUTED = 0.03  # an input with less than this share of the estimate's power may be switched off
TOLERANCE = 2.0  # weights are good while that ratio is within this factor of the usual one
FORGETTING = 1.02  # the usual ratio follows a worse one by this factor a frame


class Guard(NamedTuple):
    good: np.ndarray  # the last good weights, as the method copied them
    record: np.ndarray

    @property
    def rollbacks(self) -> int:
        return int(self.record["rollbacks"][0])

    @property
    def usual_residual(self) -> float:
        """The share of the desired power that the last good weights left."""
        return float(self.record["usual_ratio"][0])

    def forget(self) -> None:
        self.record["has_good"] = False

    def save(self) -> Snapshot:
        return save_record(self.record)

    def load(self, saved: Snapshot) -> None:
        load_record(self.record, saved)


def allocate(good: np.ndarray) -> Guard:
    return Guard(
        good,
        record(
            bound=0.0,  # on the amplitude of a burst
            surprise=0.0,  # the power of a sample that is far louder than the recent error
            odds=1.0,  # against the error, from 1 to the threshold
            threshold=LEAST_ODDS,
            step=0.0,
            passing=False,  # the input is being put out
            usual_ratio=1.0,
            has_good=False,
            rollbacks=0,
            muted_frames=0,
            good_age=0,  # frames
            cut_odds=1.0,  # that the input has been cut off, from the last few samples
        ),
    )


@inner
def limit_bursts(guard: Guard, desired: np.ndarray, output: np.ndarray, energy: float) -> None:
    """`energy` is the output's."""
    bound = np.float32(min(guard.record[0].bound or LARGEST_SAMPLE, LARGEST_SAMPLE))
    if not energy < bound * bound / 2 and exceeds(output, bound):
        for i in range(output.size):
            if not abs(output[i]) <= 2 * (bound + abs(desired[i])):
                output[i] = desired[i]


@inner
def _has_zero(samples: np.ndarray) -> bool:
    found = False
    for i in range(samples.size):
        found |= squared(samples[i]) == 0
    return found


@inlined
def _squares(signal: np.ndarray, block: int) -> Any:
    """A register whose lanes add up to a block's energy."""
    parts, size = real_view(signal), 1 + np.iscomplexobj(signal)
    result = zeros(parts)
    for i in range(0, BLOCK * size, width(parts)):
        x = load(parts, block * size + i)
        result = fma(x, x, result)
    return result


@inlined
def _of_group(signal: np.ndarray, at: int) -> Any:
    early = _squares(signal, at), _squares(signal, at + BLOCK)
    return early + (_squares(signal, at + 2 * BLOCK), _squares(signal, at + 3 * BLOCK))  # noqa: RUF005


@inner
def _passes(record: np.ndarray, desired: float, error: float) -> bool:
    """Whether to put out one sample's input, given its power and the error's.

    The test takes a block to notice anything, so the same test runs sample by sample after a
    sudden error. It takes two samples to be sure, since a wanted signal can cancel the echo in one.
    """
    m = record[0]
    is_doubtful = desired == 0 or error > m.surprise or m.cut_odds > 1
    evidence = min(error / (2 * desired), CUT) if desired else CUT
    m.cut_odds = min(m.cut_odds * evidence, CUT * squared(CUT)) if is_doubtful else 1.0
    m.cut_odds = m.cut_odds if m.cut_odds > 1 else 1.0
    is_cut = m.cut_odds >= squared(CUT) or (is_doubtful and evidence == CUT and m.odds > 1)
    return is_cut or (m.passing and not desired > max(m.surprise, error))


@inlined
def _next_surprise(surprise: float, energy: float) -> float:
    new, old = BURST / BLOCK * energy, SURPRISE_DECAY * surprise
    return new if new > old else old  # `max` would compile to a branch, taken at random


@inlined
def _weigh_block(record: np.ndarray, before: float, after: float) -> None:
    """Given the energies of its input and its error."""
    m = record[0]
    if m.odds > 1 or not after < MARGIN * before:
        odds = m.odds * after / (MARGIN * before) if before else m.threshold
        m.odds = max(odds, 1.0) if odds < m.threshold else m.threshold
        m.passing = m.odds == m.threshold or (m.passing and m.odds > 1)
    if m.passing:
        m.surprise = BURST * after / BLOCK
    elif m.odds == 1:
        m.surprise = _next_surprise(m.surprise, after)


@inlined
def _is_calm(record: np.ndarray, energies: Any) -> bool:
    """Weigh a group of blocks at once, unless one of them raises a doubt."""
    m = record[0]
    surprise, is_calm = m.surprise, m.odds == 1 and m.cut_odds == 1 and not m.passing
    for k in range(GROUP):
        before, after = float(lane(energies, k)), float(lane(energies, GROUP + k))
        is_calm &= (after <= surprise) & (after < MARGIN * before)
        surprise = _next_surprise(surprise, after)
    if is_calm:
        m.surprise = surprise
    return is_calm


@inner
def choose(
    guard: Guard, desired: np.ndarray, error: np.ndarray, output: np.ndarray, start: int, stop: int
) -> None:
    """For a frame's samples start:stop, put the input into `output` where it is the quieter.

    `output` ends with sample `stop`, and may lack the first ones.
    """
    m, origin = guard.record[0], stop - output.size
    has_zero = _has_zero(desired[start:stop])
    for group in range(start - start % (GROUP * BLOCK), stop, GROUP * BLOCK):
        energies = totals(_of_group(desired, group) + _of_group(error, group))
        is_whole = start <= group <= stop - GROUP * BLOCK
        if is_whole and not has_zero and _is_calm(guard.record, energies):
            continue
        for k in range(max(start - group, 0) // BLOCK, GROUP):
            block = group + k * BLOCK
            whole = block + BLOCK <= stop
            before, after = float(lane(energies, k)), float(lane(energies, GROUP + k))
            if m.passing or has_zero or m.cut_odds > 1 or not (whole and after <= m.surprise):
                for i in range(max(block, start), min(block + BLOCK, stop)):
                    passes = _passes(guard.record, squared(desired[i]), squared(error[i]))
                    if passes and i >= origin:
                        output[i - origin] = desired[i]
            if not whole:
                return
            _weigh_block(guard.record, before, after)


@inner
def judge(guard: Guard, now: Powers, lately: Powers, peak: float) -> tuple[bool, bool]:
    """Whether the weights are good, and whether they must be rolled back.

    In a lull, far below the desired signal's `peak`, even the right weights can add noise.
    """
    m = guard.record[0]
    m.bound = math.sqrt(BURST * lately.desired)
    allowed = LULL * peak + LOUDNESS * lately.desired
    loud = lately.error > allowed or now.error > max(now.desired / MUTED, LULL * peak)
    if (loud and m.passing) or not math.isfinite(lately.error):
        return False, True
    if not now.desired > 0:
        return False, False
    m.muted_frames = 0
    m.usual_ratio = min(m.usual_ratio * FORGETTING, max(lately.error / lately.desired, 1e-30))
    good = now.error < now.desired * min(TOLERANCE * m.usual_ratio, 1 / LOUDNESS)
    m.has_good, m.good_age = m.has_good or good, 0 if good else m.good_age + 1
    return good, False


@inner
def set_threshold(guard: Guard, step: float) -> None:
    """A wrong switch costs as much as the filter cancels, and so needs that much more evidence.

    Under a wanted signal the depth cannot be seen, but a small step says that it is great.
    """
    m = guard.record[0]
    m.step = max(step, STEP_DECAY * m.step)
    left = min(m.usual_ratio, squared(2 * m.step + 1e-9))
    m.threshold = min(max(1 / squared(left), LEAST_ODDS), MOST_ODDS)
