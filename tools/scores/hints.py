"""How often the summary's `limited by` line is right, on seeded scenes whose cause is known.

    python -m tools.scores.hints [FIRST_SEED [COUNT]]

A scene has one fault, and is run with it and without. That splits its error into three shares: the
noise, what the filter leaves above that anyway, which is convergence, and what the fault adds.
"""

import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from stream_puaclms.design.limits import hint

from ..report import table
from .measures import cancel, db, power
from .simulations import PROBES, WAVEFORMS, Random, _delayed, _gaussian, _speech

SEEDS = range(12_000, 12_008)  # the hints were developed on other seeds
CLEAR, MINOR = 2 / 3, 1 / 5  # a cause with this share of the error is the one; with less, wrong
HELPS_DB = 1.0


@dataclass
class Scene:
    """desired = echo + noise. The noise is all that does not come from the reference."""

    place: str
    reference: np.ndarray
    response: np.ndarray  # from the lag on
    lag: int
    settings: dict[str, Any]
    new_signal: Callable[[], np.ndarray]
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0))
    echo: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def through(self, sent: np.ndarray, response: np.ndarray | None = None) -> np.ndarray:
        response = self.response if response is None else response
        return _delayed(signal.fftconvolve(sent, response)[: sent.size], self.lag)

    def gaussian(self, random: Random, size: int) -> np.ndarray:
        x = _gaussian(random, size)
        return x if np.iscomplexobj(self.reference) else x.real * np.sqrt(2)


def _unit(x: np.ndarray) -> np.ndarray:
    return x / np.sqrt(power(x))


def _level(random: Random, low_db: float, high_db: float) -> float:
    return 10 ** (random.uniform(low_db, high_db) / 20)


def _radio(random: Random, waveform: Callable[[Random, int], np.ndarray] | None = None) -> Scene:
    size, lag = int(10 ** random.uniform(4.4, 5.3)), int(10 ** random.uniform(1, 3.3))

    def new_signal() -> np.ndarray:
        return _unit(WAVEFORMS[random.choice(list(WAVEFORMS))](random, size + 4)[:size])

    reference = _unit(waveform(random, size)) if waveform else new_signal()
    h = _gaussian(random, 10) * np.exp(-abs(np.arange(10) - 2) / random.uniform(0.5, 2))
    return Scene("radio", reference, h, lag, {}, new_signal)


def _room(random: Random, waveform: Callable[[Random, int], np.ndarray] | None = None) -> Scene:
    size, taps = int(random.integers(100_000, 240_000)), int(random.choice([512, 1024, 2048]))
    h = random.normal(size=taps * 3 // 4) * np.exp(-np.arange(taps * 3 // 4) * 9 / taps)
    h[0] = random.uniform(3, 10)

    def new_signal() -> np.ndarray:
        return _unit(_speech(random, size))

    hiss = signal.lfilter([1], [1, -0.9], random.normal(size=size))
    reference = waveform(random, size) if waveform else new_signal()
    reference = hiss if not waveform and random.random() < 0.25 else reference
    settings = {"taps": taps, "sample_rate": 16_000}
    return Scene("room", _unit(reference), h, int(random.integers(50, 3000)), settings, new_signal)


def _probe(random: Random) -> Scene:
    name = random.choice(list(PROBES))
    return (_radio if name in ("chirp", "tones") else _room)(random, PROBES[name][0])


PLACES = {"radio": _radio, "room": _room, "probe": _probe}

# What is in both runs of a scene.


def _wanted(scene: Scene, random: Random) -> Scene:
    wanted = scene.new_signal() * scene.echo.std() * _level(random, -25, -3)
    return replace(scene, noise=scene.noise + wanted)


def _second_reference(scene: Scene, random: Random) -> Scene:
    other = scene.through(scene.new_signal(), random.permutation(scene.response))
    level = scene.echo.std() * _level(random, -15, 0)
    return replace(scene, noise=scene.noise + _unit(other) * level)


def _silent_ending(scene: Scene, random: Random) -> Scene:
    size = scene.reference.size
    reference = scene.reference * (np.arange(size) < size * random.uniform(0.8, 0.98) - scene.lag)
    return replace(scene, reference=reference, echo=scene.through(reference))


# Faults.


def _compressed(x: np.ndarray, random: Random) -> np.ndarray:
    """Rapp's model of an amplifier."""
    limit, order = x.std() * random.uniform(1.5, 4), random.choice([2, 4])
    return x / (1 + abs(x / limit) ** order) ** (1 / order)


def _amplifier(scene: Scene, random: Random) -> Scene:
    return replace(scene, echo=scene.through(_compressed(scene.reference, random)))


def _receiver(scene: Scene, random: Random) -> Scene:
    return replace(scene, echo=_compressed(scene.echo, random))


def _few_taps(scene: Scene, random: Random) -> Scene:
    if scene.place == "room":
        taps = random.choice([32, scene.settings["taps"] // 8, scene.settings["taps"] // 4])
        return replace(scene, settings=scene.settings | {"taps": int(taps)})
    length = int(random.integers(60, 400))
    tail = _gaussian(random, length) * np.exp(-3 * np.arange(length) / length)
    tail = tail if random.random() < 0.5 else np.arange(length) == length - 1
    late = _unit(scene.through(scene.reference, tail + 0j)) * scene.echo.std()
    return replace(scene, echo=scene.echo + late * _level(random, -25, -8))


def _wrong_delay(scene: Scene, random: Random) -> Scene:
    miss = int(scene.settings.get("taps", 32) * random.uniform(1.1, 4))
    delay = scene.lag - miss if miss < scene.lag else scene.lag + miss // 4
    return replace(scene, settings=scene.settings | {"delay": delay})


def _unfollowed_offset(scene: Scene, random: Random) -> Scene:
    time = np.arange(scene.echo.size)
    if scene.place == "radio" and random.random() < 0.5:
        turning = np.exp(2j * np.pi * time * 10 ** random.uniform(-5.5, -4))
        settings = scene.settings | {"carrier_offset": 0}
        return replace(scene, echo=scene.echo * turning, settings=settings)
    fine = signal.resample(scene.echo, 8 * time.size)
    echo = CubicSpline(np.arange(fine.size) / 8, fine)(time / (1 + random.uniform(1e-5, 6e-5)))
    return replace(scene, echo=echo, settings=scene.settings | {"clock_offset": 0})


def _wandering_phase(scene: Scene, random: Random) -> Scene:
    phase = np.cumsum(random.normal(size=scene.echo.size)) * 10 ** random.uniform(-3, -2)
    return replace(scene, echo=scene.echo * np.exp(1j * phase))


def _jitter(scene: Scene, random: Random) -> Scene:
    low_pass = signal.butter(2, random.uniform(0.02, 0.08))
    phase = _unit(signal.lfilter(*low_pass, random.normal(size=scene.echo.size)))
    return replace(scene, echo=scene.echo * np.exp(1j * phase * _level(random, -35, -22)))


def _fading(scene: Scene, random: Random) -> Scene:
    """Three reflections, each with a gain that is a sum of slow sinusoids."""
    time, echo = np.arange(scene.echo.size), scene.echo.copy()
    fastest, level = 10 ** random.uniform(-4.7, -3.7), scene.echo.std() * _level(random, -25, -12)
    for lag in random.choice(scene.response.size // (1 if scene.place == "radio" else 4), 3):
        cycles = np.outer(time, random.uniform(-fastest, fastest, 4)) + random.random(4)
        gain = np.exp(2j * np.pi * cycles).sum(axis=1) / 2
        gain = gain if np.iscomplexobj(echo) else gain.real
        echo += level * gain * _delayed(scene.reference, scene.lag + lag)
    return replace(scene, echo=echo)


def _small_step(scene: Scene, random: Random) -> Scene:
    mu = scene.settings.get("taps", 32) / scene.echo.size * random.uniform(0.5, 3)
    return replace(scene, settings=scene.settings | {"step_control": False, "mu": mu})


Change = Callable[[Scene, Random], Scene]


class Kind(NamedTuple):
    places: str
    cause: str = "noise"  # or two names for it
    fault: Change | None = None
    setting: Change | None = None


KINDS = {
    "noise alone": Kind("radio room probe"),
    "a wanted signal": Kind("radio room", setting=_wanted),
    "a missing reference": Kind("radio room", setting=_second_reference),
    "a driven amplifier": Kind("radio room probe", "distortion", _amplifier),
    "an overloaded receiver": Kind("radio room", "distortion", _receiver),
    "too few taps": Kind("radio room probe", "length", _few_taps),
    "a wrong fixed delay": Kind("radio room", "length", _wrong_delay),
    "an offset that is not followed": Kind("radio room", "drift", _unfollowed_offset),
    "a wandering phase": Kind("radio", "drift, phase noise", _wandering_phase),
    "fading": Kind("radio room", "a changing channel", _fading),
    "a small step": Kind("radio room", "convergence", _small_step),
    "an amplifier, then silence": Kind("radio room", "distortion", _amplifier, _silent_ending),
    "phase jitter": Kind("radio", "phase noise", _jitter),
}


class Outcome(NamedTuple):
    shares: dict[str, float]  # of the error in the last tenth, by cause
    said: str | None
    advice_db: float | None  # what the options that it named then gained

    @property
    def is_clear(self) -> bool:
        return max(self.shares.values()) >= CLEAR

    @property
    def verdict(self) -> str:
        if not self.said:
            return "absent"
        named = re.split(":| or ", self.said)[0]
        return "right" if self.shares.get(named, 0) >= MINOR else "wrong"


def scenes(kind: str, place: str, seed: int) -> tuple[Scene, Scene]:
    """Without the fault, and with it."""
    random = np.random.default_rng([seed, list(KINDS).index(kind), list(PLACES).index(place)])
    scene, (_, _, fault, setting) = PLACES[place](random), KINDS[kind]
    scene.response = scene.response / scene.through(scene.reference).std()
    scene.echo = scene.through(scene.reference)
    floor = _level(random, -55, -35) if scene.place == "radio" else _level(random, -45, -30)
    scene.noise = scene.gaussian(random, scene.echo.size) * floor
    scene = setting(scene, random) if setting else scene
    return scene, fault(scene, random) if fault else scene


class Run(NamedTuple):
    error: float  # its power in the last tenth
    is_placed: bool  # the taps cover the strongest path
    hint: Callable[[], str | None]


def _run(scene: Scene, seed: int, **changes: Any) -> Run:
    sent, received = 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)
    d, last = (scene.echo + scene.noise) * received, np.s_[-(scene.echo.size // 10) :]
    error, canceller = cancel(scene.reference * sent, d, **scene.settings | changes)
    tap = scene.lag + abs(scene.response).argmax() - canceller.delay
    return Run(
        power(error[last] / received),
        0 <= tap < canceller.taps,
        lambda: hint(canceller, db(d[last], error[last])),
    )


def _advised(said: str, scene: Scene) -> dict[str, Any]:
    """The options that a hint spells out, as settings."""
    advice = said.partition(" try ")[2]
    if advice.startswith("without"):
        return {"step_control": True, "mu": None}
    changes: dict[str, Any] = {"nonlinear": True} if advice == "--nonlinear" else {}
    for name, value in re.findall(r"--([a-z-]+) (\S+)", advice):
        changes[name.replace("-", "_")] = value if value.endswith(("auto", "ms")) else int(value)
    return changes


def outcome(kind: str, place: str, seed: int, follow_advice: bool = True) -> Outcome:
    sound, faulty = scenes(kind, place, seed)
    error, is_placed, said = _run(faulty, seed)
    without = min(error, error if faulty is sound else _run(sound, seed).error)
    last = np.s_[-(sound.noise.size // 10) :]
    noise = min(without, power(sound.noise[last]))
    shares = {"noise": noise / error, "convergence": (without - noise) / error}
    for cause in KINDS[kind].cause.split(", "):
        shares[cause] = shares.get(cause, 0) + 1 - without / error
    if not is_placed:  # a probe can leave the search in doubt, whatever the fault
        shares["length"] = max(shares.get("length", 0), shares["convergence"])
    if power(sound.echo[last]) < power(sound.noise[last]) / 2:
        shares = {"silence": 1.0, "noise": shares["noise"]}
    line, gain = said(), None
    if follow_advice and line and (changes := _advised(line, faulty)):
        gain = float(10 * np.log10(error / _run(faulty, seed, **changes).error))
    return Outcome(shares, line, gain)


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    cells: list[object] = [name, len(outcomes)]
    for is_clear in True, False:
        verdicts = [each.verdict for each in outcomes if each.is_clear == is_clear]
        cells.append("; ".join(str(verdicts.count(x)) for x in ("right", "wrong", "absent")))
    gains = [each.advice_db for each in outcomes if each.advice_db is not None]
    return [*cells, f"{sum(gain >= HELPS_DB for gain in gains)} of {len(gains)}" if gains else ""]


def on_the_scenes(_: Path | None = None, seeds: Iterable[int] = SEEDS) -> str:
    found = {
        name: [outcome(name, place, seed) for place in kind.places.split() for seed in seeds]
        for name, kind in KINDS.items()
    }
    found["all"] = [each for outcomes in found.values() for each in outcomes]
    head = ["Scene", "Runs", "One clear cause: right; wrong; absent", "Mixed causes: the same"]
    return table([*head, "The option gained 1 dB"], [_row(*each) for each in found.items()])


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(SEEDS.start, len(SEEDS))[len(sys.argv) - 1 :]]
    print(on_the_scenes(seeds=range(first, first + count)))
