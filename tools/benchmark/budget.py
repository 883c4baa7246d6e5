"""Time budgets: one that is tight, and one on a core where a busy process comes and goes."""

import sys
import time
from typing import NamedTuple

import numpy as np

from stream_puaclms import Canceller

from .filters import converged, feeding
from .pipeline import child
from .timing import interleave

TAPS = 4096
CHUNK = 131_072  # many scheduler slices long; no M can save a chunk that is shorter than one
ALLOWANCE = 1.7  # the budget, over the time of a full update on an idle core
SETTLING_SECONDS, PHASE_SECONDS = 3, 20
SHARE = 0.6  # of a short filter's full cost


class Phase(NamedTuple):
    name: str
    update_taps: list[int]  # of each chunk, after settling
    within: float


def run() -> tuple[float, list[Phase]]:
    canceller = Canceller(TAPS)
    work = feeding(canceller, CHUNK)

    def time_ns() -> float:
        start = time.perf_counter()
        return 1e9 / work() * (time.perf_counter() - start)

    budget_ns = ALLOWANCE * float(np.median([time_ns() for _ in range(30)]))
    canceller.configure(budget=f"{budget_ns:.0f}ns")

    def phase(name: str) -> Phase:
        start, chunks = time.monotonic(), []
        while (elapsed := time.monotonic() - start) < PHASE_SECONDS:
            chunk = canceller.update_taps, time_ns() <= budget_ns
            chunks += [chunk] * (elapsed > SETTLING_SECONDS)
        return Phase(
            name, [size for size, _ in chunks], float(np.mean([fits for _, fits in chunks]))
        )

    phases = [phase("idle")]
    with child([sys.executable, "-c", "while True: pass"]):  # it inherits this process's core
        phases.append(phase("busy"))
    return budget_ns, [*phases, phase("idle again")]


class Short(NamedTuple):
    full_ns: float
    update_taps: list[int]
    used: float  # of the budget
    depth_db: float
    full_depth_db: float


def run_short(rounds: int) -> Short:
    """The budgeted filter starts from nothing. Its time is judged beside the full one's."""
    full = Canceller(update_taps=32)
    works = {"full": converged(full)}
    full_ns = 1e9 / float(np.median(interleave(works, rounds)["full"]))
    tight, sizes, used = Canceller(budget=f"{SHARE * full_ns:.2f}ns"), set(), []
    works["tight"] = converged(tight)
    for _ in range(rounds):
        rates = interleave(works, 1)
        used.append(rates["full"] / rates["tight"] / SHARE)
        sizes.add(tight.update_taps)
    depths = (each.status()["cancellation_db"] for each in (tight, full))
    return Short(full_ns, sorted(sizes), float(np.median(used)), *depths)
