"""Seeded radios and rooms with random faults, and probe signals on one clock.

What is left is compared with the noise floor.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from .measures import cancel, db, loudness, power

Random = np.random.Generator


@dataclass
class Scene:
    """desired = echo + wanted + noise + offset. A fault changes these in place."""

    reference: np.ndarray
    path: Callable[[np.ndarray], np.ndarray]
    new_path: Callable[[], Callable[[np.ndarray], np.ndarray]]
    new_signal: Callable[[], np.ndarray]
    settings: dict[str, Any]
    labels: list[str]
    echo: np.ndarray = field(init=False)
    wanted: np.ndarray = field(init=False)
    noise: np.ndarray = field(init=False)
    offset: np.ndarray = field(init=False)


def _gaussian(random: Random, size: int) -> np.ndarray:
    return random.normal(size=(size, 2)) @ [1, 1j] / np.sqrt(2)


def _band(random: Random, size: int, width: float) -> np.ndarray:
    return signal.fftconvolve(_gaussian(random, size + 128), signal.firwin(129, width), "valid")


def _bursts(random: Random, size: int) -> np.ndarray:
    period = random.integers(1000, 12_000)
    return _band(random, size, 0.6) * (np.arange(size) % period < period * random.uniform(0.1, 0.6))


def _bpsk(random: Random, size: int) -> np.ndarray:
    return signal.resample_poly(random.choice([-1.0, 1.0], size // 4), 4, 1) + 0j


def _fm(random: Random, size: int) -> np.ndarray:
    audio = _band(random, size, 0.1).real
    return np.exp(0.5j * np.cumsum(audio / audio.std()))


WAVEFORMS: dict[str, Callable[[Random, int], np.ndarray]] = {
    "wide": lambda random, size: _band(random, size, 0.85),
    "oversampled": lambda random, size: _band(random, size, random.uniform(0.15, 0.8)),
    "bursts": _bursts,
    "bpsk": _bpsk,
    "fm": _fm,
    "cyclic": lambda random, size: np.resize(
        _band(random, random.integers(6000, 20_000), 0.7), size
    ),
}


def _speech(random: Random, size: int) -> np.ndarray:
    """Syllables of pulses or hiss through two resonances, with pauses between phrases."""
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < size:
        length = random.integers(1200, 4000)
        pitch = np.cumsum(np.linspace(*random.uniform(100, 220, 2), length)) / 16_000
        voiced = random.random() < 0.75
        sound = voiced * np.diff(np.floor(pitch), prepend=0) + 0.03 * random.normal(size=length)
        for hertz in random.uniform(300, 900), random.uniform(1000, 3200):
            sound = signal.lfilter([1], [1, -1.88 * np.cos(hertz * np.pi / 8000), 0.94**2], sound)
        parts.append(sound / sound.std() * np.hanning(length) * random.uniform(0.3, 1))
        parts.append(np.zeros(random.integers(3000, 9000) * (random.random() < 0.15)))
    return np.concatenate(parts)[:size] + 1e-3 * random.normal(size=size)


def _delayed(x: np.ndarray, lag: int) -> np.ndarray:
    return np.pad(x, (lag, 0))[: x.size]


def _radio(random: Random) -> Scene:
    size, kind, lag = 200_000, random.choice(list(WAVEFORMS)), int(10 ** random.uniform(0, 3.7))

    def new_path() -> Callable[[np.ndarray], np.ndarray]:
        h = _gaussian(random, 10) * np.exp(-abs(np.arange(10) - 2) / random.uniform(0.5, 2))
        h, image = h / np.linalg.norm(h), 0.05 * _gaussian(random, 1)
        return lambda u: _delayed(signal.lfilter(h, 1, u + image * u.conj()), lag)

    def new_signal() -> np.ndarray:
        return WAVEFORMS[random.choice(["wide", "oversampled", "fm"])](random, size)

    return Scene(WAVEFORMS[kind](random, size), new_path(), new_path, new_signal, {}, [kind])


def _room(random: Random) -> Scene:
    size, taps, lag = 240_000, int(random.choice([512, 1024, 2048])), random.integers(50, 3000)

    def new_path() -> Callable[[np.ndarray], np.ndarray]:
        h = random.normal(size=taps * 3 // 4) * np.exp(-np.arange(taps * 3 // 4) * 9 / taps)
        h[0] = random.uniform(3, 10)
        return lambda u: _delayed(signal.fftconvolve(u, h / np.linalg.norm(h))[: u.size], lag)

    settings = {"taps": taps, "sample_rate": 16_000}
    return Scene(
        _speech(random, size), new_path(), new_path, lambda: _speech(random, size), settings, []
    )


# Probe signals. To each of them a shift in time looks much like a shift in frequency or phase.


def _chirp(random: Random, size: int) -> np.ndarray:
    """An FMCW radar's sawtooth, rising or falling."""
    period, width = random.integers(6000, 30_000), random.uniform(0.3, 0.85)
    time = np.arange(size) % period
    return np.exp(1j * np.pi * random.choice([-1, 1]) * width * (time**2 / period - time))


def _tones(random: Random, size: int) -> np.ndarray:
    frequencies = random.uniform(-1, 1, random.integers(1, 5)) * random.choice([0.02, 0.4])
    cycles = np.outer(np.arange(size), frequencies) + random.random(frequencies.size)
    return np.exp(2j * np.pi * cycles).sum(axis=1)


def _sweep(random: Random, size: int) -> np.ndarray:
    """One to three sine sweeps, at 16 kHz."""
    time = np.arange(size // random.integers(1, 4)) / 16_000
    low, high = random.uniform(30, 200), random.uniform(4000, 7600)
    shape = random.choice(["linear", "logarithmic"])
    return np.resize(signal.chirp(time, low, time[-1], high, shape, phi=-90), size)


def _beeps(random: Random, size: int) -> np.ndarray:
    time, period = np.arange(size) / 16_000, random.uniform(0.4, 1.2)
    sounds = time % period < period * random.uniform(0.15, 0.5)
    return np.sin(2 * np.pi * random.uniform(400, 3000) * time) * sounds


PROBES = {
    "chirp": (_chirp, _radio),
    "sweep": (_sweep, _room),
    "tones": (_tones, _radio),
    "beeps": (_beeps, _room),
}


def _probe(random: Random, name: str) -> Scene:
    waveform, place = PROBES[name]
    made = place(random)
    return replace(made, reference=waveform(random, made.reference.size), labels=[name])


# Faults. Each is given a place in the first half, and is over by the last quarter or lasts.


def _mean(scene: Scene, random: Random, at: int) -> None:
    scene.reference += 10 ** random.uniform(-0.5, 1)
    scene.echo = scene.path(scene.reference)


def _click(scene: Scene, random: Random, at: int) -> None:
    where = np.s_[at : at + 3] if random.random() < 0.5 else np.s_[:3]
    scene.reference[where] = scene.wanted[where] = 10 ** random.uniform(2, 5)


def _silence(scene: Scene, random: Random, at: int) -> None:
    scene.reference[at * (random.random() < 0.5) : at + 20_000] *= random.choice([0, 1e-4])
    scene.echo = scene.path(scene.reference)


def _offset_step(scene: Scene, random: Random, at: int) -> None:
    scene.offset[at:] += 10 ** random.uniform(-2, 0.5)


def _gain_step(scene: Scene, random: Random, at: int) -> None:
    gain = 10 ** random.uniform(-3, 1.5)
    for part in scene.echo, scene.wanted, scene.noise, scene.offset:
        part[at:] *= gain


def _mute(scene: Scene, random: Random, at: int) -> None:
    for part in scene.echo, scene.wanted, scene.noise, scene.offset:
        part[at : at + 20_000] = 0


def _new_channel(scene: Scene, random: Random, at: int) -> None:
    scene.echo[at:] = scene.new_path()(scene.reference)[at:]


def _slip(scene: Scene, random: Random, at: int) -> None:
    scene.echo[at:] = _delayed(scene.echo, int(10 ** random.uniform(0, 3.3)))[at:]


def _crossfade(scene: Scene, random: Random, at: int) -> None:
    share = np.clip((np.arange(scene.echo.size) - at) / random.uniform(3000, 30_000), 0, 1)
    scene.echo += share * (_delayed(scene.echo, random.integers(2500, 5000)) - scene.echo)


def _clock_offset(scene: Scene, random: Random, at: int) -> None:
    times = np.arange(scene.echo.size) / (1 + random.uniform(0, 200e-6))
    fine = signal.resample(scene.echo, 8 * scene.echo.size)
    scene.echo = CubicSpline(np.arange(fine.size) / 8, fine)(times)


def _carrier_offset(scene: Scene, random: Random, at: int) -> None:
    if np.iscomplexobj(scene.echo):
        offset = random.choice([-1, 1]) * 10 ** random.uniform(-5, -1.31)
        scene.echo *= np.exp(2j * np.pi * offset * np.arange(scene.echo.size))


def _double_talk(scene: Scene, random: Random, at: int) -> None:
    wanted = scene.new_signal()
    scene.wanted[at:] += (wanted / wanted.std() * 10 ** random.uniform(-1, 0.7))[at:]


FAULTS = {
    fault.__name__[1:].replace("_", " "): fault
    for fault in (
        *(_mean, _silence, _new_channel, _slip, _crossfade),
        *(_clock_offset, _carrier_offset, _double_talk),
        *(_offset_step, _gain_step, _mute, _click),
    )
}
KINDS = "radio", "room", "probe"  # the place of each is part of its seeds


def scene(kind: str, seed: int) -> Scene:
    """A radio or a room has up to three faults. The probes have none, and take turns by seed."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    if kind == "probe":
        made = _probe(random, list(PROBES)[seed % len(PROBES)])
    else:
        made = _radio(random) if kind == "radio" else _room(random)
    made.reference /= made.reference.std()
    made.echo = made.path(made.reference)
    made.wanted, made.offset = np.zeros_like(made.echo), np.zeros_like(made.echo)
    noise = _gaussian(random, made.echo.size) * made.echo.std()
    if np.iscomplexobj(made.echo):
        made.noise = noise * 10 ** -random.uniform(1.25, 2.75)
        made.offset += random.choice([0, 0.1, 3]) * _gaussian(random, 1)
    else:
        made.noise = noise.real * 10 ** -random.uniform(1.25, 2)
    count = 0 if kind == "probe" else random.integers(0, 4)
    for index in sorted(random.choice(len(FAULTS), count, replace=False)):
        made.labels.append(name := list(FAULTS)[index])
        FAULTS[name](made, random, int(made.echo.size * random.uniform(0.2, 0.45)))
    return made


class Outcome(NamedTuple):
    labels: list[str]
    shortfall_db: float  # of the error, less the wanted signal, over the noise in the last quarter
    loudness_db: float
    overclaim_db: float  # the reported cancellation less the delivered one, at the end
    carrier_offset: float  # that is believed at the end, in cycles a sample
    clock_offset_ppm: float


def run(kind: str, seed: int, **settings: Any) -> Outcome:
    made = scene(kind, seed)
    sent, received = 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)
    d = made.echo + made.wanted + made.noise + made.offset
    error, canceller = cancel(made.reference * sent, d * received, **made.settings | settings)
    error, last = error / received, np.s_[-(d.size // 4) :]
    status = canceller.status()
    return Outcome(
        made.labels,
        float(10 * np.log10(power((error - made.wanted)[last]) / power(made.noise[last]))),
        loudness(d, error),
        status["cancellation_db"] - db(d[-8192:], error[-8192:]),
        status["carrier_offset"],
        status["clock_offset_ppm"],
    )
