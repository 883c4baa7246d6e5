"""What `puaclms design` predicts, beside what its command line then does."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..report import table
from .measures import db
from .recordings import pair, paths

PUACLMS = [sys.executable, "-m", "stream_puaclms"]


def designed(folder: Path, goal: str) -> tuple[str, float, float]:
    """The options that `design` prints for the testbed, its prediction and their score."""
    tx, rx = paths(folder, "testbed")
    advice = subprocess.check_output(
        [*PUACLMS, "design", "--reference", tx, "--desired", rx, *goal.split()], text=True
    )
    line = shlex.split(advice.splitlines()[-1])
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "error.cf32")
        subprocess.run([*PUACLMS, *line[1:], "--error", output], check=True, capture_output=True)
        error = np.fromfile(output, np.complex64)
    last = np.s_[-(error.size // 10) :]
    predicted = float(re.search(r"predicted +(\S+)", advice)[1])
    return " ".join(line[6:]), predicted, db(pair(folder, "testbed")[1][last], error[last])


def on_the_testbed(folder: Path) -> str:
    rows = []
    for goal in "--budget 200mul", "--target-db 30", "--taps 13":
        options, predicted, result = designed(folder, goal)
        rows.append([f"`{goal}`", f"`{options}`", f"{predicted:.1f}", f"{result:.1f}"])
    return table(["`design` with", "Prints", "Predicted, dB", "Result, dB"], rows)
