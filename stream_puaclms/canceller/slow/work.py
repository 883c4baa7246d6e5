"""Work in slices.

A piece of slow work is a generator. After each slice it yields what the slice cost, and at the end
it returns its result. The cost is *declared*: nanoseconds on a typical core, reckoned from the
sizes of the arrays. So it is the same in every run, and so is the position at which the work ends.
"""

from collections.abc import Generator, Iterator
from typing import TypeVar

Result = TypeVar("Result")
Work = Generator[float, None, Result]

SLICE_NS = 250_000  # the size that a slice should have
CALLS_NS = 20_000  # of the few NumPy calls in any slice
PASS_NS = 2.0  # of one array operation, for each complex element
FFT_NS = 10.0  # of a transform and the copies around it, for each complex point
PRODUCT_NS = 0.25  # of a complex multiply-add in a product of matrices


def slices(count: int, ns_each: float) -> Iterator[tuple[slice, float]]:
    """Equal parts of so many items, each with its cost."""
    number = min(count, int(count * ns_each // SLICE_NS) + 1)
    for index in range(number):
        start, stop = index * count // number, (index + 1) * count // number
        yield slice(start, stop), CALLS_NS + (stop - start) * ns_each


def finished(work: Generator[object, None, Result]) -> Result:
    """The result, at once."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
