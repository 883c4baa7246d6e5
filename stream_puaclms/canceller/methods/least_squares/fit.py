"""A least-squares fit that grows a stretch at a time, and forgets when the channel changes."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....core.recursion import Snapshot
from .equations import Design, Solution, Sums

BLOCK = 32  # samples that share an estimate of the noise
OUTLIER = 4.0  # a block with this many times the usual error counts for less
CHANCE = 4.0  # Chow's statistic may exceed its mean by this factor, as it does under a wanted tone
PIECES = 16  # into which a trial is cut, so that coloured noise does not pass for evidence
DEVIATIONS, MARGIN = 2.0, 0.2  # one error is below another by this much chance, or by this share
ROUT = 4.0  # or by this factor, which is no luck
_REWEIGHTINGS = 3


class Outcome(NamedTuple):
    verdict: int  # 1 if it beat the running filter on unseen samples, −1 if it lost, 0 for a tie
    changed: bool  # the channel has
    misadjustment: float  # the error that the solution adds, over the noise
    noise: float  # its power


def _compare(error: np.ndarray, other: np.ndarray) -> int:
    """1 if the error is clearly the smaller, 2 for a rout, and −1 if the other is the smaller."""
    pieces = np.arange(error.size) * PIECES // error.size
    own, others = (
        np.bincount(pieces, np.nan_to_num(abs(x) ** 2, nan=1e30)) for x in (error, other)
    )
    gain = others.sum() - own.sum()
    clear = min(DEVIATIONS * np.linalg.norm(others - own), MARGIN * min(own.sum(), others.sum()))
    return int(gain > clear) - int(gain < -clear) + int(others.sum() > ROUT * own.sum())


def _closed(noise: np.ndarray) -> np.ndarray:
    """With its short dips filled: where the reference has a burst, a fit absorbs the noise."""
    for pick in np.max, np.min:
        noise = pick(sliding_window_view(np.pad(noise, 2, "reflect"), 5), axis=1)
    return noise


class Fit:
    def __init__(self, design: Design) -> None:
        self.design = design
        size = design.columns * (1 + design.iq)
        self.sums = Sums(np.zeros((size, size)), 0.0)
        self.solution = Solution(np.zeros(design.size), 0j, 0.0)

    def add(self, matrix: np.ndarray, running: np.ndarray, kept: float | None) -> Outcome:
        """Take in a stretch of rows.

        `running` is the filter's own error at the last of them, which serve as a trial. `kept` is
        the share of the past to keep, or None to find that out.
        """
        design, old, unseen = self.design, self.sums, np.s_[len(matrix) - running.size :]
        weights = self._weigh(matrix)
        early = design.sums(matrix[: unseen.start], weights[: unseen.start])
        late = design.sums(matrix[unseen], weights[unseen])
        change = self._change(early.plus(late)) if old.samples else 0.0
        if kept is None:  # so much of the past that it is as uncertain as the change is large
            kept = 1 / (1 + old.samples * change / design.size)
        before = early.plus(old, kept)
        self.sums = before.plus(late)
        self.solution = design.solve(self.sums)
        verdict = -1
        if before.samples:
            trial = design.solve(before, self.solution.precision)
            verdict = _compare(design.error(matrix[unseen], trial), running)
        return Outcome(
            verdict,
            change > 0,
            self.solution.determined / self.sums.samples + change,
            1 / weights.max(),
        )

    def _change(self, new: Sums) -> float:
        """The error, over the noise, by which the old and the new samples disagree beyond chance.

        This is Chow's test: one fit to both leaves more than a fit to each.
        """
        both, *each = (
            self.design.solve(sums, broad=True).misfit
            for sums in (self.sums.plus(new), self.sums, new)
        )
        excess = max(0.0, both - sum(each) - CHANCE * self.design.size)
        return excess * (1 / new.samples + 1 / self.sums.samples)

    def _weigh(self, matrix: np.ndarray) -> np.ndarray:
        """Each row's inverse noise variance, from a fit to this stretch alone.

        Ordinary blocks count alike, and a burst, a click or a splice by the inverse of its power.
        """
        design, rows = self.design, len(matrix)
        blocks = np.arange(rows) * (rows // BLOCK) // rows
        sizes, power = np.bincount(blocks), max(float(np.var(matrix[:, -1])), 1e-300)
        weights = np.full(rows, 1e6 / power)
        for _ in range(_REWEIGHTINGS):
            alone = design.solve(design.sums(matrix, weights), broad=True)
            residual = design.error(matrix, alone)
            noise = np.bincount(blocks, abs(residual) ** 2) / sizes / (1 - alone.determined / rows)
            noise = _closed(noise)
            usual = max(float(np.quantile(noise, 0.25)), 1e-14 * power)
            shares = np.minimum(OUTLIER * usual / np.maximum(noise, usual), 1)
            usual = max(float(np.mean(noise * shares)), usual)
            previous, weights = weights / weights.max(), shares[blocks] / usual
            if np.max(previous / shares[blocks]) < OUTLIER:
                break
        return weights

    def save(self) -> Snapshot:
        return {"main": self.design.main, **self.sums._asdict()}

    def load(self, saved: Snapshot) -> None:
        products = saved["products"].astype(float).reshape(self.sums.products.shape)
        self.sums = Sums(products, float(saved["samples"]))
