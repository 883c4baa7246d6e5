"""The file and state tests again, under the rules of Windows that `rules/` imposes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import refusal, running, save, summary
from signals import radio

ROOT = Path(__file__).parents[2]
FILES = "--reference u.cf32 --desired d.cf32"


@pytest.fixture(autouse=True)
def _rules(monkeypatch):
    """For child processes, and theirs."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("rules")), prepend=os.pathsep)


def python(*words, **options):
    return subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, check=False, **options
    )


def rerun(*selection):
    result = python("-m", "pytest", "-q", "-p", "no:cacheprovider", *selection, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("statement", "error"),
    [
        ("os.rename('open', 'new')", "PermissionError"),
        ("os.replace('closed', 'open')", "PermissionError"),
        ("os.unlink('open')", "PermissionError"),
        ("os.pwrite(file.fileno(), b'x', 0)", "AttributeError"),
        ("__name__ = 'stream_puaclms._files'; import fcntl", "ModuleNotFoundError"),
        ("import soundfile; soundfile.SoundFile(file.fileno(), 'w', 8, 1, format='AU')", "Libsnd"),
    ],
)
def test_the_rules_forbid(statement, error, tmp_path):
    script = f"import os; open('closed', 'w').close(); file = open('open', 'w'); {statement}"
    assert error in python("-c", script, cwd=tmp_path).stderr
    assert python("-E", "-c", script, cwd=tmp_path).returncode == 0  # without PYTHONPATH


def test_the_rules_do_not_reach_the_other_tests(tmp_path):
    """They would if pytest imported them in its search for doctests."""
    with open(path := tmp_path / "open", "w"):
        path.unlink()
    assert hasattr(os, "pread")


@pytest.mark.exhaustive
def test_every_format_is_written():
    rerun("tests/io/test_outputs.py", "tests/io/test_replacing.py")


def test_a_run_writes_its_outputs_its_channel_and_its_state_twice(folder):
    u, d = radio(5000, 20)
    save(u=u, d=d)
    for turn in 1, 2:
        line = f"{FILES} --error e.wav --estimate y.sigmf --channel c.npz --state state"
        assert summary(line)["sample"] == 5000 * turn
    assert set(os.listdir()) == {"u.cf32", "d.cf32", "e.wav", "y.sigmf", "c.npz", "state"}


@pytest.mark.exhaustive
@pytest.mark.parametrize("opened_first", [True, False], ids=["before the run", "during it"])
def test_an_old_recording_that_another_program_has_open_is_kept_whole(folder, opened_first):
    old = {"e.sigmf-data": "samples", "e.sigmf-meta": "description"}
    for name, content in old.items():
        Path(name).write_text(content)
    line = "run --input -,format=cf32 --error e.sigmf-meta"
    if opened_first:
        with open("e.sigmf-meta"):
            said = refusal(line, status=1, input=b"")
    else:
        with running(line, stdin=subprocess.PIPE) as run:
            run.wait_for("waiting for input")
            with open("e.sigmf-meta"):
                run.process.stdin.write(bytes(16_000))
                run.finish(status=1)
            said = run.log
    assert "e.sigmf-meta: cannot write: The file is in use; the old file is kept" in said
    assert {name: Path(name).read_text() for name in os.listdir()} == old


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
@pytest.mark.usefixtures("compiled")
def test_the_file_and_state_tests_pass():
    """All but the slow ones that only read, or are about the filter or the terminal."""
    left_out = (
        "help", "missing_extra", "one_line_and_harms_no_file", "terminal", "no_score", "unrelated",
        "papers_filter", "failure_by_name", "costs_no_cancellation", "design", "altered_or_cut",
        "damaged_or_mismatched", "meanings", "version_1", "standard_input", "mono_audio", "matlab",
        "content_decides", "options1",
    )  # fmt: skip
    rerun(
        *(f"tests/io/test_{name}.py" for name in ("formats", "recordings")),
        *(f"tests/cli/test_{name}.py" for name in ("files", "state")),
        *("-k", f"not ({' or '.join(left_out)})", "-m", "not recordings"),
    )
