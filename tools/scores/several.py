"""Scores on recordings with several references. docs/scores.md defines them."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from scipy import signal

from .. import peers
from ..report import table
from . import recordings
from .measures import cancel, db

TAPS = {"mirror": 512, "antennas": 32, "mri": 32, "stereo": 2048}
STEREO_RATE = 16_000
END = 80  # samples that are not scored, since a late reference has not come for them


def pair(folder: Path, name: str) -> list[np.ndarray]:
    """As [time, channel]."""
    if name != "stereo":
        return [np.load(folder / "several" / name / f"{x}.npy") for x in ("reference", "desired")]
    paths = (folder / "several/stereo" / f"{x}.wav" for x in ("loudspeakers", "microphones"))
    return [soundfile.read(path, dtype="float32")[0] for path in paths]


def mean_db(desired: np.ndarray, error: np.ndarray) -> float:
    return float(np.mean(list(map(db, desired.T, error.T))))


def _ours(name: str, u: np.ndarray, d: np.ndarray) -> np.ndarray:
    return cancel(
        u, d, taps=TAPS[name], sample_rate=STEREO_RATE if name == "stereo" else None
    ).error


def score(name: str, u: np.ndarray, d: np.ndarray, start: int = 0) -> float:
    span = np.s_[-(len(d) // (10 if name == "mri" else 2)) : -END]
    return mean_db(d[span], _ours(name, u[start:], d[start:])[span])


def _at_another_rate(folder: Path) -> float:
    """Through `puaclms run`, which resamples the reference."""
    u, d = pair(folder, "stereo")
    with TemporaryDirectory() as scratch:
        played, cleaned = Path(scratch, "played.wav"), Path(scratch, "cleaned.npy")
        soundfile.write(played, signal.resample_poly(u, 441, 160), 44_100, "FLOAT")
        heard = folder / "several/stereo/microphones.wav"
        options = f"--reference={played},real", f"--desired={heard},real", f"--error={cleaned}"
        command = [sys.executable, "-m", "stream_puaclms", "run", "--taps=2048", *options]
        subprocess.run(command, check=True, capture_output=True)
        half = np.s_[len(d) // 2 : len(d) - END]
        return mean_db(d[half], np.load(cleaned)[half])


def _talk_scores(peer: partial[np.ndarray], folder: Path, is_ours: bool) -> list[float]:
    """Single and double talk. The talker is at each microphone's own level."""
    (u, d), words = pair(folder, "stereo"), recordings.read(folder / "echo/talker.wav")
    half, span, talker = np.s_[len(d) // 2 : -END], recordings.talk_span(d[:, 0]), np.zeros_like(d)
    words = words[40_000:88_000]
    talker[span] = np.outer(words / np.linalg.norm(words), np.linalg.norm(d[span], axis=0))
    left = peer(u, d + talker) - (talker if is_ours else peer(np.zeros_like(u), talker))
    return [mean_db(d[half], peer(u, d)[half]), mean_db(d[span], left[span])]


def report(folder: Path) -> str:
    rows = []
    for name, taps in TAPS.items():
        u, d = pair(folder, name)
        first, *shifted = (score(name, u, d, start) for start in recordings.STARTS)
        alone = max(score(name, column, d) for column in u.T)
        figures = f"{first:.1f} ({min(shifted):.1f} to {max(shifted):.1f})", f"{alone:.1f}"
        rows.append([name, f"{u.shape[1]} × {d.shape[1]}", taps, *figures])
    head = ["Recording", "References × desired", "Taps", "Score", "With the best one reference"]

    notes = f"With its loudspeakers at 44.1 kHz, `stereo` scores {_at_another_rate(folder):.1f} dB."
    talk = [["ours", *_talk_scores(partial(_ours, "stereo"), folder, True)]]
    try:
        speexdsp = partial(peers.speexdsp, sample_rate=STEREO_RATE, taps=TAPS["stereo"])
        talk.append(["speexdsp, multichannel", *_talk_scores(speexdsp, folder, False)])
    except peers.MissingPeerError as error:
        notes += f" Not scored: {error}."
    talk = [[title, *(f"{x:.1f}" for x in scores)] for title, *scores in talk]
    return "\n\n".join(
        [table(head, rows), table(["`stereo`", "Single talk", "Double talk"], talk), notes]
    )
