"""The Makefile's choice of Python, and CI's rule on skips."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def python(folder, version, gnuradio):
    """This interpreter, showing itself as another version, with or without GNU Radio."""
    home = folder / f"{version}-{gnuradio}"
    (home / "gnuradio").mkdir(parents=True)
    (home / "gnuradio/__init__.py").write_text("gr = None" if gnuradio else "raise ImportError")
    (home / "sitecustomize.py").write_text(f"import sys; sys.version_info = (3, {version})")
    (path := home / "python").write_text(f'#!/bin/sh\nPYTHONPATH={home} {sys.executable} "$@"')
    path.chmod(0o755)
    return path


def plan(folder, pythons, *variables):
    """What `make demo` would do on a machine with these Pythons."""
    if not shutil.which("make"):
        pytest.skip("make is not installed")
    given = [f"VENV={folder}/venv", f"CANDIDATES={' '.join(map(str, pythons))}", *variables]
    return subprocess.run(
        ["make", "--dry-run", "demo", *given],
        cwd=ROOT, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True,
    )  # fmt: skip


def test_make_prefers_gnu_radio_but_not_in_an_old_python(tmp_path):
    old, bare, radio = (python(tmp_path, *kind) for kind in [(10, True), (12, False), (11, True)])
    assert f"{radio} -m venv --system-site-packages" in plan(tmp_path, [old, bare, radio]).stdout
    assert f"{bare} -m venv  {tmp_path}" in plan(tmp_path, [old, bare]).stdout
    assert f"{radio} -m venv  {tmp_path}" in plan(tmp_path, [radio], "GNURADIO=no").stdout
    refused = plan(tmp_path, [bare], f"PYTHON={old}")
    assert refused.returncode and f"{old} is not Python 3.11 or later" in refused.stderr


SKIPS = {
    "module": "pytest.skip('GNU Radio is not installed', allow_module_level=True)",
    "radio": "def test(): pytest.skip('GNU Radio is not installed')",
    "browser": "def test(): pytest.skip('Chromium is not installed')",
    "recording": "@pytest.mark.recordings\ndef test(): pytest.skip('they are absent')",
}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("environment", "outcome"),
    [
        ({}, "4 skipped"),
        ({"CI": "true"}, "2 failed, 1 skipped, 1 error"),
        ({"CI": "true", "GNURADIO": "no"}, "1 failed, 3 skipped"),
    ],
)
def test_only_excused_skips_pass_in_ci(environment, outcome, tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = recordings")
    for name, code in SKIPS.items():
        (tmp_path / f"test_{name}.py").write_text(f"import pytest\n{code}\n")
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.stdout.splitlines()[-1].startswith(f"{outcome} in "), result.stdout
