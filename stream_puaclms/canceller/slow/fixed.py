"""A fixed delay: say so if the response is not within the taps. Nothing is changed."""

import numpy as np

from ..common.records import NEVER, Report
from ..fast.history import DESIRED, REFERENCE
from .estimators.correlation import POOR
from .estimators.placement import first_delay, scores_by_lag
from .view import View

_SAMPLES = 8192  # of the desired signal, in a look
_FEWEST = 2048  # samples, for any verdict
_HALF = 0.5  # following a narrow band at the wrong lags can lock, but leaves more than this share


class DelayCheck:
    """It looks at growing intervals, until the taps prove right or it has spoken once."""

    def __init__(self, view: View, max_delay: int, report: Report) -> None:
        self._view, self._max_delay, self._report = view, max_delay, report
        self._due, self._suspect = _SAMPLES // 2, NEVER
        self._patience = max(max_delay, abs(view.delay) + view.taps) + _SAMPLES

    def review(self) -> None:
        if self._view.position >= self._due:
            self._due = 3 * self._view.position // 2
            self._look(final=False)

    def conclude(self) -> None:
        """At the end of a stream."""
        if self._due != NEVER and self._view.position > max(self._view.delay, 0) + _FEWEST:
            self._look(final=True)

    def _look(self, final: bool) -> None:
        view, stop = self._view, self._view.position
        if view.locked and view.frame.left < POOR:
            self._due = NEVER
            return
        recent = view.streams.recall(DESIRED, max(0, stop - _SAMPLES), stop)
        first = min(view.delay, -recent.size // 2)
        last = max(view.delay + view.taps, min(self._max_delay, stop))
        lags, scores = np.arange(first, last + 1), scores_by_lag(view, recent, first, last)
        best = scores.max()
        strong = lags[scores >= 0.8 * best]  # a waveform that repeats has many such lags
        peak = int(strong[np.argmin(np.where(strong < 0, self._max_delay - strong, strong))])
        inside = scores[view.delay - first :][: view.taps].max()
        if best < 1:
            if self._cancels:
                self._due = NEVER
            elif not view.locked and (final or stop > self._patience):
                self._say(
                    "where the inputs look unrelated so far; check the sources and their tuning, "
                    "or let it search with --delay auto"
                )
        elif inside > best / 4 or (peak < 0 <= view.delay and self._predicts(recent, peak)):
            self._due = NEVER
        elif final or abs(peak - self._suspect) < view.taps:  # speech can match once by chance
            near = abs(lags - peak) < view.taps
            peak = int(lags[near][np.argmax(scores[near])])
            delay = first_delay(lags[near], scores[near], view.taps)
            advice = f"give --delay {delay if peak < 0 else max(delay, 0)}"
            swapped = ", or check whether the inputs are swapped" * (peak < 0)
            self._say(f"but the response is at lag {peak}; {advice}{swapped}", lag=peak)
        else:
            self._suspect = peak

    @property
    def _cancels(self) -> bool:
        return self._view.locked and self._view.frame.left < _HALF

    def _predicts(self, recent: np.ndarray, lag: int) -> bool:
        """Whether the reference is the desired signal's own past, and so is meant to be late."""
        view = self._view
        past = view.streams.recall(REFERENCE, view.position - recent.size - lag, view.position)
        return self._cancels or np.array_equal(past, recent[:lag])

    def _say(self, finding: str, **details: int) -> None:
        first, self._due = self._view.delay, NEVER
        message = f"the taps cover lags {first} to {first + self._view.taps - 1}, {finding}"
        self._report("unrelated", message, delay=first, **details)
