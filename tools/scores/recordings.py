"""Scores on real recordings. docs/scores.md defines them, and names the sources."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from stream_puaclms.io import registry

from .measures import cancel, db, loudness

Settings = dict[str, Any]

STARTS = (0, 37, 101, 211, 389, 600)  # samples left out at the start; none of them fills a frame
ROOMS = ("echo", "music", "speaker", "call-a", "call-b", "call-c", "call-d")
ROOM_SETTINGS = {"taps": 2048, "sample_rate": 16_000}
RADIOS: list[tuple[str, Settings]] = [
    ("testbed", {}),
    ("testbed", {"taps": 13}),
    ("testbed", {"taps": 13, "delay": 7}),
    ("testbed", {"nonlinear": True}),
    ("testbed", {"taps": 13, "nonlinear": True}),
    ("amplifier", {}),
    ("amplifier", {"nonlinear": True}),
    ("amplifier", {"taps": 16, "nonlinear": True}),
    ("duplex80", {}),
    ("duplex80", {"nonlinear": True}),
    ("fibre", {}),
    ("fibre", {"nonlinear": True}),
    ("kiwi", {}),
    ("link60", {}),
    ("pluto", {}),
]


class Score(NamedTuple):
    """In dB, for each of the starts."""

    first: np.ndarray  # of a radio the last tenth, and of a room single talk
    second: np.ndarray  # of a radio the early score, and of a room double talk
    loudness: np.ndarray


def paths(folder: Path, name: str) -> tuple[Path, Path]:
    if name == "testbed":
        return folder / "testbed/tx.sigmf-meta", folder / "testbed/rx.sigmf-meta"
    if name == "amplifier":
        return folder / "amplifier/input.csv", folder / "amplifier/output.csv"
    if (radio := folder / "radio" / name).is_dir():
        ending = "wav" if name == "kiwi" else "sigmf-meta"
        return radio / f"reference.{ending}", radio / f"desired.{ending}"
    room = folder / name if name == "echo" else folder / "rooms" / name
    return room / "loudspeaker.wav", room / "microphone.wav"


@cache
def read(path: Path) -> np.ndarray:
    blocks = []
    with ExitStack() as stack, suppress(EOFError):
        source = registry.open_signal(str(path), None, lambda *_, **__: None, stack)
        while True:
            blocks.append(source.read().signals[0])
    return np.concatenate(blocks)


def pair(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    u, d = map(read, paths(folder, name))
    u = np.resize(u, d.size) if name == "pluto" else u  # one packet, sent in a loop
    return u[: d.size], d[: u.size]


def _errors(
    u: np.ndarray, d: np.ndarray, starts: tuple[int, ...], settings: Settings
) -> Iterator[np.ndarray]:
    """Each start's error, with the desired signal in place of what was left out."""
    for start in starts:
        yield np.concatenate([d[:start], cancel(u[start:], d[start:], **settings).error])


def radio(folder: Path, name: str, starts: tuple[int, ...] = STARTS, **settings: Any) -> Score:
    u, d = pair(folder, name)
    last, rows = np.s_[-(d.size // 10) :], []
    for start, error in zip(starts, _errors(u, d, starts, settings), strict=True):
        early = np.s_[start + 2000 : start + 3000]
        rows.append((db(d[last], error[last]), db(d[early], error[early]), loudness(d, error)))
    return Score(*np.transpose(rows))


def without_rumble(samples: np.ndarray) -> np.ndarray:
    return signal.lfilter(*signal.butter(2, 200, "highpass", fs=16_000), samples)


def talk(folder: Path, name: str, rumble: bool = False) -> tuple[np.ndarray, ...]:
    """The loudspeaker, the microphone, and a talker who speaks from its midpoint."""
    (u, d), words = pair(folder, name), read(folder / "echo/talker.wav")
    if not rumble:
        d, words = without_rumble(d), without_rumble(words)
    talker, span = np.zeros(d.size), talk_span(d)
    talker[span] = words[40_000:88_000]
    return u, d, talker * np.linalg.norm(d[span]) / np.linalg.norm(talker)


def talk_span(microphone: np.ndarray) -> slice:
    return np.s_[microphone.size // 2 : microphone.size // 2 + 48_000]


def room(
    folder: Path,
    name: str,
    starts: tuple[int, ...] = STARTS,
    dtype: type = np.float32,
    rumble: bool = False,
    **settings: Any,
) -> Score:
    u, d, talker = (x.astype(dtype) for x in talk(folder, name, rumble))
    settings, half, span = ROOM_SETTINGS | settings, np.s_[d.size // 2 :], talk_span(d)
    runs = zip(*(_errors(u, x, starts, settings) for x in (d, d + talker)), strict=True)
    rows = [
        (
            db(d[half], alone[half]),
            db(d[span], (both - talker)[span]),
            max(loudness(d, alone), loudness(d + talker, both)),
        )
        for alone, both in runs
    ]
    return Score(*np.transpose(rows))
