"""Score `puaclms run` on three public recordings: python -m tools.scores FOLDER

docs/performance.md says where they come from and how the folder is laid out.
"""

import argparse
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from .report import publish, table

PUACLMS = [sys.executable, "-m", "stream_puaclms"]


class Score(NamedTuple):
    recording: str
    options: str
    target_db: float
    db: float


def _run(reference: Path, desired: Path, options: str) -> tuple[np.ndarray, np.ndarray]:
    """The desired signal and the error."""
    with tempfile.TemporaryDirectory() as folder:
        line = ["run", "--reference", reference, "--desired", desired, *options.split()]
        line += ["--error", f"{folder}/e.cf32", "--estimate", f"{folder}/y.cf32"]
        subprocess.run([*PUACLMS, *line], check=True, capture_output=True)
        estimate, error = (np.fromfile(f"{folder}/{name}.cf32", np.complex64) for name in "ye")
    return estimate + error, error


def _db(signal: np.ndarray, left: np.ndarray) -> float:
    return float(10 * np.log10(np.var(signal) / np.mean(abs(left) ** 2)))


def _last_part(reference: Path, desired: Path, options: str, parts: int) -> float:
    signal, error = _run(reference, desired, options)
    return _db(signal[-(signal.size // parts) :], error[-(signal.size // parts) :])


def _double_talk(folder: Path, options: str) -> float:
    echo, rate = soundfile.read(folder / "microphone.wav")
    talker = soundfile.read(folder / "talker.wav")[0][40_000:88_000]
    span = np.s_[echo.size // 2 : echo.size // 2 + talker.size]
    talker *= np.sqrt(np.mean(echo[span] ** 2) / np.mean(talker**2))
    both = echo.copy()
    both[span] += talker
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(path := Path(scratch, "both.wav"), both, rate, "FLOAT")
        error = _run(folder / "loudspeaker.wav", path, options)[1]
    return _db(echo[span], error[span] - talker)


def _testbed(folder: Path) -> tuple[Path, Path]:
    return folder / "testbed/tx.sigmf-meta", folder / "testbed/rx.sigmf-meta"


def scores(folder: Path) -> list[Score]:
    amplifier, echo = (
        (folder / "amplifier/input.csv", folder / "amplifier/output.csv"),
        folder / "echo",
    )
    radio = [
        ("testbed", _testbed(folder), "", 33),
        ("testbed", _testbed(folder), "--taps 13", 35),
        ("testbed", _testbed(folder), "--taps 13 --delay 7", 35),
        ("testbed", _testbed(folder), "--taps 13 --nonlinear", 39.5),
        ("amplifier", amplifier, "--taps 16 --nonlinear", 34),
    ]
    long = "--taps 1024"
    return [
        *(
            Score(name, options, target, _last_part(*pair, options, 10))
            for name, pair, options, target in radio
        ),
        Score(
            "echo, single talk",
            long,
            15,
            _last_part(echo / "loudspeaker.wav", echo / "microphone.wav", long, 2),
        ),
        Score("echo, double talk", long, 8, _double_talk(echo, long)),
    ]


def designed(folder: Path, goal: str) -> tuple[str, float, float]:
    """The options that `design` prints for the testbed, its prediction and their score."""
    tx, rx = _testbed(folder)
    advice = subprocess.check_output(
        [*PUACLMS, "design", "--reference", tx, "--desired", rx, *goal.split()], text=True
    )
    options = " ".join(shlex.split(advice.splitlines()[-1])[6:])
    return (
        options,
        float(re.search(r"predicted +(\S+)", advice)[1]),
        _last_part(tx, rx, options, 10),
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.scores", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    rows = [
        [s.recording, f"`{s.options}`" if s.options else "none", f"{s.db:.1f}", s.target_db]
        for s in scores(arguments.folder)
    ]
    publish(
        "performance.md",
        "scores",
        table(["Recording", "Options", "Score, dB", "Target"], rows),
        arguments.write,
    )
    designs = {
        goal: designed(arguments.folder, goal)
        for goal in ("--budget 200mul", "--target-db 30", "--taps 13")
    }
    rows = [
        [f"`{goal}`", f"`{options}`", f"{predicted:.1f}", f"{result:.1f}"]
        for goal, (options, predicted, result) in designs.items()
    ]
    publish(
        "theory.md",
        "design",
        table(["`design` with", "Prints", "Predicted, dB", "Result, dB"], rows),
        arguments.write,
    )


if __name__ == "__main__":
    main()
