"""Keeping the cost of a sample within a budget, by choosing M. An M of 0 means frozen."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._errors import InputError
from .._settings import Resolved
from ..core.cost import efficient_update_taps, is_slower, multiplications
from .bank import Bank
from .methods.registry import method_for
from .suppress.stage import Suppressor

HEADROOM = 0.85  # a size is chosen only if it is expected to use this share of the budget
TIGHT = 0.92  # a reading over this share of the budget counts as an overrun
WORTHWHILE = 0.95  # a smaller M must cut the time to this share, or it only slows convergence
READING_SECONDS = 0.01  # short chunks are pooled into readings that are allowed this long
OVERRUNS = 2  # among the last WINDOW readings lower M; a single one is taken for a hiccup
WINDOW = 50
CALM_SECONDS = 1.0  # before M is raised; this doubles whenever a rise has to be taken back
LONGEST_CALM_SECONDS = 60.0
IDLE = 1.15  # the load has eased once the slowdown is this low,
EASED = 0.75  # or is this share of the one that lowered M
CYCLE = 16  # the periodic schedule goes down to one stretch in this many

Times = dict[int, float]  # nanoseconds a sample, by M, largest first


class OverBudgetError(InputError):
    """Filtering alone does not fit."""


def plan(
    settings: Resolved,
    dtype: DTypeLike,
    times: Times | None = None,
    hurried: bool = False,
    may_refuse: bool = True,
) -> tuple["Governor | None", int]:
    """The governor, if the budget is one of time, and the M to start with.

    `times` are those of `calibrate`, if they are known. Finding the length that would fit a refused
    budget takes more timing, so a `hurried` refusal goes without it.
    """
    if settings.budget is None:
        return None, settings.update_taps
    (amount, unit), dtype = settings.budget, np.dtype(dtype)
    if unit == "mul":
        return None, _fit_multiplications(settings, dtype.kind == "f", amount)
    if unit == "%":
        if not settings.sample_rate:
            raise InputError(
                "a budget in % of the sample period needs the sample rate; give --sample-rate"
            )
        amount *= 1e7 / settings.sample_rate
    costs = _worth_using(times or calibrate(settings, dtype), settings.update_taps)
    if costs[0] > amount and may_refuse:
        fitting = None if hurried else _longest_fitting(settings, dtype, costs[0], amount)
        raise _too_long(settings.taps, f"{costs[0]:.1f} ns", f"{amount:.3g} ns", fitting)
    governor = Governor(costs, amount)
    return governor, governor.update_taps


def news(settings: Resolved, update_taps: int, real: bool) -> str:
    """What a budget's choice of M means."""
    taps = settings.taps
    if not update_taps:
        return "adaptation is frozen; filtering goes on"
    action = f"updating {update_taps} of {taps} taps"
    if update_taps < taps and _is_periodic(settings):
        return f"{action} on average: all of them, for {update_taps / taps:.0%} of the time"
    counted = settings.budget and settings.budget.unit == "mul"
    if counted and is_slower(taps, update_taps, real=real):
        return (
            f"{action}; warning: that saves multiplications, but is slower than updating them all; "
            "to save time, use the periodic schedule or a budget in ns"
        )
    return action


def _fit_multiplications(settings: Resolved, real: bool, allowed: float) -> int:
    """The largest efficient M, up to the one that was asked for, that fits."""

    def cost(taps: int, update_taps: int) -> int:
        each = multiplications(taps, update_taps, real=real, nonlinear=settings.nonlinear).ours
        return settings.references * settings.channels * each

    taps = settings.taps
    for update_taps in (*efficient_update_taps(taps), 0):
        if update_taps <= settings.update_taps and cost(taps, update_taps) <= allowed:
            return update_taps
    fitting = int((allowed - cost(1, 1)) // cost(1, 0)) + 1
    raise _too_long(taps, f"{cost(taps, 0)} multiplications", f"{allowed:g}", fitting)


def _too_long(taps: int, needed: str, allowed: str, fitting: int | None) -> OverBudgetError:
    if fitting is None:
        advice = "allow more, or start again with fewer taps"
    else:
        advice = f"{fitting} taps would fit" if fitting > 0 else "no number of taps would fit"
    return OverBudgetError(
        f"filtering alone with {taps} taps takes {needed} a sample, over the budget of {allowed}; "
        f"{advice}"
    )


def _time_ns(settings: Resolved, dtype: np.dtype, sizes: list[int]) -> list[float]:
    """The best of a few interleaved timings of each M, on a scratch pipeline for one channel."""
    channels = settings.channels
    settings = settings._replace(
        channels=1,
        delay=0,
        min_delay=-settings.max_delay,
        mu=1e-3 / settings.taps,
        frozen=False,
        update_taps=settings.taps,
    )
    pipeline = Bank(settings, dtype, lambda *_, **__: None).first
    # A block method does most of its work at the ends of frames, and a periodic one once a cycle.
    period = max(pipeline.frame.size, pipeline.method.stretch * CYCLE * _is_periodic(settings))
    count = -(-int(np.clip(2**22 // settings.taps, 1024, 8192)) // period) * period
    parts = np.random.default_rng(0).normal(size=(2, 2, count))
    u, d = (parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]).astype(dtype)
    best, outputs = dict.fromkeys(sizes, np.inf), np.empty((2, 2 * count), dtype)
    pipeline.sleep()
    for turn, update_taps in enumerate(sizes[:1] + sizes * 7):
        pipeline.apply(settings, update_taps)
        taken, start = 0, time.perf_counter()
        while taken < count:
            taken += pipeline.run(u[taken:], d[taken:], *outputs)[0]
        if turn:  # in its first frame the filter only listens
            best[update_taps] = min(best[update_taps], (time.perf_counter() - start) / taken * 1e9)
    more = _suppressor_ns(settings.sample_rate, u, d) if settings.suppress else 0
    return [channels * (ns + more) for ns in best.values()]


def _suppressor_ns(sample_rate: float | None, estimate: np.ndarray, error: np.ndarray) -> float:
    suppressor, best = Suppressor(sample_rate, error.dtype), np.inf
    for _ in range(3):
        start = time.perf_counter()
        suppressor.push(estimate, error, False)
        best = min(best, time.perf_counter() - start)
    return best / error.size * 1e9


def _is_periodic(settings: Resolved) -> bool:
    return settings.schedule == "periodic"


def calibrate(settings: Resolved, dtype: np.dtype) -> Times:
    """Time the values of M on this machine. That takes some tens of milliseconds."""
    taps = settings.taps
    smaller = method_for(settings, dtype).smaller_updates(taps)
    if _is_periodic(settings):
        smaller = [-(-taps * share // CYCLE) for share in (12, 8, 4, 2, 1)]
    sizes = sorted({taps, settings.update_taps, *(m for m in smaller if m < taps), 0}, reverse=True)
    return dict(zip(sizes, _time_ns(settings, dtype, sizes), strict=True))


def _worth_using(times: Times, largest: int) -> Times:
    """Up to this M. If it was not timed, it is taken to cost as much as the next one that was."""
    costs = {largest: times[min(size for size in times if size >= largest)]}
    for size, cost in times.items():
        if size == 0 or (size < largest and cost < WORTHWHILE * min(costs.values())):
            costs[size] = cost
    return costs


def _longest_fitting(settings: Resolved, dtype: np.dtype, cost: float, budget_ns: float) -> int:
    """`cost` is that of filtering alone at the present length."""
    taps = settings.taps
    while taps and cost > HEADROOM * budget_ns:
        taps = int(taps * min(0.9, HEADROOM * budget_ns / cost))
        cost = _time_ns(settings._replace(taps=taps), dtype, [0])[0] if taps else 0
    return taps


class Governor:
    """Times the chunks, and moves M along the calibrated sizes as the machine slows or frees up."""

    def __init__(
        self,
        costs_ns: dict[int, float],
        budget_ns: float,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._costs, self.budget_ns, self._clock = costs_ns, budget_ns, clock
        self.update_taps = self._largest_fitting(1.0)
        self._slowdowns: deque[float] = deque(maxlen=WINDOW)  # measured over calibrated time
        self._calm_seconds, self._raised = CALM_SECONDS, False
        self._changed_at = self._started_at = clock()
        self._seconds = self._samples = 0.0
        self._fell_at = np.inf  # the slowdown that last lowered M

    @property
    def spare_ns(self) -> float:
        """What each sample leaves for the slow work. It is never 0, or no delay is found."""
        slowdown = self._slowdowns[-1] if self._slowdowns else 1.0
        used = slowdown * self._costs[self.update_taps]
        return max(TIGHT * self.budget_ns - used, (1 - TIGHT) / 2 * self.budget_ns)

    def start(self) -> None:
        self._started_at = self._clock()

    def pause(self) -> None:
        """Account for the time since `start`, which was more work on the same samples."""
        self._seconds += self._clock() - self._started_at

    def stop(self, samples: float) -> bool:
        """Account for the samples since `start`. True if M has changed."""
        now = self._clock()
        self._seconds += now - self._started_at
        self._samples += samples
        if self._samples * self.budget_ns < READING_SECONDS * 1e9:
            return False
        cost = self._costs[self.update_taps]
        self._slowdowns.append(self._seconds * 1e9 / self._samples / cost)
        self._seconds, self._samples = 0.0, 0
        if len(self._slowdowns) < OVERRUNS:
            return False
        slowdown, waited = sorted(self._slowdowns)[-OVERRUNS], now - self._changed_at
        smaller = [m for m in self._costs if m < self.update_taps]
        # While a smaller M is left, act before the budget is broken. Freezing waits until it is.
        if smaller and slowdown * cost > self.budget_ns * (TIGHT if smaller[0] else 1):
            self._fell_at = slowdown
            too_soon = self._raised and waited < 4 * self._calm_seconds
            self._calm_seconds = (
                min(2 * self._calm_seconds, LONGEST_CALM_SECONDS) if too_soon else CALM_SECONDS
            )
            # Freezing is the last resort: the smallest M is tried first, whatever is expected
            # of it.
            return self._change(
                max(self._largest_fitting(slowdown), min(smaller[:-1], default=0)), now
            )
        # Under the same load, a rise would only follow its jitter.
        eased = slowdown <= max(IDLE, EASED * self._fell_at) or waited >= LONGEST_CALM_SECONDS
        larger = self._largest_fitting(slowdown)
        if eased and waited >= self._calm_seconds and larger > self.update_taps:
            return self._change(larger, now)
        return False

    def _largest_fitting(self, slowdown: float) -> int:
        fitting = [
            m for m, cost in self._costs.items() if cost * slowdown <= HEADROOM * self.budget_ns
        ]
        smallest = min(m for m in self._costs if m)
        # Rather than freeze, the smallest M may use the headroom.
        return max(
            [*fitting, smallest if self._costs[smallest] * slowdown <= 0.95 * self.budget_ns else 0]
        )

    def _change(self, update_taps: int, now: float) -> bool:
        self._raised, self.update_taps, self._changed_at = (
            update_taps > self.update_taps,
            update_taps,
            now,
        )
        self._slowdowns.clear()
        return True
