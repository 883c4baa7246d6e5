"""A stream at another sample rate.

Output sample n lies at input sample n / ratio, counted from the stream's origin with the lost
samples included. So resampling adds no delay, and neither does a gap move it.
"""

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from .base import FILE_CHUNK, WAIT_SECONDS, as_lanes, as_signals
from .signals import Block

MAX_RATIO = 256  # either way; beyond it a rate is more likely wrong than meant
_LONGEST_LEAD = 65_536  # samples, at the higher rate
_REACH = 128  # of the half-band filter, whose taps at even lags are 0, but for ½ at the centre
_ODD_TAPS = (np.sinc(np.arange(-_REACH, _REACH + 1) / 2) * np.kaiser(2 * _REACH + 1, 10) / 2)[1::2]


def resampled_length(count: int, ratio: Fraction) -> int:
    return int(count * ratio + Fraction(1, 2))


class _Converter:
    """soxr, for one unbroken stretch.

    It drops the top 5% of the band, where a microphone still hears echo: that cost a call 3.6 dB.
    So on the way down it stops at twice the rate, and a half-band filter takes the last step.
    """

    def __init__(self, ratio: Fraction, lanes: int) -> None:
        import soxr

        self._halves = ratio < 1
        self._soxr = soxr.ResampleStream(1.0, float(2 * ratio if self._halves else ratio), lanes)
        self._held = np.zeros((_REACH, lanes))

    def __call__(self, lanes: np.ndarray, last: bool = False) -> np.ndarray:
        lanes = self._soxr.resample_chunk(lanes, last=last)
        if not self._halves:
            return lanes
        ending = np.zeros((_REACH - 1 if last else 0, lanes.shape[1]))
        held = np.concatenate([self._held, lanes, ending])
        count = max(0, len(held) // 2 - _REACH + 1)
        self._held, halved = held[2 * count :], 0.5 * held[_REACH::2][:count]
        if count:
            halved += np.transpose([np.convolve(odd, _ODD_TAPS, "valid") for odd in held[1::2].T])
        return halved.astype(np.float32, order="C")


class Resampler:
    """`read` gives the input, in one role. `first` is a block that was already taken from it."""

    def __init__(
        self, read: Callable[[float], Block | None], ratio: Fraction, first: Block | None
    ) -> None:
        self.ratio, self._read, self._unread = ratio, read, first
        self._step = int(FILE_CHUNK / max(1.0, float(ratio)))  # so that no output is much longer
        self._ready: deque[Block] = deque()
        self._convert: _Converter | None = None  # for the unbroken stretch in hand
        self._taken = 0  # the place of the next input sample
        self._made = 0  # and that of the converter's next output
        self._first = 0  # of the stretch's outputs; those before it are of the leading zeros
        self._given = 0  # where the last block that was given ends
        self._ended = False

    def read(self, wait: float = WAIT_SECONDS) -> Block | None:
        """soxr works in blocks, so at audio rates an output can wait for tens of milliseconds."""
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
        if self._convert is None or start != self._taken:
            self._end_stretch()
            self._convert = self._begin_stretch(start, block)
        self._taken = start + block.size
        self._put(self._convert(as_lanes(block.signals[0])))

    def _begin_stretch(self, start: int, block: Block) -> _Converter:
        self._real, self._tagged = block.signals[0].dtype.kind == "f", block.offset is not None
        self._lanes, lead = as_lanes(block.signals[0]).shape[1], self._lead(start)
        convert = _Converter(self.ratio, self._lanes)
        self._made, self._first = round((start - lead) * self.ratio), math.ceil(start * self.ratio)
        if start >= self._taken:  # else the sender has restarted its count
            self._first = max(self._first, self._given)
        self._put(convert(np.zeros((lead, self._lanes), np.float32)))
        return convert

    def _lead(self, start: int) -> int:
        """soxr starts with the two rates in phase, so it gets zeros from when they last were."""
        back = np.arange(int(_LONGEST_LEAD / max(1.0, float(self.ratio))))
        phases = float(start * self.ratio % 1) - back * float(self.ratio)
        return int(np.argmin(abs(phases - np.rint(phases)).round(6)))

    def _end_stretch(self) -> None:
        if self._convert is not None:
            rest = self._convert(np.zeros((0, self._lanes), np.float32), last=True)
            self._put(rest[: resampled_length(self._taken, self.ratio) - self._made])

    def _put(self, lanes: np.ndarray) -> None:
        start = max(self._made, self._first)
        lanes, self._made = lanes[start - self._made :], self._made + len(lanes)
        if len(lanes):
            offset, lost = (start, 0) if self._tagged else (None, start - self._given)
            self._ready.append(Block((as_signals(lanes, self._real),), offset, (), lost))
            self._given = self._made
