"""Streams that keep the slow work busy. The echo has a power of 1, and the noise is 50 dB down."""

from collections.abc import Callable
from functools import partial

import numpy as np

PERIOD = 2**20  # of the reference; far longer than any delay that is searched
BAND = 0.7  # of the sample rate
DELAY, SLIP = 280, 1500

Scene = Callable[[], tuple[np.ndarray, np.ndarray]]


class Scenes:
    """Each scene returns (reference, desired). A single change comes in the middle."""

    def __init__(
        self, samples: int, echo_taps: int = 16, real: bool = False, path: tuple[int, int] = (0, 0)
    ) -> None:
        """`path` numbers the desired signal and the reference."""
        self._size, self._taps, self._real = samples, echo_taps, real
        self._random = np.random.default_rng(path[1])
        in_band = abs(np.fft.fftfreq(PERIOD)) < BAND / 2
        self._period = self._filtered(self._white(PERIOD), in_band)
        self._random = np.random.default_rng([1, *path]) if path[0] else self._random
        self._reference, self._echo = self._looped(self._period), self._new_echo(self._period)

    def by_name(self) -> dict[str, Scene]:
        """Real signals stand for a room, and get only the scenes that a room has."""
        scenes = [self.steady, self.new_path, self.slip, self.unrelated]
        if not self._real:
            scenes += [self.gain_steps, self.wanted_bursts, self.bursty_sender]
            scenes += [self.fading, self.carrier]
        return {scene.__name__.replace("_", " "): scene for scene in scenes}

    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        return self._received(self._echo)

    def new_path(self) -> tuple[np.ndarray, np.ndarray]:
        return self._received(self._spliced(self._echo, self._new_echo(self._period)))

    def slip(self) -> tuple[np.ndarray, np.ndarray]:
        return self._received(self._spliced(self._echo, np.roll(self._echo, SLIP)))

    def new_path_then_slip(self) -> tuple[np.ndarray, np.ndarray]:
        """After one third and after two."""
        second, third = self._new_echo(self._period), self._size // 3
        parts = self._echo[:third], second[third:-third], np.roll(second, SLIP)[-third:]
        return self._received(np.concatenate(parts))

    def unrelated(self) -> tuple[np.ndarray, np.ndarray]:
        return self._reference, self._white(self._size)

    def gain_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Of 3 dB, up and down."""
        louder = self._gate(500_000, 500_000)
        return self._received(self._echo * np.where(louder, np.float32(2**0.5), np.float32(1)))

    def wanted_bursts(self) -> tuple[np.ndarray, np.ndarray]:
        """10 dB below the echo, for a fifth of the time."""
        wanted = 0.1**0.5 * self._white(self._size) * self._gate(80_000, 20_000)
        return self._received(self._echo + wanted)

    def bursty_sender(self) -> tuple[np.ndarray, np.ndarray]:
        bursts = self._period * (np.arange(PERIOD) % 21_000 < 8000)
        return self._looped(bursts), self._received(self._new_echo(bursts))[1]

    def fading(self) -> tuple[np.ndarray, np.ndarray]:
        """A moving reflector, 14 dB down."""
        moving = 0.2 * np.roll(self._reference, DELAY + 5) * self._tone(1 / 400_000)
        return self._received(self._echo + moving)

    def carrier(self) -> tuple[np.ndarray, np.ndarray]:
        return self._received(self._echo * self._tone(0.012))

    def _white(self, count: int) -> np.ndarray:
        if self._real:
            return self._random.standard_normal(count, np.float32)
        return 0.5**0.5 * self._random.standard_normal(2 * count, np.float32).view(np.complex64)

    def _filtered(self, period: np.ndarray, response: np.ndarray) -> np.ndarray:
        result = np.fft.ifft(np.fft.fft(period) * response)
        result = result.real if self._real else result
        return (result / result.std()).astype(period.dtype)

    def _looped(self, period: np.ndarray) -> np.ndarray:
        return np.resize(period, self._size)

    def _new_echo(self, period: np.ndarray) -> np.ndarray:
        """Through random taps that decay by 50 dB."""
        taps = self._white(self._taps) * np.logspace(0, -2.5, self._taps)
        return self._looped(np.roll(self._filtered(period, np.fft.fft(taps, PERIOD)), DELAY))

    def _spliced(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.concatenate([first[: self._size // 2], second[self._size // 2 :]])

    def _gate(self, off: int, on: int) -> np.ndarray:
        return self._looped(np.arange(off + on) >= off)

    def _tone(self, cycles_a_sample: float) -> np.ndarray:
        return np.exp(2j * np.pi * cycles_a_sample * np.arange(self._size)).astype(np.complex64)

    def _received(self, echo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._reference, echo + 10**-2.5 * self._white(self._size)


def with_paths(references: int, channels: int, *arguments: int) -> dict[str, Scene]:
    """The scenes as [time, channel], with the same happening to every path. See `Scenes`."""
    paths = [
        [Scenes(*arguments, path=(c, r)).by_name() for r in range(references)]
        for c in range(channels)
    ]

    def scene(name: str) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.array([[path[name]() for path in row] for row in paths])
        return pairs[0, :, 0].T.copy(), pairs[:, :, 1].sum(axis=1).T.copy()

    if references == channels == 1:
        return paths[0][0]
    return {name: partial(scene, name) for name in paths[0][0]}
