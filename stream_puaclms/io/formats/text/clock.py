"""Whether a column is time, and the sample rate that it gives."""

import math

import numpy as np


class Clock:
    """Takes a column batch by batch. The first batch sets what a usual step is."""

    def __init__(self, wrap: float | None = None) -> None:
        self._wrap = wrap  # times of day start again at midnight
        self._last = np.empty(0)
        self._starts_evenly, self._longest_usual = False, math.inf
        self._steps, self._falls, self._span = 0, 0, 0.0
        self._shortest, self._longest = math.inf, -math.inf
        self.uneven_at: int | None = None  # the first line that falls or jumps

    def add(self, times: np.ndarray, lines: list[int]) -> None:
        with np.errstate(all="ignore"):
            steps, self._last = np.diff(np.r_[self._last, times]), times[-1:]
            if self._wrap:
                steps[steps < -self._wrap / 2] += self._wrap
            if not steps.size:
                return
            if not self._steps:
                self._learn(np.nan_to_num(steps))
            self._span += float(steps.sum())
        odd = np.flatnonzero(~((steps >= 0) & (steps <= self._longest_usual)))
        if odd.size and self.uneven_at is None:
            self.uneven_at = lines[odd[0] - steps.size]
        self._steps += steps.size
        self._falls += int(np.count_nonzero(~(steps >= 0)))
        self._shortest = min(self._shortest, float(steps.min()))
        self._longest = max(self._longest, float(steps.max()))

    def _learn(self, steps: np.ndarray) -> None:
        usual, longest = np.median(steps), steps.max()
        tolerance = 0.5 if steps.size >= 8 else 1e-3  # a few samples can look even by chance
        steady = steps.size > 1 and np.mean(abs(steps - usual) < tolerance * usual) >= 0.8
        # Times that are printed with few digits rise in stairs, but keep to a straight line.
        rounded = (
            steps.sum() >= 8 * longest > 0
            and np.mean(steps == 0) > 0.1
            and np.ptp(np.cumsum(steps - steps.mean())) <= 2 * longest
        )
        self._starts_evenly = bool(steady or rounded)
        self._longest_usual = 1.5 * (longest if rounded else np.quantile(steps, 0.9))

    @property
    def rises_evenly(self) -> bool:
        return self._starts_evenly and not self._falls

    @property
    def mostly_rises(self) -> bool:
        return self._falls <= self._steps // 10

    def rate(self, unit_seconds: float) -> float | None:
        """The roundest rate that the times allow, unless they are too coarse to tell."""
        seconds = self._span * unit_seconds
        if self.uneven_at or not 1e-200 < seconds < 1e200:
            return None
        exact = self._steps / seconds
        doubt = (self._longest - self._shortest) / self._span + 1e-9
        if doubt > 0.002:
            return None
        rounder = (float(f"{exact:.{digits}g}") for digits in range(1, 13))
        return next(rate for rate in rounder if abs(rate / exact - 1) <= doubt)
