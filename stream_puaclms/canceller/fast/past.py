"""The recent input, as the method would see it under any delay and offsets."""

from typing import NamedTuple

import numpy as np

from . import clock


class Alignment(NamedTuple):
    """How the references are brought into step with the desired signal, at a frame's start."""

    delay: int  # of the first
    fraction: float = 0.0  # of a sample, which adds to the delay
    clock_offset: float = 0.0  # samples that the delay grows by, for each sample
    carrier_offset: float = 0.0  # cycles a sample
    receiver_image: complex = 0j  # these two are set apart only by a carrier offset
    receiver_dc: complex = 0j
    spread: tuple[int, ...] = (0,)  # what each reference adds to the delay

    @property
    def delays(self) -> np.ndarray:
        return self.delay + np.array(self.spread)

    def at(self, delay: int) -> "Alignment":
        """All the references move with the first."""
        return self._replace(delay=int(delay))

    def with_delays(self, delays: np.ndarray) -> "Alignment":
        return self._replace(delay=int(delays[0]), spread=tuple((delays - delays[0]).tolist()))

    def only(self, r: int) -> "Alignment":
        return self._replace(delay=self.delay + self.spread[r], spread=(0,))

    def with_carrier(self, offset: float) -> "Alignment":
        if offset:
            return self._replace(carrier_offset=offset)
        return Alignment(self.delay, self.fraction, self.clock_offset, spread=self.spread)


class Signal(NamedTuple):
    """A ring of samples, of which the one at position `first` was stored at index 0."""

    samples: np.ndarray  # [time] or [reference, time]; NaN marks an unusable one
    first: int
    stop: int  # the position after the newest
    spare: int = 0  # places that may already hold later samples

    @property
    def start(self) -> int:
        return max(self.first, self.stop - self.samples.shape[-1] + self.spare)

    def part(self, rows: int | slice) -> "Signal":
        return Signal(self.samples[rows], *self[1:])

    def read(self, start: int, stop: int, missing: float = 0) -> np.ndarray:
        """By position in the stream. `missing` stands for what is unusable or not held."""
        ring, (*rows, size) = self.samples, self.samples.shape
        result = np.full((*rows, stop - start), missing, ring.dtype)
        first, last = max(start, self.start), min(stop, self.stop)
        if first < last:
            at, count = (first - self.first) % size, last - first
            known = result[..., first - start : last - start]
            known[..., : size - at] = ring[..., at : at + count]
            known[..., size - at :] = ring[..., : max(0, at + count - size)]
            if not np.isnan(missing):
                known[np.isnan(known)] = missing
        return result

    def copied(self, start: int, stop: int) -> "Signal":
        start = min(max(start, self.start), self.stop)
        stop = max(min(stop, self.stop), start)
        return Signal(self.read(start, stop, np.nan), start, stop)


class Past(NamedTuple):
    raw_references: Signal
    raw_desired: Signal
    alignment: Alignment  # the one in use
    origin: int  # the start of the frame for which alignments are stated
    frame_size: int
    phases: np.ndarray  # [frame, (phase, frequency)]: a ring of what the carrier's tracker applied

    def only(self, r: int) -> "Past":
        """As if there were no other reference."""
        raw = self.raw_references.part(np.s_[r : r + 1])
        return self._replace(raw_references=raw, alignment=self.alignment.only(r))

    def references(
        self, start: int, stop: int, alignment: Alignment | None = None, missing: float = 0
    ) -> np.ndarray:
        """[reference, time]: what goes with these desired samples."""
        alignment = alignment or self.alignment
        rows = [
            _delayed(
                self.raw_references.part(r), start, stop, alignment.only(r), self.origin, missing
            )
            for r in range(len(alignment.spread))
        ]
        return np.array(rows) if len(rows) > 1 else rows[0][None]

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
            raw_references=self.raw_references.copied(
                start - lags[1] - margin, stop - lags[0] + margin
            ),
            raw_desired=self.raw_desired.copied(start, stop),
            phases=self.phases.copy() if self.alignment.carrier_offset else self.phases[:0],
        )


def _delayed(
    raw: Signal, start: int, stop: int, alignment: Alignment, origin: int, missing: float
) -> np.ndarray:
    delay, fraction, rate = alignment[:3]
    if not (fraction or rate):
        return raw.read(start - delay, stop - delay, missing)
    first = start - origin
    walked = round(rate * first)
    start, stop = start - delay - walked, stop - delay - walked
    margin = clock.MARGIN + int(abs(rate) * (stop - start + clock.SEGMENT)) + 2
    source = raw.read(start - margin, stop + margin + clock.PADDING, missing)
    return clock.resampled(source, first, stop - start, (fraction - walked, rate, margin))


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(j·angles) in single precision, which is ten times as fast."""
    angles, result = angles.astype(np.float32), np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
