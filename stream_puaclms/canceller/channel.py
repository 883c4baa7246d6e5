"""The identified channel."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from .._errors import require

_LIMIT_DB = 200.0


def decibels(over: float, under: float) -> float:
    """A ratio of powers, kept finite. Nothing over nothing is 0 dB."""
    if over <= 0 or under <= 0:
        return _LIMIT_DB * (float(over > 0) - float(under > 0))
    return float(np.clip(10 * np.log10(over / under), -_LIMIT_DB, _LIMIT_DB))


def magnitude_db(values: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(abs(values), 10 ** (-_LIMIT_DB / 20)))


@dataclass(frozen=True)
class Channel:
    """desired[n] ≈ dc + Σ h[k]·u[n − delay − k] + g[k]·conj(u[n − delay − k]).

    For real signals h is the whole impulse response and g is zero. With the distortion branch,
    h and g are the small-signal response, and `h3` and `g3` multiply u|u|² in the same way.
    """

    h: np.ndarray
    g: np.ndarray
    dc: complex
    delay: int
    sample_rate: float | None = None
    h3: np.ndarray | None = None
    g3: np.ndarray | None = None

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
        """‖h‖² / ‖g‖²."""
        return decibels(*(float(np.sum(abs(w.astype(complex)) ** 2)) for w in (self.h, self.g)))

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
        with Path(path).open("wb") as file:
            np.savez(file, **arrays)

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the impulse response, the frequency response and the image rejection."""
        has_image = bool(self.g.any())
        figure = require("matplotlib.figure", "plot").Figure(
            (8, 5 + 2.5 * has_image), layout="constrained"
        )
        axes = figure.subplots(2 + has_image)
        frequency, h, g = self.response()
        shown = frequency >= (-np.inf if np.iscomplexobj(self.h) else 0)
        unit = "frequency (Hz)" if self.sample_rate else "frequency (cycles per sample)"
        for name, taps, response in [("|h|", self.h, h), ("|g|", self.g, g)][: 1 + has_image]:
            axes[0].plot(
                self.lags, magnitude_db(taps), marker="." * (self.h.size <= 128), label=name
            )
            axes[1].plot(frequency[shown], magnitude_db(response)[shown], label=name.upper())
        axes[0].set(
            title=f"Impulse response, bulk delay {self.bulk_delay} samples", xlabel="lag (samples)"
        )
        axes[1].set(title="Frequency response", xlabel=unit)
        axes[0].legend(), axes[1].legend()
        if has_image:
            axes[2].plot(*self.image_rejection(), color="C2")
            axes[2].set(
                title=f"Image rejection, {self.image_rejection_db:.1f} dB overall", xlabel=unit
            )
        for each in axes:
            each.set_ylabel("dB")
            each.grid(alpha=0.3)
        figure.savefig(path, dpi=110)
