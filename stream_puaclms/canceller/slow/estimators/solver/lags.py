"""The normal equations of a long filter, kept as lag products.

Over a run of samples with zeros either side, XᴴX would be block Toeplitz: T(r), where r holds the
first N lags of each pair of planes. The rows in which the taps reach beyond either end are not
real ones, so

    XᴴX = T(r) − HᴴH − BᴴB

H is made of the N − 1 samples that led in, and B of the last N − 1. So the state has a size of
O(N), and a product with it takes a few transforms of 2N points.

A gap, or forgetting, leaves one more such correction. Only the newest is kept. The rows of an older
one are taken as real, with the outputs that the best weights so far would give there. That errs
only as far as those weights do.
"""

from typing import NamedTuple

import numpy as np

from ...work import CALLS_NS, PASS_NS, Work
from ..fourier import Fourier, power, power_of_two


class Lags(NamedTuple):
    """The *border* holds the columns that have no run of taps. The desired signal is its last."""

    products: np.ndarray  # [q, p, k]: Σ conj(plane p at n − k) · (plane q at n)
    cross: np.ndarray  # [column, p, k]: the same with each column of the border for plane q
    border: np.ndarray  # [column, column]: their own normal matrix
    head: np.ndarray  # [plane, time]
    tail: np.ndarray

    @property
    def taps(self) -> int:
        return self.products.shape[-1]

    @property
    def energies(self) -> np.ndarray:
        """Of each plane."""
        return self.products[..., 0].diagonal().real

    @property
    def fourier(self) -> Fourier:
        return Fourier(power_of_two(2 * self.taps), np.iscomplexobj(self.products))


class Matrix(NamedTuple):
    """XᴴX, as spectra."""

    fourier: Fourier
    taps: int
    toeplitz: np.ndarray  # [p, q, bin]
    ends: np.ndarray  # [end, plane, bin]
    beyond: np.ndarray  # [end, time]: true for the rows that are not real

    def times(self, weights: np.ndarray) -> Work[np.ndarray]:
        fourier, planes = self.fourier, len(weights)
        spectra = fourier.forward(weights)
        total = (self.toeplitz * spectra).sum(axis=1)
        yield CALLS_NS + planes * (1 + planes / 4) * fourier.cost
        for end, rows in zip(self.ends, self.beyond, strict=True):
            outputs = fourier.inverse((end * spectra).sum(axis=0)) * rows
            total -= end.conj() * fourier.forward(outputs)
            yield CALLS_NS + (2 + planes / 2) * fourier.cost
        result = fourier.inverse(total)[:, : self.taps]
        yield planes * fourier.cost
        return result


def matrix(lags: Lags) -> Work[Matrix]:
    fourier, time = lags.fourier, np.arange(lags.fourier.size)
    toeplitz = yield from cross_spectra(lags, np.ones(lags.taps))
    ends = fourier.forward(np.array([lags.head, lags.tail]))
    yield CALLS_NS + 2 * len(lags.head) * fourier.cost
    beyond = np.array([time < lags.taps - 1, time >= lags.taps - 1])
    return Matrix(fourier, lags.taps, toeplitz, ends, beyond)


def cross_spectra(lags: Lags, window: np.ndarray) -> Work[np.ndarray]:
    """[p, q, bin], through a window over the lags."""
    fourier, planes = lags.fourier, len(lags.products)
    halves = np.empty((planes, planes, fourier.bins), complex)
    for q, products in enumerate(lags.products):
        one_sided = products * window
        one_sided[:, 0] /= 2
        halves[:, q] = fourier.forward(one_sided)
        yield CALLS_NS + 1.5 * planes * fourier.cost
    return halves + halves.transpose(1, 0, 2).conj()


def joined(old: Lags | None, new: Lags, kept: float, weights: np.ndarray) -> Work[Lags]:
    """A share of the old rows, and the new ones, whose products lack those within their lead-in.

    `weights` are the best for the old rows.
    """
    follows = old is not None and np.array_equal(old.tail, new.head)
    if old and follows and kept == 1:
        head, products = old.head, new.products
    else:
        head = new.head * np.sqrt(1 - kept * follows)
        products = new.products + (yield from _within(head, new.fourier, new.taps))
        old = old and (yield from _without_ends(old, weights, not follows))
    parts = [products, new.cross, new.border]
    if old:
        parts = [part + kept * earlier for part, earlier in zip(parts, old, strict=False)]
    yield CALLS_NS + 2 * PASS_NS * (products.size + new.cross.size)
    return Lags(parts[0], parts[1], parts[2], head, new.tail)


def _within(samples: np.ndarray, fourier: Fourier, taps: int) -> Work[np.ndarray]:
    spectra, products = fourier.forward(samples), []
    yield CALLS_NS + len(samples) * fourier.cost
    for spectrum in spectra:
        products.append(fourier.inverse(spectrum * spectra.conj())[:, :taps])
        yield CALLS_NS + len(samples) * fourier.cost
    return np.array(products)


def _without_ends(lags: Lags, weights: np.ndarray, tail_too: bool) -> Work[Lags]:
    """Give the rows of the head the outputs of these weights, so that they need no correction."""
    fourier, cross, border = lags.fourier, lags.cross.copy(), lags.border.copy()
    spectra, leads = fourier.forward(weights), np.arange(fourier.size) < lags.taps - 1
    for samples, rows in [(lags.head, leads)] + [(lags.tail, ~leads)] * tail_too:
        end = fourier.forward(samples)
        outputs = fourier.inverse((end * spectra).sum(axis=0)) * rows
        yield CALLS_NS + (2 * len(end) + 1) * fourier.cost
        cross[-1] += fourier.inverse(end.conj() * fourier.forward(outputs))[:, : lags.taps]
        border[-1, -1] += power(outputs).sum()
        yield CALLS_NS + (len(end) + 1) * fourier.cost
    return lags._replace(cross=cross, border=border)
