"""The suppressor as a stream: weighted overlap-add around the postfilter, and a high-pass.

Frames of two hops lie at fixed places in the stream, so the chunking does not matter. Every gain
is real, so nothing shifts the talker's phase. I and Q are two real signals under one gain.
"""

from copy import deepcopy

import numpy as np

from ...core.jit import specialise
from ...core.recursion import Snapshot
from ..common.outputs import Outputs
from ..fast import meter
from .postfilter import Postfilter

HOP_SECONDS = 0.008  # half a frame, and so half the latency
LONGEST_HOP = 2048  # samples; it binds only above audio rates
USUAL_RATE = 16_000.0  # of voice, for a stream that does not say
CUTOFF_HZ, ORDER = 100.0, 4  # of the high-pass's Butterworth magnitude: between mains hum and voice
HEADROOM = 2.0  # of the amplitude over that of the error, whose peaks a rumble may have lowered
ESTIMATE, ERROR, CLEANED, BYPASSED = range(4)  # rows of samples


def _envelope(frame: np.ndarray) -> np.ndarray:
    """The smaller of the peak up to each sample and the peak from it on."""
    size = abs(frame)
    return np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])


class Suppressor:
    """Takes the linear stage's outputs, and gives its own `latency` samples later."""

    def __init__(self, sample_rate: float | None, dtype: np.dtype) -> None:
        self._rate, self._dtype = sample_rate or USUAL_RATE, dtype
        self._hop = hop = min(int(HOP_SECONDS * self._rate), LONGEST_HOP)
        self.latency = 2 * hop - 1
        self._window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))[:, None]
        rising = (np.fft.rfftfreq(2 * hop, 1 / self._rate) / CUTOFF_HZ) ** ORDER
        self._high_pass = rising / np.hypot(1, rising)
        self._postfilter = Postfilter(hop + 1, hop / self._rate)
        self._past = np.zeros((4, 2 * hop), np.result_type(dtype, float))
        self.taken = self._held = 0
        self.meter = meter.allocate(dtype)
        self._measure = specialise(meter.measure, self.meter, *[np.empty(0, dtype)] * 4)

    def push(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> Outputs:
        """The outputs that are now complete."""
        return self._put_out(self._advance(estimate, error, bypass))

    def delay(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> Outputs:
        """As many outputs as inputs: zeros come first, for those that are now held back."""
        outputs = self.push(estimate, error, bypass)
        zeros = np.zeros(error.size - outputs[1].size, self._dtype)
        return np.concatenate([zeros, outputs[0]]), np.concatenate([zeros, outputs[1]])

    def flush(self) -> Outputs:
        """The outputs that are held back, as if silence followed. The stream may go on."""
        silence = np.zeros(self.latency * bool(self._held))
        past, taken, learnt = self._past, self.taken, self._postfilter
        self._postfilter = deepcopy(learnt) if self._held else learnt
        rows = self._advance(silence, silence, False)
        self._past, self.taken, self._postfilter, self._held = past, taken, learnt, 0
        return self._put_out(rows)

    def _advance(self, estimate: np.ndarray, error: np.ndarray, bypass: bool) -> np.ndarray:
        size, count = 2 * self._hop, error.size
        rows = np.hstack([self._past, np.zeros((4, count))])
        rows[ESTIMATE, size:], rows[ERROR, size:], rows[BYPASSED, size:] = estimate, error, bypass
        rows[~np.isfinite(rows)] = 0  # without the guard, a diverging filter can overflow
        for start in range(self._hop - self.taken % self._hop, count + 1, self._hop):
            self._clean(rows[:, start : start + size])
        first, self._held = size - self._held, min(self._held + count, self.latency)
        self._past, self.taken = rows[:, -size:].copy(), self.taken + count
        return rows[:, first : size + count - self._held]

    def _clean(self, frame: np.ndarray) -> None:
        """Add this frame's share to its row of cleaned samples."""
        lanes = frame.view(float).reshape(*frame.shape, -1)
        estimate, error = np.fft.rfft(lanes[ESTIMATE : ERROR + 1] * self._window, axis=1)
        gain = self._high_pass
        if not frame[BYPASSED].any():  # a bypass has no estimate to learn from
            spectra = np.array([error, estimate, error + estimate])
            gain = gain * self._postfilter.gain(*(spectra.real**2 + spectra.imag**2).sum(axis=2))
        share = np.fft.irfft(gain[:, None] * error, axis=0) * self._window
        bound = HEADROOM * _envelope(
            lanes[ERROR]
        )  # a gain spreads a sound into the quiet around it
        lanes[CLEANED] += np.minimum(np.maximum(share, -bound), bound)

    def _put_out(self, rows: np.ndarray) -> Outputs:
        output = np.where(rows[BYPASSED], rows[ERROR], rows[CLEANED])
        signals = rows[ESTIMATE] + rows[ERROR], output, rows[ERROR]
        desired, output, linear = np.array(signals, self._dtype)
        self._measure(self.meter, np.zeros_like(desired), desired, output, linear)
        return desired - output, output

    def save(self) -> Snapshot:
        return {
            "sample_rate": self._rate,
            "taken": self.taken,
            "held": self._held,
            "past": self._past.copy(),
            "postfilter": self._postfilter.save(),
            "measure": self.meter.save(),
        }

    @classmethod
    def load(cls, saved: Snapshot, dtype: np.dtype) -> "Suppressor":
        new = cls(saved["sample_rate"], dtype)
        new.taken = max(int(saved["taken"]), 0)
        new._held = min(max(int(saved["held"]), 0), new.latency)
        new._past[:] = saved["past"]
        new._postfilter.load(saved.get("postfilter", {}))
        new.meter.load(saved.get("measure", {}))
        return new
