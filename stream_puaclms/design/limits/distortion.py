"""A model of the error as powers of a signal's amplitude."""

import numpy as np

from .stretch import Stretch, power

_NEAR = 5  # lags either side of the strongest path
_BLOCK = 4096  # samples, so that the columns are never all copied at once


def undistorted(stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """The error less the distortion of an amplifier before the channel and of one after it.

    Second is the error less only the model's linear part, which mends weights that were poor.
    The weights say nothing outside the reference's band, so the main terms get taps of their own.
    """
    linear, nonlinear, count = [stretch.estimate], [*_powers(stretch.estimate)], stretch.error.size
    lead, size = stretch.taps - 1, 1 << (count + stretch.taps).bit_length()
    for u, h in zip(stretch.at_lags(0, lead), stretch.h, strict=True):
        terms, first = _powers(u), lead - int(np.argmax(abs(h)))
        echoes = np.fft.ifft(np.fft.fft(terms, size) * np.fft.fft(h, size))[:, lead:][:, :count]
        nonlinear += [*(echoes if np.iscomplexobj(u) else echoes.real)]
        nonlinear += _near(terms[0], first, count) + _near(terms[1], first, count)
        linear += _near(u, first, count)
    return _less_fit(stretch, linear + nonlinear), _less_fit(stretch, linear)


def _near(x: np.ndarray, first: int, count: int) -> list[np.ndarray]:
    """The samples from `first` on, at each of the nearby lags."""
    padded = np.pad(x, _NEAR, "wrap")
    return [padded[first + shift :][:count] for shift in range(2 * _NEAR + 1)]


def _less_fit(stretch: Stretch, columns: list[np.ndarray]) -> np.ndarray:
    sums = np.zeros((len(columns), len(columns) + 1))
    for start in range(0, stretch.seen, _BLOCK):
        part = np.s_[start : min(start + _BLOCK, stretch.seen)]
        x = np.array([column[part] for column in (*columns, stretch.error)])
        sums = sums + x[:-1].conj() @ x.T
    gram, right = np.split(sums, [-1], axis=1)
    weights = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-200), right).ravel()
    return stretch.error - sum(map(np.multiply, weights, columns))


def _powers(x: np.ndarray) -> np.ndarray:
    """x·|x|ᵏ, and x² if it is real, less the parts that a gain and a constant could supply."""
    x = x / (np.sqrt(power(x)) or 1)
    terms = np.array([x * abs(x) ** k for k in (1, 2, 4)] + [x * x] * np.isrealobj(x))
    terms -= np.outer(terms @ x.conj() / x.size, x) + terms.mean(axis=1, keepdims=True)
    return terms * (terms.var(axis=1, keepdims=True) > 1e-6)
