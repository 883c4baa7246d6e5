"""The recordings that the manual's examples use. They are seeded, so its figures can be checked."""

import io
import os
from pathlib import Path

import numpy as np

from .._errors import InputError
from ..io.base import Info
from ..io.formats import wav
from .link import Link
from .parts import PATHS, band_noise, echoed, gaussian
from .radio import Radio

AUDIO_RATE, FAST_AUDIO_RATE, RADAR_RATE = 16_000, 48_000, 250_000

Signals = dict[str, np.ndarray]  # by file name


def one_radio() -> Signals:
    """one radio at 1 MS/s that hears itself, also with its amplifier driven hard"""
    (sent, received), (_, distorted) = Radio().transmit(100_000).T, Radio(0.05).transmit(100_000).T
    return {"tx.cf32": sent, "rx.cf32": received, "rx-distorted.cf32": distorted}


def two_radios() -> Signals:
    """a packet that one radio repeats at 1 MS/s, and what another hears"""
    link = Link(compression=0)
    return {"packet.cf32": link.packet, "heard.cf32": link.transmit(200_000)[:, 1]}


def two_antennas() -> Signals:
    """an interferer at two antennas, and the weak signal that it hides at the first"""
    random, count = np.random.default_rng(3), 100_000
    interferer = band_noise(random, count, 0.4)
    wanted = 0.05 * np.exp(0.5j * np.pi * (random.integers(4, size=count) + 0.5))
    main = echoed(interferer, PATHS, 12) + wanted + 0.002 * gaussian(random, count)
    auxiliary = echoed(interferer, np.array([1, 0.2j]), 2) + 0.002 * gaussian(random, count)
    return {"main.cf32": main, "auxiliary.cf32": auxiliary, "wanted.cf32": wanted}


def passive_radar() -> Signals:
    """a broadcast at 250 kS/s, and its echoes from the ground and from a moving target"""
    random, count = np.random.default_rng(4), 2 * RADAR_RATE
    broadcast = band_noise(random, count, 0.4)
    doppler = np.exp(2j * np.pi * 8 * np.arange(count) / RADAR_RATE)
    target = echoed(broadcast, np.array([0.01]), 25) * doppler
    echoes = echoed(broadcast, PATHS, 10) + target + 0.003 * gaussian(random, count)
    return {"direct.cf32": broadcast, "surveillance.cf32": echoes}


def room() -> Signals:
    """bursts of noise at 16 kHz, their echo in a room, and that with a talker"""
    random, count = np.random.default_rng(5), 4 * AUDIO_RATE
    syllables = np.sin(2 * np.pi * 1.5 * np.arange(count) / AUDIO_RATE) ** 2
    played = 0.05 * echoed(random.normal(size=count), 0.7 ** np.arange(16), 0) * syllables
    response = np.r_[0.5, 0.05 * random.normal(size=899) * np.exp(-np.arange(899) / 150)]
    heard = echoed(played, response, 400) + 3e-4 * random.normal(size=count)
    both = {"loudspeaker.wav": played, "microphone.wav": heard}
    return both | {"call.wav": heard + _talker(count), "talker.wav": _talker(count)}


def _talker(count: int) -> np.ndarray:
    """A buzz with a gliding pitch, in four syllables, from 2 s to 3 s."""
    time = np.arange(count) / AUDIO_RATE
    phase = 2 * np.pi * 180 * time + 15 * np.sin(2 * np.pi * 1.3 * time)
    buzz = sum(np.sin(k * phase) / k for k in range(1, 20))
    return 0.06 * buzz * np.sin(4 * np.pi * time) ** 2 * (abs(time - 2.5) < 0.5)


def tones() -> Signals:
    """two tones at 16 kHz, under white noise and without it"""
    random, time = np.random.default_rng(6), np.arange(4 * AUDIO_RATE) / AUDIO_RATE
    clean = 0.05 * (np.sin(2 * np.pi * 440 * time) + np.sin(2 * np.pi * 1230 * time))
    return {"noisy.wav": clean + 0.1 * random.normal(size=time.size), "tones.wav": clean}


def stereo_call() -> Signals:
    """two loudspeakers at 48 kHz, and their echoes at two microphones at 16 kHz"""
    random, count = np.random.default_rng(7), 4 * AUDIO_RATE
    time = np.arange(count) / AUDIO_RATE
    syllables = np.sin(2 * np.pi * np.outer(time, [1.5, 1.1])) ** 2
    voices = np.column_stack([band_noise(random, count, 0.4).real for _ in range(2)]) * syllables
    played = 0.1 * voices @ [[0.8, 0.3], [0.3, 0.8]]  # each voice is nearer to one side

    def microphone(*lags: int) -> np.ndarray:
        tails = 0.05 * random.normal(size=(2, 599)) * np.exp(-np.arange(599) / 100)
        echoes = map(echoed, played.T, np.c_[[0.5, 0.5], tails], lags)
        return sum(echoes) + 3e-4 * random.normal(size=count)

    heard = np.column_stack([microphone(400, 430), microphone(425, 405)])
    faster = FAST_AUDIO_RATE // AUDIO_RATE
    played = faster * np.fft.irfft(np.fft.rfft(played, axis=0), faster * count, axis=0)
    return {"loudspeakers-48k.wav": played, "microphones.wav": heard}


def antenna_array() -> Signals:
    """three interferers at four auxiliary antennas and a main one, and the signal that they hide"""
    random, count = np.random.default_rng(8), 50_000
    interferers = [band_noise(random, count, 0.4) for _ in range(3)]

    def antenna(lag: int) -> np.ndarray:
        gains = np.exp(2j * np.pi * random.random((3, 1)))
        arrivals = map(echoed, interferers, gains, lag + random.integers(3, size=3))
        return sum(arrivals) + 0.002 * gaussian(random, count)

    wanted = 0.05 * np.exp(0.5j * np.pi * (random.integers(4, size=count) + 0.5))
    auxiliary = np.column_stack([antenna(0) for _ in range(4)])
    return {
        "array.npy": auxiliary,
        "array-main.npy": antenna(12) + wanted,
        "array-wanted.npy": wanted,
    }


SCENES = one_radio, two_radios, two_antennas, passive_radar, room, tones, stereo_call, antenna_array


def save(folder: Path) -> list[tuple[list[str], str]]:
    """Write them all, or none if one would replace another file. Returns what each group is."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is not a folder; name one, which may be new")
    scenes = [(scene(), scene.__doc__ or "") for scene in SCENES]
    files = {
        folder / name: _encoded(name, samples)
        for signals, _ in scenes
        for name, samples in signals.items()
    }
    for path, content in files.items():
        if os.path.lexists(path) and not _holds(path, content):
            raise InputError(
                f"{path}: a different file has that name; move it, or save to another folder"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        if not path.exists():
            _create(path, content)
    return [(list(signals), meaning) for signals, meaning in scenes]


def _encoded(name: str, samples: np.ndarray) -> bytes:
    if name.endswith(".wav"):
        rate = FAST_AUDIO_RATE if name.endswith("-48k.wav") else AUDIO_RATE
        header = wav.header(Info(real=True, channels=samples[0].size), rate, len(samples))
        return header + samples.astype("<f4").tobytes()
    if name.endswith(".npy"):
        np.save(file := io.BytesIO(), samples.astype("<c8"))
        return file.getvalue()
    return samples.astype("<c8").tobytes()


def _create(path: Path, content: bytes) -> None:
    """A new file, whole or not at all, so that a second attempt does not meet half of it."""
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException as error:
        path.unlink()
        if isinstance(error, OSError):
            error.filename = str(path)
        raise


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
