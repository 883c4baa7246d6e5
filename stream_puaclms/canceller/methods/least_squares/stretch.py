"""The samples that the solver is given, and those of them that are held out for a trial."""

from typing import NamedTuple

import numpy as np

from ...model.terms import REACH
from ...slow.view import View
from .fit import BLOCK

PAST = 2**15  # samples that show the reference's usual power
PAUSE = 0.5  # a stretch with less than this share of it would prove nothing, and could mislead
TRIAL = 0.25  # of a stretch's reference energy, at its end
FEWEST = 2 * BLOCK  # usable samples, in a stretch and in its trial


class Stretch(NamedTuple):
    reference: np.ndarray  # it leads in by taps + REACH − 1 samples
    desired: np.ndarray
    usable: np.ndarray
    running: np.ndarray  # the filter's own error in the trial
    level: float  # the reference's usual power

    def main_tap(self) -> int:
        """From the correlation: outside the reference's band the weights would say nothing."""
        u, d = (x - x.mean() for x in (self.reference[REACH:], self.desired))
        return int(np.argmax(abs(np.correlate(u, d)[::-1])))


def _usual(view: View) -> float:
    """The reference's variance, without its loudest moment, which may be a click."""
    size = min(view.position, PAST) // 256 * 256
    blocks = view.reference(view.position - size, view.position).reshape(-1, 256)
    means, variances = blocks.mean(axis=1), blocks.var(axis=1)
    usual = np.argsort(variances)[: max(1, means.size - 1)]
    return float(variances[usual].mean() + means[usual].var())


def take(view: View, count: int) -> Stretch | None:
    """The last `count` samples, unless they are a pause."""
    lead = view.taps + REACH - 1
    reference, desired = view.aligned(count, lead)
    unknown = np.cumsum(np.r_[0, np.isnan(reference)])
    usable = (unknown[lead + 1 :] == unknown[:count]) & ~np.isnan(desired)
    usable[1:] &= (desired[1:] != 0) | (desired[:-1] != 0)  # a muted input
    reference, desired = np.nan_to_num(reference), np.nan_to_num(desired)
    level, heard = _usual(view), reference[lead:][usable]
    energy = np.cumsum(abs(heard - heard.sum() / max(heard.size, 1)) ** 2)
    if energy.size < 2 * FEWEST or not energy[-1] > PAUSE * level * energy.size > 0:
        return None
    first = min(int(np.searchsorted(energy, (1 - TRIAL) * energy[-1])), energy.size - FEWEST)
    running = view.running_error(count)[usable][first // BLOCK * BLOCK :]
    return Stretch(reference, desired, usable, running, level)
