"""The recent input, as the method would see it under any delay and offsets."""

from typing import NamedTuple

import numpy as np

from . import clock


class Alignment(NamedTuple):
    """How the reference is brought into step with the desired signal, at the start of a frame."""

    delay: int
    fraction: float = 0.0  # of a sample, which adds to the delay
    clock_offset: float = 0.0  # samples that the delay grows by, for each sample
    carrier_offset: float = 0.0  # cycles a sample
    receiver_image: complex = 0j  # these two are set apart only by a carrier offset
    receiver_dc: complex = 0j

    def at(self, delay: int) -> "Alignment":
        return self._replace(delay=int(delay))

    def with_carrier(self, offset: float) -> "Alignment":
        if offset:
            return self._replace(carrier_offset=offset)
        return Alignment(self.delay, self.fraction, self.clock_offset)


class Signal(NamedTuple):
    """A ring of samples, of which the one at position `first` was stored at index 0."""

    samples: np.ndarray  # NaN marks an unusable one
    first: int
    stop: int  # the position after the newest

    @property
    def start(self) -> int:
        return max(self.first, self.stop - self.samples.size)

    def read(self, start: int, stop: int, missing: float = 0) -> np.ndarray:
        """By position in the stream. `missing` stands for what is unusable or not held."""
        ring, result = self.samples, np.full(stop - start, missing, self.samples.dtype)
        first, last = max(start, self.start), min(stop, self.stop)
        if first < last:
            at, known = (first - self.first) % ring.size, result[first - start : last - start]
            known[: ring.size - at] = ring[at : at + known.size]
            known[ring.size - at :] = ring[: max(0, at + known.size - ring.size)]
            if not np.isnan(missing):
                known[np.isnan(known)] = missing
        return result

    def copied(self, start: int, stop: int) -> "Signal":
        start = min(max(start, self.start), self.stop)
        stop = max(min(stop, self.stop), start)
        return Signal(self.read(start, stop, np.nan), start, stop)


class Past(NamedTuple):
    raw_reference: Signal
    raw_desired: Signal
    alignment: Alignment  # the one in use
    origin: int  # the start of the frame for which alignments are stated
    frame_size: int
    phases: np.ndarray  # [frame, (phase, frequency)]: a ring of what the carrier's tracker applied

    def reference(
        self, start: int, stop: int, alignment: Alignment | None = None, missing: float = 0
    ) -> np.ndarray:
        """What goes with these desired samples."""
        delay, fraction, rate = (alignment or self.alignment)[:3]
        if not (fraction or rate):
            return self.raw_reference.read(start - delay, stop - delay, missing)
        first = start - self.origin
        walked = round(rate * first)
        start, stop = start - delay - walked, stop - delay - walked
        margin = clock.MARGIN + int(abs(rate) * (stop - start + clock.SEGMENT)) + 2
        source = self.raw_reference.read(start - margin, stop + margin + clock.PADDING, missing)
        return clock.resampled(source, first, stop - start, (fraction - walked, rate, margin))

    def desired(
        self, start: int, stop: int, alignment: Alignment | None = None, missing: float = 0
    ) -> np.ndarray:
        """Without the receiver's own image and DC, and with the carrier taken out."""
        alignment = alignment or self.alignment
        if not alignment.carrier_offset:
            return self.raw_desired.read(start, stop, missing)
        raw = self.raw_desired.read(start, stop, np.nan)
        z = raw - alignment.receiver_dc
        z = (z - alignment.receiver_image * z.conj()) * self.carrier(start, stop, alignment).conj()
        z[raw == 0], z[np.isnan(raw)] = 0, missing  # a muted input stays so
        return z

    def to_raw(self, error: np.ndarray, start: int) -> np.ndarray:
        """An error of the method's, as it is put out."""
        if not self.alignment.carrier_offset:
            return error
        z, image = error * self.carrier(start, start + error.size), self.alignment.receiver_image
        return (z + image * z.conj()) / (1 - abs(image) ** 2)

    def carrier(self, start: int, stop: int, alignment: Alignment | None = None) -> np.ndarray:
        """exp(j·phase): as it was tracked, or for another offset steady and 1 at the origin."""
        size, offset = self.frame_size, (alignment or self.alignment).carrier_offset
        frames = np.arange(start // size, -(-stop // size))
        if offset == self.alignment.carrier_offset:
            known = np.minimum(frames, self.origin // size)
            phase, frequency = self.phases[known % len(self.phases)].T
            phase = phase + frequency * size * (frames - known)
        else:
            frequency = np.full(frames.size, 2 * np.pi * offset)
            phase = frequency * (frames * size - self.origin)
        angles = phase[:, None] % (2 * np.pi) + frequency[:, None] * np.arange(size)
        return phasors(angles).ravel()[start % size :][: stop - start]

    def copied(self, start: int, stop: int, lags: tuple[int, int]) -> "Past":
        """What these desired samples need at these lags, safe from the stream going on."""
        margin = 2 * clock.MARGIN + int(clock.FASTEST * (stop - start + lags[1] - lags[0]))
        return self._replace(
            raw_reference=self.raw_reference.copied(
                start - lags[1] - margin, stop - lags[0] + margin
            ),
            raw_desired=self.raw_desired.copied(start, stop),
            phases=self.phases.copy() if self.alignment.carrier_offset else self.phases[:0],
        )


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(j·angles) in single precision, which is ten times as fast."""
    angles, result = angles.astype(np.float32), np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
