"""The identified channel."""

from dataclasses import dataclass
from io import BytesIO
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .._files import replacing
from .common.decibels import decibels, magnitude_db
from .report.plot import draw, save

_WEAK = 0.01  # of the reference's mean power: the edge of its band
_KNOWN = 0.1  # the uncertainty of a known response is at most this share of its usual magnitude
_LINE = 0.98  # a reference this non-circular is a real signal, turned


class Imbalance(NamedTuple):
    """I + jQ becomes I + j·gain·exp(j·phase)·Q."""

    gain_db: float
    phase_degrees: float
    at: str  # "transmitter", or "receiver" where the shape of g shows that


@dataclass(frozen=True, repr=False)
class Channel:
    """desired[n] ≈ dc + Σ h[k]·u[n − delay − k] + g[k]·conj(u[n − delay − k]).

    For real signals h is the whole impulse response and g is zero. With the distortion branch,
    h and g are the small-signal response, and `h3` and `g3` multiply u|u|² in the same way.
    `terms` holds what the higher orders add to that; docs/reference.md lists its rows.

    With a carrier offset, the weights are at the carrier's present phase. From then on that sum
    turns with the carrier to give z, and the desired signal is
    receiver_dc + (z + c·conj(z)) / (1 − |c|²), where c is `receiver_image`. Then g and dc are the
    transmitter's image and leak. With a clock offset, the delay also has a fraction below a half.
    """

    h: np.ndarray
    g: np.ndarray
    dc: complex
    delay: int
    sample_rate: float | None = None
    h3: np.ndarray | None = None
    g3: np.ndarray | None = None
    terms: np.ndarray | None = None
    spectrum: np.ndarray | None = None  # the reference's power by frequency, in the order of an FFT
    variance: np.ndarray | None = None  # of the response, likewise
    non_circularity: float | None = None  # of the reference: |E u²| / E |u|²
    carrier_offset: float | None = None  # cycles a sample
    clock_offset_ppm: float | None = None
    receiver_image: complex | None = None
    receiver_dc: complex | None = None

    @property
    def lags(self) -> np.ndarray:
        """The lag of each tap, in samples."""
        return self.delay + np.arange(self.h.size)

    @property
    def bulk_delay(self) -> int:
        """The lag of the strongest tap."""
        return int(self.lags[np.argmax(abs(self.h) ** 2 + abs(self.g) ** 2)])

    @property
    def image_rejection_db(self) -> float:
        """The reference's power through h over its power through g."""
        (_, h, g), power = self.response(), self._on_grid(self.spectrum, 512)
        return decibels(float(power @ abs(h) ** 2), float(_mirrored(power) @ abs(g) ** 2))

    @property
    def image_separable(self) -> bool:
        """False if the reference is its own conjugate, as BPSK is. Only h + g is then known."""
        return not (self.non_circularity or 0) > _LINE

    @property
    def imbalance(self) -> Imbalance:
        """The I/Q imbalance that best explains g, within the reference's band."""
        (_, h, g), power = self.response(), self._on_grid(self.spectrum, 512)
        weight = _mirrored(power)
        shapes = np.array([h, _mirrored(h).conj()])  # that g has, for an imbalance at either end
        ratios = (weight * shapes.conj()) @ g / np.maximum(abs(shapes) ** 2 @ weight, 1e-300)
        misfits = abs(g - ratios[:, None] * shapes) ** 2 @ weight
        at_receiver = bool(misfits[1] < misfits[0] / 2)
        ratio = ratios[int(at_receiver)]
        gain = (1 - ratio) * np.conj(1 + ratio)
        return Imbalance(
            decibels(abs(1 - ratio) ** 2, abs(1 + ratio) ** 2),
            float(np.angle(gain, deg=True)),
            "receiver" if at_receiver else "transmitter",
        )

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and the highest frequency at which the response is known."""
        frequency, known = self.known()
        return (float(frequency[known][0]), float(frequency[known][-1])) if known.any() else None

    def uncertainty(self, points: int = 512) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the standard deviation of the response there; infinite if unmeasured."""
        return self.response(points)[0], np.sqrt(self._on_grid(self.variance, points, np.inf))

    def known(self, points: int = 512) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and whether the reference has shown the response there."""
        (frequency, h, g), power = self.response(points), self._on_grid(self.spectrum, points)
        usual = np.average(abs(h) ** 2 + abs(g) ** 2, weights=power)
        precise = self._on_grid(self.variance, points, 0) <= _KNOWN**2 * usual
        return frequency, (power > _WEAK * power.mean()) & precise

    def _on_grid(self, values: np.ndarray | None, points: int, default: float = 1) -> np.ndarray:
        """At the frequencies of `response`."""
        grid = np.fft.fftshift(np.fft.fftfreq(max(points, self.h.size), 1.0))
        if values is None:
            return np.full(grid.size, default, float)
        return np.interp(
            grid % 1 * values.size, np.arange(values.size + 1), np.r_[values, values[0]].real
        )

    def response(self, points: int = 512) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, and the responses of h and g there without the delay.

        Frequencies are in hertz, or cycles per sample if the rate is unknown. There are at least as
        many as taps.
        """
        points = max(points, self.h.size)
        frequency = np.fft.fftfreq(points, 1 / (self.sample_rate or 1))
        frequency, h, g = np.fft.fftshift(
            [frequency, *np.fft.fft([self.h, self.g], points)], axes=1
        )
        return frequency.real, h, g

    def image_rejection(self, points: int = 512) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies f, and in dB a tone sent at f over its image at −f: |H(f)|² / |G(−f)|²."""
        frequency, h, _ = self.response(points)
        mirrored = np.fft.fftshift(np.fft.fft(self.g.conj(), frequency.size))
        return frequency, magnitude_db(h) - magnitude_db(mirrored)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the taps and the responses as a NumPy .npz archive."""
        frequency, h, g = self.response()
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        arrays |= {"lags": self.lags, "bulk_delay": self.bulk_delay, "frequency": frequency}
        arrays |= {"H": h, "G": g, "image_rejection_db": self.image_rejection()[1]}
        arrays |= {"uncertainty": self.uncertainty()[1], "known": self.known()[1]}
        np.savez(archive := BytesIO(), **arrays)
        with replacing(path) as file:
            file.write(archive.getbuffer())

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the impulse response, the frequency response and the image rejection.

        Returns the Matplotlib figure, and saves it if there is a path.
        """
        return save(draw(self), path)

    def __repr__(self) -> str:
        parts = [f"{self.h.size} taps from lag {self.delay}"]
        if self.h.any() or self.g.any():
            parts.append(f"strongest at lag {self.bulk_delay}")
        if self.g.any() and self.image_separable:
            parts.append(f"image rejection {self.image_rejection_db:.1f} dB")
        if self.h3 is not None:
            parts.append("with distortion")
        if self.carrier_offset:
            unit = "Hz" if self.sample_rate else "cycles a sample"
            parts.append(
                f"carrier offset {self.carrier_offset * (self.sample_rate or 1):+g} {unit}"
            )
        if self.clock_offset_ppm:
            parts.append(f"clock offset {self.clock_offset_ppm:+.1f} ppm")
        return f"<Channel: {', '.join(parts)}>"


def _mirrored(values: np.ndarray) -> np.ndarray:
    """At the opposite frequencies."""
    return np.roll(values[::-1], 1 - values.size % 2)
