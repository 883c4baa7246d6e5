"""Amplifier distortion beyond u|u|²: the terms of a generalised memory polynomial.

Term (a, b, k) is u[n − a]·|u[n − b]|ᵏ, through taps of its own. Nothing adapts them from sample to
sample: their estimate is taken off the desired signal before the method sees it.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import compose, inner
from ...core.recursion import Snapshot
from ...core.simd import RUN, accumulate, load, load_run, splat, store, store_run, width
from ...core.state import aligned_zeros
from ..common.records import record, save_record

# The first two repeat the model's branches, so that those can stay the best third-order fit.
TERMS = (
    *((0, 0, k) for k in (0, 2, 1, 3, 4)),
    *((0, b, k) for b in (1, 2) for k in (1, 2)),
    *((a, 0, k) for a in (1, 2) for k in (1, 2)),
)
REACH = 2  # the largest a or b
LONGEST = 1024  # taps; a longer filter has no such terms

_RE, _IM, _ONES = range(3)  # rows of `line`; row _ONES + k holds |u|ᵏ
_ORDERS = 5
_LARGEST = 30.0  # times the usual amplitude; a polynomial means nothing out there, and overflows
_PADDING = 16  # a register


class Terms(NamedTuple):
    """Each of these has a first axis more, for the reference."""

    record: np.ndarray
    table: np.ndarray  # [term]: a, b, k, and the span of its taps that are not zero
    weights: np.ndarray  # [term, tap, part], for u / unit
    line: np.ndarray  # [row, lead + time]: u / unit, and the powers of its magnitude
    scratch: np.ndarray  # one term's real and imaginary parts, and the estimate's

    def set(self, weights: np.ndarray | None, history: np.ndarray, units: np.ndarray) -> None:
        """`history` is the references up to the frame's present sample, the whole line's worth."""
        self.record["on"] = is_on = weights is not None and weights.any()
        if weights is None or not is_on:
            return
        self.record["unit"] = units
        scaled = weights * self.record["unit"][:, None, None] ** (self.table[..., 2:3] + 1.0)
        self.weights[:] = np.stack([scaled.real, scaled.imag], axis=-1)
        used = weights != 0
        self.table[..., 3] = used.argmax(axis=-1)
        self.table[..., 4] = (used.shape[-1] - used[..., ::-1].argmax(axis=-1)) * used.any(axis=-1)
        count = history.shape[1]
        self.scratch[:, 0, :count], self.scratch[:, 1, :count] = history.real, history.imag
        self.record["restored"] = count

    def save(self) -> Snapshot:
        if not self.record["on"].any():
            return {}
        arrays = {"line": self.line, "waiting": self.scratch[:, :2]}
        return save_record(self.record) | {name: np.concatenate(x) for name, x in arrays.items()}

    def load(self, saved: Snapshot, weights: np.ndarray | None, history: np.ndarray) -> None:
        if "line" in saved and saved["line"].size == self.line.size:
            self.set(weights, history, np.array(saved["unit"], float))
            self.line[:] = saved["line"].reshape(self.line.shape)
            self.scratch[:, :2] = saved["waiting"].reshape(len(self.line), 2, -1)
            self.record["restored"] *= np.array(saved["restored"], bool)


def allocate(references: int, taps: int, size: int, dtype: np.dtype) -> Terms:
    """For frames of `size`."""
    real, length = np.finfo(dtype).dtype, taps + REACH + size + _PADDING
    return Terms(
        record(on=False, unit=1.0, restored=0).repeat(references),
        np.array([np.pad(TERMS, ((0, 0), (0, 2)))] * references),
        np.zeros((references, len(TERMS), taps, 2), real),
        aligned_zeros((references, _ONES + _ORDERS, length), real),
        aligned_zeros((references, 4, length), real),
    )


def signals(reference: np.ndarray) -> np.ndarray:
    """[term, time]. The first REACH samples of the reference only lead in."""
    size, magnitude = reference.size, abs(reference)
    powers: list[np.ndarray] = [np.ones(size), magnitude]
    while len(powers) < _ORDERS:
        powers.append(powers[-1] * magnitude)
    result = np.empty((len(TERMS), size - REACH), reference.dtype)
    for row, (a, b, k) in zip(result, TERMS, strict=True):
        np.multiply(reference[REACH - a : size - a], powers[k][REACH - b : size - b], row)
    return result


@inner
def of_reference(terms: Terms, r: int) -> Terms:
    return Terms(
        terms.record[r:], terms.table[r], terms.weights[r], terms.line[r], terms.scratch[r]
    )


@inner
def _extend(terms: Terms, at: int, count: int) -> None:
    """Move samples from the scratch rows to the line."""
    line, gain = terms.line, 1 / terms.record[0].unit
    for i in range(count):
        re, im = terms.scratch[0, i] * gain, terms.scratch[1, i] * gain
        line[_RE, at + i], line[_IM, at + i] = re, im
        line[_ONES, at + i], line[_ONES + 1, at + i] = 1, min(np.sqrt(re * re + im * im), _LARGEST)
    for k in range(_ONES + 2, _ONES + _ORDERS):
        power, lower, magnitude = line[k][at:], line[k - 1][at:], line[_ONES + 1][at:]
        for i in range(count):
            power[i] = lower[i] * magnitude[i]


@inner
def remove(terms: Terms, u: np.ndarray, d: np.ndarray, target: np.ndarray, start: int) -> None:
    """target = d − the estimate of one reference's terms, for a frame's samples from `start` on."""
    m, line, lanes = terms.record[0], terms.line, width(terms.line)
    re, im, y_re, y_im = terms.scratch[0], terms.scratch[1], terms.scratch[2], terms.scratch[3]
    lead = terms.weights.shape[1] + REACH
    if m.restored:
        _extend(terms, lead + start - m.restored, m.restored)
        m.restored = 0
    for i in range(u.size):
        re[i], im[i], y_re[i], y_im[i] = u[i].real, u[i].imag, 0, 0
    _extend(terms, lead + start, u.size)
    for term in range(terms.table.shape[0]):
        a, b, k, first, last = terms.table[term]
        origin = lead + start - last + 1
        for i in range(0, (u.size + last - first - 1) * (last > 0), lanes):
            envelope = load(line[_ONES + k], origin + i - b)
            store(re, i, load(line[_RE], origin + i - a) * envelope)
            store(im, i, load(line[_IM], origin + i - a) * envelope)
        for i in range(0, u.size * (last > 0), RUN * lanes):
            p, q, like = load_run(y_re, i), load_run(y_im, i), load(y_re, i)
            for tap in range(first, last):
                w_re, w_im = terms.weights[term, tap, 0], terms.weights[term, tap, 1]
                x = load_run(re, i + last - 1 - tap)
                p, q = accumulate(p, splat(w_re, like), x), accumulate(q, splat(w_im, like), x)
                x = load_run(im, i + last - 1 - tap)
                p, q = accumulate(p, splat(-w_im, like), x), accumulate(q, splat(w_re, like), x)
            store_run(y_re, i, p)
            store_run(y_im, i, q)
    for i in range(u.size):
        target[i] = d[i] - compose(y_re[i], y_im[i], d)
    size = line.shape[1] - lead - _PADDING
    if start + u.size == size:
        for row in range(line.shape[0]):
            for i in range(lead):
                line[row, i] = line[row, size + i]
