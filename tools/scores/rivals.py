"""Our canceller and its peers on the same rooms."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .. import peers
from ..report import table
from . import recordings
from .measures import cancel, db

Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def talk_scores(peer: Peer, u: np.ndarray, d: np.ndarray, talker: np.ndarray) -> list[float]:
    """Single and double talk. What a peer does to a talker alone is not held against it."""
    half, span = np.s_[d.size // 2 :], recordings.talk_span(d)
    left = peer(u, d + talker) - peer(np.zeros_like(u), talker)
    return [db(d[half], peer(u, d)[half]), db(d[span], left[span])]


def _ours(folder: Path, name: str, **settings: bool) -> list[float]:
    return [each[0] for each in recordings.room(folder, name, (0,), **settings)[:2]]


def _speexdsp(folder: Path, name: str) -> list[float]:
    u, d, talker = recordings.talk(folder, name)
    delays = 0, cancel(u, d, **recordings.ROOM_SETTINGS).canceller.delay
    runs = (partial(peers.speexdsp, delay=delay, **recordings.ROOM_SETTINGS) for delay in delays)
    return max((talk_scores(peer, u, d, talker) for peer in runs), key=sum)


def _aec3(folder: Path, name: str) -> list[float]:
    return talk_scores(peers.aec3, *recordings.talk(folder, name))


RIVALS: dict[str, Callable[[Path, str], list[float]]] = {
    "ours": _ours,
    "ours, `--suppress`": partial(_ours, suppress=True),
    "speexdsp, linear": _speexdsp,
    "WebRTC AEC3, with its suppressor": _aec3,
}


def on_the_rooms(folder: Path) -> str:
    rows, notes = [], []
    for title, score in RIVALS.items():
        try:
            scores = [score(folder, name) for name in recordings.ROOMS]
        except peers.MissingPeerError as error:
            notes.append(f"\n\nNot scored: {error}.")
            continue
        cells = ("{:.1f}; {:.1f}".format(*each) for each in [np.mean(scores, axis=0), *scores])
        rows.append([title, *cells])
    return table(["Single talk; double talk, dB", "mean", *recordings.ROOMS], rows) + "".join(notes)
