"""A stream at another sample rate.

Output sample n lies at input sample n / ratio, counted from the stream's origin with the lost
samples included. So resampling adds no delay, and neither does a gap move it.
"""

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .base import FILE_CHUNK, WAIT_SECONDS, as_lanes, as_signals
from .signals import Block

MAX_RATIO = 256  # either way; beyond it a rate is more likely wrong than meant
_LONGEST_LEAD = 65_536  # samples, at the higher rate


class Resampler:
    """`read` gives the input, in one role. `first` is a block that was already taken from it."""

    def __init__(
        self, read: Callable[[float], Block | None], ratio: Fraction, first: Block | None
    ) -> None:
        self.ratio, self._read, self._unread = ratio, read, first
        self._step = int(FILE_CHUNK / max(1.0, float(ratio)))  # so that no output is much longer
        self._ready: deque[Block] = deque()
        self._stream: Any = None  # soxr's, for the unbroken stretch in hand
        self._taken = 0  # the place of the next input sample
        self._made = 0  # and that of soxr's next output
        self._first = 0  # of the stretch's outputs; those before it are of the leading zeros
        self._given = 0  # where the last block that was given ends
        self._ended = False

    def read(self, wait: float = WAIT_SECONDS) -> Block | None:
        """soxr works in blocks, so at audio rates an output can wait for 40 ms of later input."""
        while not self._ready:
            if self._ended:
                raise EOFError
            try:
                block = self._unread or self._read(wait)
            except EOFError:
                self._ended = True
                self._end_stretch()
                continue
            if block is None:
                return None
            block, self._unread = block.split(self._step)
            self._take(block)
            wait = 0
        return self._ready.popleft()

    def _take(self, block: Block) -> None:
        start = self._taken + block.lost if block.offset is None else block.offset
        if self._stream is None or start != self._taken:
            self._end_stretch()
            self._begin_stretch(start, block)
        self._taken = start + block.size
        self._put(self._stream.resample_chunk(as_lanes(block.signals[0])))

    def _begin_stretch(self, start: int, block: Block) -> None:
        import soxr

        self._real, self._tagged = block.signals[0].dtype.kind == "f", block.offset is not None
        self._lanes, lead = as_lanes(block.signals[0]).shape[1], self._lead(start)
        self._stream = soxr.ResampleStream(1.0, float(self.ratio), self._lanes)
        self._made, self._first = round((start - lead) * self.ratio), math.ceil(start * self.ratio)
        if start >= self._taken:  # else the sender has restarted its count
            self._first = max(self._first, self._given)
        self._put(self._stream.resample_chunk(np.zeros((lead, self._lanes), np.float32)))

    def _lead(self, start: int) -> int:
        """soxr starts with the two rates in phase, so it gets zeros from when they last were."""
        back = np.arange(int(_LONGEST_LEAD / max(1.0, float(self.ratio))))
        phases = float(start * self.ratio % 1) - back * float(self.ratio)
        return int(np.argmin(abs(phases - np.rint(phases)).round(6)))

    def _end_stretch(self) -> None:
        if self._stream is not None:
            nothing = np.zeros((0, self._lanes), np.float32)
            self._put(self._stream.resample_chunk(nothing, last=True))

    def _put(self, lanes: np.ndarray) -> None:
        start = max(self._made, self._first)
        lanes, self._made = lanes[start - self._made :], self._made + len(lanes)
        if len(lanes):
            offset, lost = (start, 0) if self._tagged else (None, start - self._given)
            self._ready.append(Block((as_signals(lanes, self._real),), offset, (), lost))
            self._given = self._made
