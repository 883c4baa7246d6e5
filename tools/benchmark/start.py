"""How long a short run takes from start to exit."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .pipeline import RUN
from .timing import signals

DATA = Path(os.environ.get("PUACLMS_RECORDINGS", Path(__file__).parents[3] / "shared" / "data"))
SAMPLES = 20_480  # as many as the testbed has
BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has it, as numba does


@contextmanager
def _short_run() -> Iterator[list[str]]:
    """On the testbed, or on a simulation where that is absent."""
    with TemporaryDirectory() as folder:
        paths = [DATA / "testbed" / f"{name}.sigmf-meta" for name in ("tx", "rx")]
        if not paths[0].exists():
            paths = [Path(folder, f"{name}.cf32") for name in ("tx", "rx")]
            for path, signal in zip(paths, signals(SAMPLES), strict=True):
                signal.tofile(path)
        yield [*RUN, "--reference", str(paths[0]), "--desired", str(paths[1])]


def _seconds(command: list[str], **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        command, env=os.environ | BYTECODE | environment, capture_output=True, check=True
    )
    return time.perf_counter() - start


def warm(rounds: int) -> np.ndarray:
    """Seconds, [the run or a bare import of numba, round]."""
    with _short_run() as run:
        commands = run, [sys.executable, "-c", "import numba"]
        return np.transpose([list(map(_seconds, commands)) for _ in range(rounds + 1)][1:])


def cold() -> float:
    with _short_run() as run, TemporaryDirectory() as cache:
        return _seconds(run, NUMBA_CACHE_DIR=cache)
