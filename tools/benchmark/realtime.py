"""Keeping up from the first sample. Times are this thread's processor time."""

import time
from typing import Any, NamedTuple

import numpy as np

from stream_puaclms import PUACLMS, Canceller

from ..report import table, versus
from .scenes import Scenes, with_paths

TRIES = 3
LATEST_MS = 2
RADIO_RATE, RADIO_CHUNK = 2.4e6, 4096
SUSTAINED_SAMPLES, TURN = 2**24, 2**18


class Setting(NamedTuple):
    rate: float
    chunk: int
    seconds: float
    options: dict[str, Any]
    signals: tuple[int, int] = (1, 1)  # references, and desired ones

    @property
    def real(self) -> bool:
        return self.rate < RADIO_RATE

    def __str__(self) -> str:
        flags = (f"--{name}" + f" {x}" * (x is not True) for name, x in self.options.items())
        return f"`{' '.join(flags)}`" + ", {} × {}".format(*self.signals) * (self.signals != (1, 1))


def _radio(**options: Any) -> Setting:
    return Setting(RADIO_RATE, RADIO_CHUNK, 2, options)


LIVE = (
    Setting(48_000, 256, 20, {"taps": 4096}),
    Setting(16_000, 160, 20, {"taps": 2048, "suppress": True}),
    _radio(taps=32, budget="50%"),
    _radio(taps=64, nonlinear=True, budget="50%"),
    Setting(48_000, 256, 20, {"taps": 4096}, (2, 4)),
)
SEVERAL = (
    *(Setting(10e6, 4096, 2**22 / 10e6, {"taps": 32}, (n, n)) for n in (2, 4)),
    *(Setting(16_000, 256, 2**20 / 16e3, {"taps": 2048}, (n, n)) for n in (2, 4)),
)
UNBUDGETED = (
    _radio(taps=32),
    _radio(taps=128),
    _radio(taps=64, nonlinear=True),
    _radio(taps=512, method="least-squares"),
)


def _cold(u: np.ndarray, d: np.ndarray, **options: Any) -> Canceller:
    canceller = Canceller(dtype=u.dtype, **options)
    canceller.process(u[:0], d[:0])
    canceller.events()  # so that it logs none
    return canceller


def _timed_calls(f: Any, u: np.ndarray, d: np.ndarray, chunk: int) -> np.ndarray:
    """The seconds of each whole chunk."""
    seconds = np.empty(len(u) // chunk)
    for n in range(seconds.size):
        pair, start = [x[n * chunk : (n + 1) * chunk] for x in (u, d)], time.thread_time()
        f.process(*pair)
        seconds[n] = time.thread_time() - start
    return seconds


def lateness(seconds: np.ndarray, period: float) -> float:
    """Chunks come one a period and wait their turn. The most by which one outlasts its period."""
    behind = worst = 0.0
    for each in seconds:
        behind = max(0.0, behind + each - period)
        worst = max(worst, behind)
    return worst


def _runs(setting: Setting, tries: int) -> dict[str, np.ndarray]:
    """By scene, the seconds of [try, call]."""
    samples, runs = int(setting.seconds * setting.rate), {}
    scenes = with_paths(*setting.signals, samples, setting.options["taps"] // 2, setting.real)
    for name, scene in scenes.items():
        u, d = scene()
        options = {"sample_rate": setting.rate, **setting.options}
        runs[name] = np.array(
            [_timed_calls(_cold(u, d, **options), u, d, setting.chunk) for _ in range(tries)]
        )
    return runs


def _worst(by_scene: dict[str, float]) -> tuple[str, float]:
    return max(by_scene.items(), key=lambda item: item[1])


def deadlines_table(_: int) -> str:
    rows = []
    for setting in LIVE:
        runs, period = _runs(setting, TRIES), setting.chunk / setting.rate
        latest, late = _worst(
            {name: min(lateness(run, period) for run in each) for name, each in runs.items()}
        )
        spikiest, ratio = _worst(
            {name: min(run.max() / np.median(run) for run in each) for name, each in runs.items()}
        )
        rows.append(
            [
                setting,
                f"{setting.chunk} at {setting.rate / 1e3:g} kHz, {1e3 * period:.1f} ms",
                versus(1e3 * late, LATEST_MS, " ms", 1, least=False) + f" ({latest})" * bool(late),
                f"{late / period:.2f}×",
                f"{ratio:.1f}× ({spikiest})",
            ]
        )
    head = ["Options", "Chunk", "Worst lateness", "Over the period", "Worst call over the median"]
    return table(head, rows)


def unbudgeted_table(_: int) -> str:
    """Without a budget each try does the same work in the same call, so its best time counts."""
    rows = []
    for setting in UNBUDGETED:
        calls = {name: each.min(axis=0) for name, each in _runs(setting, 2).items()}
        scene, worst = _worst({name: each.max() for name, each in calls.items()})
        rows.append([setting, f"{1e3 * np.median(calls[scene]):.2f}", f"{1e3 * worst:.0f}", scene])
    return table(["Options", "Median call, ms", "Worst call, ms", "Worst scene"], rows)


def sustained_table(_: int) -> str:
    rows = []
    for name, scene in Scenes(SUSTAINED_SAMPLES).by_name().items():
        u, d = scene()
        filters = [PUACLMS(32, 1e-4)]
        filters += [_cold(u, d, sample_rate=10e6, nonlinear=on) for on in (False, True)]
        bare, linear, nonlinear = sum(
            np.array([_timed_calls(f, *turn, RADIO_CHUNK).sum() for f in filters])
            for turn in zip(u.reshape(-1, TURN), d.reshape(-1, TURN), strict=True)
        )
        rows.append(
            [
                name,
                f"{u.size / linear / 1e6:.1f}",
                versus(bare / linear, 0.2 if name == "carrier" else 0.4, "×", 2),
                f"{u.size / nonlinear / 1e6:.1f}",
                versus(bare / nonlinear, 0.15, "×", 2),
            ]
        )
    share = "Of the bare filter"
    return table(["Scene", "Million samples a second", share, "With `--nonlinear`", share], rows)


def several_table(_: int) -> str:
    rows = []
    for setting in SEVERAL:
        samples, half = int(setting.seconds * setting.rate), setting.options["taps"] // 2
        options, contenders = {"sample_rate": setting.rate, **setting.options}, []
        for signals in (1, 1), setting.signals:
            u, d = with_paths(*signals, samples, half, setting.real)["steady"]()
            contenders.append((_cold(u, d, **options), u, d))
        turns = np.array(
            [
                [_timed_calls(f, u[turn], d[turn], setting.chunk).sum() for f, u, d in contenders]
                for turn in (np.s_[i : i + TURN // 8] for i in range(0, samples, TURN // 8))
            ]
        )
        assert all(f.status()["cancellation_db"] > 48 for f, _, _ in contenders)
        paths, cells = np.prod(setting.signals), []
        for one, several in turns.sum(axis=0), turns[-len(turns) // 4 :].sum(axis=0):
            cells.append(versus(several / one, paths, "×", 1, least=False))
        rows.append([setting, "real" if setting.real else "I/Q", paths, *cells])
    return table(["Options", "Signals", "Paths", "From a cold start", "In the last quarter"], rows)
