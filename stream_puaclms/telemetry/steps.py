"""Work that the runner does a step at a time, so that chunks can pass in between.

Such work is a generator that yields after each millisecond or so. It reads all that it needs of the
canceller within one step, since the stream goes on before the next.
"""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[None, None, Result]


def at_once(steps: Steps[Result]) -> Result:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
