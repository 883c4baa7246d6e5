import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import puaclms, refusal, running, save
from signals import noise

import stream_puaclms
from stream_puaclms.core import jit
from stream_puaclms.core.cache import KEPT_ENTRIES

pytestmark = pytest.mark.exhaustive

MODULES = {
    "entry.py": """
from ..core.jit import compiled, compose, real_view
from .deep import middle

@compiled
def answer(x):
    parts = real_view(x)
    return int(middle.scale(compose(parts[1], parts[0], x).imag))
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
import numpy as np
from stream_puaclms.trial.entry import answer
print(answer(np.array([21 + 5j])), "compiled" if answer.stats.cache_misses else "loaded")
"""
# Permission bits would not hold root back.
READ_ONLY = """
import os, sys

def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith({folder!r}):
        raise PermissionError(13, "Permission denied")

sys.addaudithook(refuse)
"""
RENAMED = """
import re
from importlib.machinery import SourceFileLoader

def get_code(self, module, usual=SourceFileLoader.get_code):
    if module.startswith("numba."):
        source, count = re.subn(r"\\b{name}\\b", "{name}_new", self.get_source(module))
        if count:
            get_code.renamed = True
            return compile(source, self.path, "exec")
    return usual(self, module)

SourceFileLoader.get_code = get_code
import numba
assert get_code.renamed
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
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python's own cache sees whole seconds
    assert call() == "42 compiled"
    return package / "trial"


def call(before="", **environment):
    command = [sys.executable, "-c", before + PROGRAM]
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


def test_a_read_only_install_uses_its_warm_cache(trial, tmp_path):
    install, everything = (READ_ONLY.format(folder=str(each)) for each in (trial, tmp_path))
    assert call(install) == call(everything) == "42 loaded"
    assert call(install, NUMBA_CACHE_DIR=str(tmp_path / "own")) == "42 loaded"
    (trial / "constants.py").write_text("FACTOR = 3\n")
    assert [call(everything), call(install), call(install)] == ["63 compiled"] * 2 + ["63 loaded"]
    assert len(list(tmp_path.glob("home/**/*.nbc"))) == 1


@pytest.mark.parametrize(
    ("name", "again"),
    [
        *[(name, "loaded") for name in ("_shared_module", "_final_module", "JITCodeLibrary")],
        *[(name, "loaded") for name in ("_optimize_final_module", "_nrt", "no_cpython_wrapper")],
        *[(name, "loaded") for name in ("_load_overload", "_cache_file", "_getvalue")],
        *[(name, "compiled") for name in ("_cache", "_reduce", "_rebuild", "load_overload")],
    ],
)
def test_a_numba_that_renames_a_private_name_still_runs_the_present_code(trial, name, again):
    renamed = RENAMED.format(name=name)
    (trial / "constants.py").write_text("FACTOR = 3\n")
    assert [call(renamed), call(renamed)] == ["63 compiled", f"63 {again}"]
    (trial / "constants.py").write_text("FACTOR = 4\n")
    assert call(renamed) == "84 compiled"


def test_the_installed_numba_needs_no_fallback():
    assert jit.CACHES
    assert {"pipeline_class", "_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"} <= jit.PART.keys()


def test_a_numba_whose_code_cannot_be_kept_is_named(folder):
    save(u=noise(1000))
    Path("sitecustomize.py").write_text(RENAMED.format(name="_rebuild"))
    path = os.pathsep.join([str(folder), *sys.path])
    line = "run --reference u.cf32 --desired u.cf32"
    with running(line, env=os.environ | {"PYTHONPATH": path}) as run:
        run.wait_for("cannot be kept with this version of numba")
        run.stop()


@pytest.mark.parametrize("line", ["run", "run --plain", "design"])
def test_a_disabled_compiler_is_named(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    save(u=noise(10_000))
    said = refusal(f"{line} --reference u.cf32 --desired u.cf32", status=1)
    assert "NUMBA_DISABLE_JIT is set" in said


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
