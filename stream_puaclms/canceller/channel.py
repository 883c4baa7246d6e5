"""The identified channel."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .common.decibels import decibels, magnitude_db
from .report import archive
from .report.plot import draw, save
from .report.spectra import moving_mean, resampled
from .report.survey import BINS_PER_TAP

_WEAK = 1e-3  # of the reference's mean power: the edge of its band, however low the noise
_KNOWN = 0.1  # the uncertainty of a known response is at most this share of its usual magnitude
_SKIRT = 0.02  # of the power nearby: less may be only what the spectrum's window spreads
_TONE = 16  # bins of the spectrum: a band is wider than this, and a tone or two are not
_OVERLAP = 0.05  # of a band with its mirror image, by power: less is a band to one side of zero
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
        """The lag of the strongest path in `impulse_response`.

        If no band is known it is a guess, from the whole of the reference's band.
        """
        h, g = self._limited_to(self._counted)
        return int(self.lags[np.argmax(abs(h) ** 2 + abs(g) ** 2)])

    def impulse_response(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lags, and h and g without the frequencies at which they are not known.

        The weights themselves are arbitrary there. If no band is known, h and g are zero.
        """
        return self.lags, *self._limited_to(self._known)

    @property
    def image_rejection_db(self) -> float:
        """The reference's power through h over its power through g, within the known band."""
        if not self.g.any():
            return decibels(float(self.h.any()), 0)
        h, g, power = self._in_band()
        return decibels(float(power @ abs(h) ** 2), float(_mirrored(power) @ abs(g) ** 2))

    @property
    def image_separable(self) -> bool:
        """False if the reference is its own conjugate, as BPSK is. Only h + g is then known."""
        return not (self.non_circularity or 0) > _LINE

    @property
    def imbalance(self) -> Imbalance:
        """The I/Q imbalance that best explains g, within the known band.

        With γ = gain·exp(j·phase), an imbalance turns x into α·x + β·conj(x), where α = (1 + γ) / 2
        and β = (1 − γ) / 2. At the transmitter g = (β / α)·h, and at the receiver
        g = (β / conj(α))·conj(h).

        The first needs H at the image's frequencies. If the band lies to one side of zero, H is
        not known there, and the imbalance is taken to be the receiver's.
        """
        if not self.g.any():
            return Imbalance(0.0, 0.0, "transmitter")
        h, g, power = self._in_band()
        weight, overlap = _mirrored(power), _mirrored(power) * self._counted
        is_one_sided = overlap.sum() < _OVERLAP * weight.sum()
        weight = weight if is_one_sided else overlap
        shapes = np.array([h, _mirrored(h).conj()])  # that g has, for an imbalance at either end
        ratios = (weight * shapes.conj()) @ g / np.maximum(abs(shapes) ** 2 @ weight, 1e-300)
        misfits = abs(g - ratios[:, None] * shapes) ** 2 @ weight
        at_receiver = bool(is_one_sided or misfits[1] < misfits[0] / 2)
        ratio = ratios[int(at_receiver)]
        if at_receiver:
            over, under = 1 - 2 * ratio + abs(ratio) ** 2, 1 - abs(ratio) ** 2
        else:
            over, under = 1 - ratio, 1 + ratio
        return Imbalance(
            decibels(abs(over) ** 2, abs(under) ** 2),
            float(np.angle(over * np.conj(under), deg=True)),
            "receiver" if at_receiver else "transmitter",
        )

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and the highest frequency at which the response is known."""
        frequency = np.fft.fftfreq(self._bins, 1 / (self.sample_rate or 1))[self._known]
        return (float(frequency.min()), float(frequency.max())) if frequency.size else None

    def uncertainty(self, points: int = 512) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the standard deviation of the response there; infinite if unmeasured."""
        frequency = self.response(points)[0]
        variance = _resampled(self.variance, frequency.size, np.inf)
        return frequency, np.sqrt(np.fft.fftshift(variance))

    def known(self, points: int = 512) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and whether the reference has shown the response there."""
        frequency = self.response(points)[0]
        return frequency, np.fft.fftshift(_resampled(self._known, frequency.size) > 0.5)

    # These are by frequency, in the order of an FFT. They are fine enough to filter the taps with.

    @property
    def _bins(self) -> int:
        return max(512, BINS_PER_TAP << (self.h.size - 1).bit_length())

    @property
    def _power(self) -> np.ndarray:
        return _resampled(self.spectrum, self._bins)

    @property
    def _excited(self) -> np.ndarray:
        power = self._power
        least = np.maximum(_WEAK * power.mean(), _SKIRT * moving_mean(power, self._tone))
        return _bridged(power > least, self._gap)

    @property
    def _known(self) -> np.ndarray:
        (h, g), power = abs(self._responses) ** 2, self._power
        usual = (power @ h + _mirrored(power) @ g) / power.sum()
        precise = _resampled(self.variance, self._bins, 0) < _KNOWN**2 * usual
        return _bridged(precise & self._excited, self._gap)

    @property
    def _counted(self) -> np.ndarray:
        """For the figures that must have a value even if nothing is known."""
        return known if (known := self._known).any() else self._excited

    @property
    def _responses(self) -> np.ndarray:
        return np.fft.fft(np.array([self.h, self.g], complex), self._bins)

    @property
    def _tone(self) -> int:
        return (
            0 if self.spectrum is None else _TONE * self._bins // max(self.spectrum.size, 2 * _TONE)
        )

    @property
    def _gap(self) -> int:
        """N taps cannot vary within 1 / N of the rate, so a narrower gap is known from its sides.

        This is half that, less the bins that the window of the spectrum has already closed.
        """
        return max(1, (self._bins // self.h.size - BINS_PER_TAP) // 2)

    def _in_band(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """H, G, and the reference's power where they count."""
        h, g = self._responses
        return h, g, self._power * self._counted

    def _limited_to(self, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if band.all():
            return self.h.copy(), self.g.copy()
        # g filters the reference's conjugate, whose band is the mirror image.
        taps = np.fft.ifft(self._responses * [band, _mirrored(band)])[:, : self.h.size]
        h, g = taps if np.iscomplexobj(self.h) else taps.real
        return h.astype(np.result_type(self.h, "f4")), g.astype(np.result_type(self.h, "f4"))

    @property
    def _doubt(self) -> str | None:
        """Why `impulse_response` does not show the paths, or None. For this package alone."""
        known, power = self._known, self._power
        if not (self.h.any() or self.g.any()):
            return "nothing has been learnt"
        if power @ known < power.sum() / 2:
            return "the weights explain too little of the desired signal"
        wide = ~_bridged(~known, self._tone // 2)
        if wide.sum() < known.sum() / 4:  # nearly all of it is narrow lines
            return "the reference has too few frequencies to tell the lags apart"
        return None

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
        archive.write(archive.arrays(self), path)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the impulse response, the frequency response and the image rejection.

        Returns the Matplotlib figure, and saves it if there is a path.
        """
        return save(draw(self), path)

    def __repr__(self) -> str:
        parts = [f"{self.h.size} taps from lag {self.delay}"]
        doubt = self._doubt
        parts.append(f"not known ({doubt})" if doubt else f"strongest at lag {self.bulk_delay}")
        if self.g.any() and self.image_separable and self.band:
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
    return np.roll(values[::-1], 1)


def _bridged(band: np.ndarray, reach: int) -> np.ndarray:
    """With the gaps of up to 2·reach bins filled."""
    return moving_mean(moving_mean(band, reach) == 0, reach) == 0


def _resampled(values: np.ndarray | None, bins: int, default: float = 1) -> np.ndarray:
    return np.full(bins, default, float) if values is None else resampled(values, bins)
