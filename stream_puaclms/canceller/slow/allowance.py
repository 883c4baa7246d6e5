"""The time that the slow work may take. The stream earns it, sample by sample."""

import math
import time

from ..._settings import AUDIO_RATE, Resolved
from ...core.recursion import Snapshot
from .excerpt import Problem

TICK = 128  # samples; the slow work runs only at multiples of this
AUDIO_SHARE = 0.2  # of the sample period, at audio rates
RADIO_SHARE = 0.03  # at higher ones, unless the filter's own size earns more
SAVINGS = 2**25  # samples whose earnings can be saved up, where they can
RESERVE = 8 * SAVINGS  # and those that are set aside for finding a lost response again
RELEASED = 0.25  # of the reserve, for each urgent look


class Allowance:
    """In nanoseconds. With a budget of time, or at audio rates, it cannot be saved up.

    Then no call takes more than its share and one slice. Otherwise it starts full, so that a short
    recording gets all its work done at once. A lost response is sought from a reserve.
    """

    def __init__(self, problem: Problem, settings: Resolved) -> None:
        self._weights = problem.taps * (1 + problem.iq) * (1 + 3 * problem.nonlinear)
        self._balance, self._reserve, self._paid_until = math.inf, math.inf, 0
        self.pace(1.0)
        self.configure(settings)

    def configure(self, settings: Resolved) -> None:
        rate = settings.sample_rate or math.inf
        self._is_timed = settings.budget is not None and settings.budget.unit != "mul"
        if self._is_timed:  # `pace` follows
            return
        if rate <= AUDIO_RATE:
            self.pace(AUDIO_SHARE * 1e9 / rate)
            return
        self._income = max(0.8 * math.sqrt(max(self._weights, 64)), RADIO_SHARE * 1e9 / rate)
        if settings.memory:  # the solver must then see much of the stream
            self._income *= 16
        self._most, self._most_reserve = SAVINGS * self._income, RESERVE * self._income

    def pace(self, income_ns: float) -> None:
        """Earn so much with each sample, and save none of it."""
        self._income, self._most, self._most_reserve = income_ns, TICK * income_ns, 0.0

    def earn(self, position: int) -> None:
        earned, self._paid_until = (position - self._paid_until) * self._income, position
        if not self._most < self._balance <= self._most_reserve:
            self._balance = min(self._balance + earned, self._most)  # but what was released stays
        self._reserve = min(self._reserve + earned, self._most_reserve)
        self._read_at = time.perf_counter()

    @property
    def has_reserve(self) -> bool:
        return self._reserve > 0 and self._balance + RELEASED * self._reserve > 0

    def release(self) -> None:
        """Top the balance up from the reserve."""
        share = RELEASED * self._reserve
        released = min(max(share - self._balance, 0), share)
        self._balance, self._reserve = self._balance + released, self._reserve - released

    def spend(self, declared_ns: float) -> None:
        if self._is_timed:
            last, self._read_at = self._read_at, time.perf_counter()
            declared_ns = (self._read_at - last) * 1e9
        self._balance -= declared_ns

    @property
    def available_at(self) -> int:
        """The position from which there is something to spend."""
        if self._balance > 0:
            return self._paid_until
        return self._paid_until + int(min(-self._balance, 1e18) / self._income) + 1

    def save(self) -> Snapshot:
        return {"balance": self._balance, "reserve": self._reserve, "paid_until": self._paid_until}

    def load(self, saved: Snapshot, position: int) -> None:
        balance, reserve = (float(saved.get(name, math.inf)) for name in ("balance", "reserve"))
        self._balance, self._reserve = balance if balance > -1e10 else 0.0, max(0.0, reserve)
        self._paid_until = min(max(int(saved.get("paid_until", position)), 0), position)
