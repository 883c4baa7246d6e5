"""The time that the slow work may take. The stream earns it, sample by sample."""

import math
import time

from ..._settings import AUDIO_RATE, Resolved
from ...core.recursion import Snapshot
from .excerpt import Problem
from .work import SLICE_NS

TICK = 128  # samples; the slow work runs only at multiples of this
AUDIO_SHARE = 0.2  # of the sample period, at audio rates
AUDIO_SHARE_IN_ALL = 0.35  # for several paths
RADIO_SHARE = 0.03  # at higher ones, unless the filter's own size earns more
PREEMPTED = 4  # a slice that takes over this many times its declared cost did not run all that time
SAVINGS, RESERVE = 2**23, 2**29  # samples whose earnings each can hold
TURNS = 4  # frames, of which a channel waits for one at most
HURRY = 2**18  # samples for which the reserve is open


class Allowance:
    """In nanoseconds. With a budget of time, or at audio rates, it cannot be saved up.

    Then no call takes more than its share and one slice. Otherwise there are savings, and a far
    larger reserve that opens at the start and when the response is lost or has moved. So a short
    recording gets all its work done at once, and so does a change in a long stream.

    Each desired channel has its own. Those that cannot save up take turns, a tick each, so that
    their slices do not all fall into one call.
    """

    def __init__(self, problem: Problem, settings: Resolved, channel: int) -> None:
        self._channel, self._channels = channel, settings.channels
        self._weights = problem.taps * (1 + problem.iq) * (1 + 3 * problem.nonlinear)
        self._balance = self._reserve = math.inf
        self._paid_until, self._open_until = 0, HURRY
        self.pace(1.0)
        self.configure(settings)

    def configure(self, settings: Resolved) -> None:
        rate = settings.sample_rate or math.inf
        self._is_timed = settings.budget is not None and settings.budget.unit != "mul"
        if self._is_timed:  # `pace` follows
            return
        if rate <= AUDIO_RATE:
            share = min(AUDIO_SHARE * settings.references, AUDIO_SHARE_IN_ALL / settings.channels)
            self.pace(share * 1e9 / rate)
            return
        self._income = max(0.5 * math.sqrt(max(self._weights, 64)), RADIO_SHARE * 1e9 / rate)
        self._income *= settings.references
        if settings.memory:  # the solver must then see much of the stream
            self._income *= 16
        self._most, self._most_reserve = SAVINGS * self._income, RESERVE * self._income

    def pace(self, income_ns: float) -> None:
        """Earn so much with each sample, and save none of it."""
        self._income, self._most_reserve = income_ns, 0.0
        self._most = self._channels * TICK * income_ns

    def hurry(self) -> None:
        self._open_until = self._paid_until + HURRY

    @property
    def _draws_on_reserve(self) -> bool:
        return self._paid_until < self._open_until and self._reserve > 0

    def earn(self, position: int) -> None:
        earned, self._paid_until = (position - self._paid_until) * self._income, position
        self._balance = min(self._balance + earned, self._most)
        self._reserve = min(self._reserve + earned, self._most_reserve)
        self._read_at = time.perf_counter()

    def spend(self, declared_ns: float) -> None:
        if self._is_timed:
            last, self._read_at = self._read_at, time.perf_counter()
            declared_ns = min((self._read_at - last) * 1e9, PREEMPTED * declared_ns + SLICE_NS)
        if self._balance <= 0 and self._draws_on_reserve:
            self._reserve -= declared_ns
        else:
            self._balance -= declared_ns

    @property
    def available_at(self) -> int:
        """The position from which there is something to spend."""
        position, cycle = self._funded_at(), self._channels * TICK
        if self._channels == 1 or self._most_reserve:
            return position
        return position + (self._channel * TICK - position) % cycle

    def has_turn(self, frame: int) -> bool:
        """Whether the weights may be replaced at the end of this frame. That takes a while."""
        return bool(self._most_reserve) or (frame - self._channel) % min(self._channels, TURNS) == 0

    def _funded_at(self) -> int:
        if self._balance > 0 or self._draws_on_reserve:
            return self._paid_until
        # Where it can, it saves up for a whole job, so that the job's samples are still fresh.
        lacking = self._most / 4 * bool(self._most_reserve) - self._balance
        return self._paid_until + int(min(lacking, 1e18) / self._income) + 1

    def save(self) -> Snapshot:
        amounts = {"balance": self._balance, "reserve": self._reserve}
        return amounts | {"paid_until": self._paid_until, "open_until": self._open_until}

    def load(self, saved: Snapshot, position: int) -> None:
        amounts = (float(saved.get(name, math.inf)) for name in ("balance", "reserve"))
        self._balance, self._reserve = (each if each > -1e10 else 0.0 for each in amounts)
        self._paid_until = min(max(int(saved.get("paid_until", position)), 0), position)
        self._open_until = int(saved.get("open_until", position + HURRY))
