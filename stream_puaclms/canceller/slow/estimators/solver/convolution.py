"""X, the matrix of some signals at successive taps, as products of spectra (overlap-save).

X[n, (p, k)] = planes[p][n − k]. It is never formed.
"""

from typing import NamedTuple

import numpy as np

from ...work import PASS_NS, PRODUCT_NS, Work, slices
from ..fourier import Fourier, blocks, power_of_two

Signals = np.ndarray | list[np.ndarray]


class Convolution(NamedTuple):
    fourier: Fourier
    taps: int
    rows: int
    spectra: np.ndarray  # [block, plane, bin]

    @property
    def hop(self) -> int:
        return self.fourier.size - self.taps + 1

    def apply(self, weights: np.ndarray) -> Work[np.ndarray]:
        """X·w, for weights as [plane, tap]."""
        responses, planes = self.fourier.forward(weights), len(weights)
        yield planes * self.fourier.cost
        result = np.empty((len(self.spectra), self.hop), complex if self.fourier.iq else float)
        for part, cost in slices(len(result), self.fourier.cost * (1 + planes / 4)):
            total = (self.spectra[part] * responses).sum(axis=1)
            result[part] = self.fourier.inverse(total)[:, self.taps - 1 :]
            yield cost
        return result.ravel()[: self.rows]

    def lag_products(self, signals: Signals) -> Work[np.ndarray]:
        """Xᴴ·signal for each, as [signal, plane, tap]."""
        (count, planes, bins), size = self.spectra.shape, len(signals)
        outputs = np.empty((bins, size, count), complex)
        for part, cost in slices(count, 1.2 * size * self.fourier.cost):
            outputs[..., part] = self._of_outputs(signals, part).T
            yield cost
        totals = np.empty((size, planes, bins), complex)
        for part, cost in slices(
            bins, planes * (count + size) * 2 * PASS_NS + size * planes * count * PRODUCT_NS
        ):
            inputs = np.conjugate(self.spectra[..., part].transpose(2, 0, 1), order="C")
            totals[..., part] = (outputs[part] @ inputs).transpose(1, 2, 0)
            yield cost
        result = np.empty((size, planes, self.taps), signals[0].dtype)
        for part, cost in slices(size, planes * self.fourier.cost):
            result[part] = self.fourier.inverse(totals[part])[..., : self.taps]
            yield cost
        return result

    def _of_outputs(self, signals: Signals, part: slice) -> np.ndarray:
        """[block, signal, bin], with each block's samples where its rows are."""
        count, dtype = part.stop - part.start, signals[0].dtype
        whole = np.zeros((len(signals), count * self.hop), dtype)
        for row, signal in zip(whole, signals, strict=True):
            known = signal[part.start * self.hop : part.stop * self.hop]
            row[: known.size] = known
        padded = np.zeros((count, len(signals), self.fourier.size), dtype)
        padded[..., self.taps - 1 :] = blocks(whole, self.hop, self.hop)
        return self.fourier.forward(padded)


def convolution(planes: np.ndarray, taps: int) -> Work[Convolution]:
    """The planes lead in by taps − 1 samples."""
    size = power_of_two(min(max(4 * taps, 128), max(2 * taps, 16_384)))
    fourier, hop = Fourier(size, np.iscomplexobj(planes)), size - taps + 1
    count = planes.shape[1] - taps + 1
    spectra = np.empty((-(-count // hop), len(planes), fourier.bins), complex)
    for part, cost in slices(len(spectra), len(planes) * fourier.cost):
        known = planes[:, part.start * hop : part.stop * hop + taps - 1]
        padded = np.zeros((len(planes), (part.stop - part.start) * hop + taps - 1), planes.dtype)
        padded[:, : known.shape[1]] = known
        spectra[part] = fourier.forward(blocks(padded, size, hop))
        yield cost
    return Convolution(fourier, taps, count, spectra)
