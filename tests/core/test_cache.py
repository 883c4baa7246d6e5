import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import puaclms, running, save
from signals import noise

import stream_puaclms
from stream_puaclms.core.cache import KEPT_ENTRIES

pytestmark = pytest.mark.exhaustive

MODULES = {
    "entry.py": """
from ..core.jit import compiled
from .deep import middle

@compiled
def answer(x):
    return middle.scale(x)
""",
    "deep/middle.py": """
from ...core.jit import inner
from ..constants import FACTOR

@inner
def scale(x):
    return FACTOR * x
""",
    "constants.py": "FACTOR = 2\n",
    "unrelated.py": "",
    "__init__.py": "",
    "deep/__init__.py": "",
}
PROGRAM = """
from stream_puaclms.trial.entry import answer
print(answer(21), "compiled" if answer.stats.cache_misses else "loaded")
"""


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """A copy of the package, with a small compiled function that has been called once."""
    package = tmp_path / "stream_puaclms"
    source = Path(stream_puaclms.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("*.nb?"))
    (package / "trial" / "deep").mkdir(parents=True)
    for name, text in MODULES.items():
        (package / "trial" / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python's own cache sees whole seconds
    assert call() == "42 compiled"
    return package / "trial"


def call(**environment):
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def test_a_change_to_any_file_that_the_code_comes_from_compiles_again(trial):
    (trial / "unrelated.py").write_text("FACTOR = 5\n")
    assert call() == "42 loaded"
    (trial / "constants.py").write_text("FACTOR = 3\n")
    assert call() == "63 compiled"
    (trial / "deep/middle.py").write_text(MODULES["deep/middle.py"].replace("*", "+"))
    assert call() == "24 compiled"


def test_builds_with_other_options_are_kept_apart(trial):
    assert call(NUMBA_BOUNDSCHECK="1") == "42 compiled"
    assert call() == "42 loaded"


def test_a_damaged_entry_compiles_again(trial):
    (entry,) = trial.glob("__pycache__/*.nb?")
    whole = entry.read_bytes()
    for damaged in b"", whole[:-100], whole[:2000] + b"junk" + whole[2004:]:
        entry.write_bytes(damaged)
        assert call() == "42 compiled"
    assert call() == "42 loaded"


def test_old_entries_make_room(trial):
    for n in range(KEPT_ENTRIES):
        (old := trial / "__pycache__" / f"old{n}.nbi").touch()
        os.utime(old, (n, n))
    (trial / "constants.py").write_text("FACTOR = 3\n")
    assert [call(), call()] == ["63 compiled", "63 loaded"]
    assert len(list(trial.glob("__pycache__/*.nb?"))) == KEPT_ENTRIES
    assert not (trial / "__pycache__" / "old0.nbi").exists()


def test_compiling_is_said_at_once_and_can_be_stopped(folder):
    save(u=noise(1000))
    cold = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    with running("run --reference u.cf32 --desired u.cf32", env=cold) as run:
        run.wait_for("compiling the filter for this processor; this happens once")
        run.stop()


def test_a_slow_start_is_not_called_compiling(folder):
    program = """
import time
from stream_puaclms import Canceller
from stream_puaclms.cli.stopping import compiling
compiling(lambda: (Canceller(dtype="complex64"), time.sleep(3.5)))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).stderr == b""
    save(u=noise(1000))
    assert "compiling" not in puaclms("run --reference u.cf32 --desired u.cf32").stderr
