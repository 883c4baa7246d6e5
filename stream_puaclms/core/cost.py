"""What a sample costs, in real multiplications."""

from typing import NamedTuple

from .. import _checks as check

LONGEST_MASKED = 128  # taps; up to here, masking a full update is quicker than booking a subset
BOOKKEEPING = 512  # a booked subset takes about as long as this many more multiplications


class Multiplications(NamedTuple):
    ours: int
    paper: int


def multiplications(
    taps: int,
    update_taps: int | None = None,
    schedule: str = "sequential",
    *,
    real: bool = False,
    nonlinear: bool = False,
) -> Multiplications:
    """Real multiplications for each sample: this filter's recursion, and the paper's table.

    Ours is 4(N + M) + 2. Real signals need N + M + 1, and the distortion branch doubles N and M.
    Under the periodic schedule it is an average.
    `update_taps=0` gives the cost of filtering alone. The block form's bookkeeping and
    the normalised step, which do not grow with N, are not counted.

    >>> multiplications(64, 8)
    Multiplications(ours=290, paper=578)
    """
    taps, stochastic = check.taps(taps), check.schedule(schedule) == "stochastic"
    update_taps = 0 if update_taps == 0 else check.update_taps(update_taps, taps)
    rows, touched = 1 if real else 2, (taps + update_taps) * (2 if nonlinear else 1)
    if update_taps == 0:
        return Multiplications(rows * rows * touched, 8 * touched)
    draw = 2 if stochastic and update_taps < taps else 0
    return Multiplications(rows * rows * touched + rows, 8 * touched + 2 + draw)


def is_slower(taps: int, update_taps: int, *, real: bool = False) -> bool:
    """Whether a sequential or stochastic update of M taps takes longer than the full update."""
    saved = (taps - update_taps) * (1 if real else 4)
    return 0 < update_taps < taps and (taps <= LONGEST_MASKED or saved <= BOOKKEEPING)


def efficient_update_taps(taps: int) -> list[int]:
    """The values of M worth using, largest first.

    Convergence depends on the number of subsets ⌈N/M⌉, so of all M that give the same number only
    the smallest is worth its cost.
    """
    return sorted({-(-taps // subsets) for subsets in range(1, taps + 1)}, reverse=True)
