import json
import os
import pty
import resource
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from commands import COMMAND, load, puaclms, refusal, running, save, summary
from recordings import Reading, write_sigmf
from signals import H, cancel, noise, radio, tail_db, through

from stream_puaclms import PUACLMS, Canceller

U, D = radio(30_000, -50)
FILES = "--reference u.cf32 --desired d.cf32"


@pytest.fixture(autouse=True)
def _recordings(folder):
    save(u=U, d=D)


def test_a_run_equals_the_library_and_sums_it_up():
    save(d=np.roll(D, 100) + 0.5)
    result = summary(f"{FILES} --error e.cf32 --estimate y.cf32 --channel c.npz --channel c.svg")
    np.testing.assert_array_equal(load("e"), cancel(Canceller(), U, load("d")))
    np.testing.assert_allclose(load("e") + load("y"), load("d"), atol=1e-6)
    assert (result["samples"], result["dropped"], result["update_taps"]) == (30_000, 0, 32)
    assert result["cancellation_db"] == pytest.approx(tail_db(load("d"), load("e")), abs=0.3)
    assert np.load("c.npz")["bulk_delay"] == result["bulk_delay"] == 51
    assert "<svg" in Path("c.svg").read_text()


def test_plain_is_the_papers_filter():
    summary(f"{FILES} --plain --taps 8 --update-taps 2 --mu 0.01 --error e.cf32 --samples 1001")
    np.testing.assert_array_equal(load("e"), PUACLMS(8, 0.01, 2).process(U[:1001], D[:1001])[1])


def test_pairs_go_through_standard_input_and_output():
    result = puaclms(
        "run --input - --error - --delay -60", input=np.column_stack([U, D]).tobytes() + b"xyz"
    )
    np.testing.assert_array_equal(
        np.frombuffer(result.stdout, "c8"), cancel(Canceller(delay=-60), U, D)
    )
    assert "middle of a sample" in result.stderr


def test_mono_audio_gives_mono_audio():
    u = noise(20_000, level=0.1).real
    soundfile.write("u.wav", u, 16_000)
    soundfile.write("d.wav", through(u, H.real, [0], 300).real[:-7], 16_000)
    result = puaclms("run --reference u.wav --desired d.wav --error e.wav")
    error, rate = soundfile.read("e.wav")
    assert (error.shape, rate) == ((19_993,), 16_000)
    assert tail_db(u[:-7], error) > 55
    assert "lengths differ" in result.stderr
    assert "rates differ" in refusal("run --reference u.wav --desired d.wav --sample-rate 8000")


@pytest.mark.exhaustive
def test_a_wav_comes_on_standard_input():
    soundfile.write("pair.wav", np.column_stack([U.real, np.roll(U.real, 3)]) / 8, 16_000)
    result = summary("--input - --error e.flac", input=Path("pair.wav").read_bytes())
    assert (result["samples"], result["sample_rate"], result["bulk_delay"]) == (30_000, 16_000, 3)
    assert soundfile.info("e.flac").frames == 30_000


@pytest.mark.exhaustive
def test_integers_read_as_floats_get_a_warning_and_no_score():
    for name, signal in ("u", U), ("d", D):
        (signal.astype("c8").view("f4") * 900).astype("<i2").tofile(f"{name}.cf32")
    said = puaclms(f"run {FILES}").stderr
    assert "d.cf32: its values are absurdly" in said
    assert "no score" in said
    assert "dB" not in said.partition("\nsamples ")[2]
    assert summary(FILES)["cancellation_db"] is None


@pytest.mark.exhaustive
def test_samples_that_are_mostly_nan_get_no_score():
    save(d=np.where(np.arange(D.size) < 1000, D, np.nan))
    assert summary(FILES)["cancellation_db"] is None


@pytest.mark.exhaustive
def test_a_gap_in_a_sigmf_recording_is_counted_and_costs_no_cancellation():
    save(d=(desired := np.roll(D, 60)))
    captures = [{"sample_start": 0}, {"sample_start": 20_000, "global_index": 20_700}]
    write_sigmf(np.r_[desired[:20_000], desired[20_700:]].astype("c8").tobytes(), captures=captures)
    result = summary("--reference u.cf32 --desired x.sigmf-meta")
    assert (result["samples"], result["dropped"]) == (29_300, 700)
    assert result["cancellation_db"] > summary(FILES)["cancellation_db"] - 1


@pytest.mark.exhaustive
def test_short_unrelated_inputs_are_named():
    save(d=noise(30_000, 9))
    assert "unrelated" in puaclms(f"run {FILES}").stderr


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def old_outputs():
    for name in "e.wav", "y.sigmf-meta", "y.sigmf-data", "c.npz", "c.png":
        Path(name).write_text("precious")
    return "--error e.wav --estimate y.sigmf-meta --channel c.npz --channel c.png"


def limit_file_size(size=100_003):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("line", "status", "cause", "options"),
    [
        ("--reference u.cf32 --desired empty.cf32", 2, "empty.cf32: the input ended", {}),
        ("--input -", 2, "-: the input ended", {"input": b""}),
        (f"{FILES} --plain --mu 0.06", 1, "diverged", {}),
        (FILES, 1, "the old file is kept", {"preexec_fn": limit_file_size}),
    ],
    ids=["empty file", "empty pipe", "divergence", "full disk"],
)
def test_a_run_that_fails_keeps_every_old_output(line, status, cause, options):
    save(empty=[])
    outputs, before = old_outputs(), files()
    assert cause in refusal(f"run {line} {outputs}", status=status, **options)
    assert files() == before


@pytest.mark.exhaustive
def test_a_run_without_input_leaves_no_new_file():
    before = files()
    refusal("run --input - --error e.wav --estimate y.sigmf-meta --channel c.npz", input=b"")
    assert files() == before


@pytest.mark.exhaustive
def test_a_stop_before_any_input_keeps_every_old_output():
    outputs, before = old_outputs(), files()
    with running(f"run --input -,format=cf32 {outputs}", stdin=subprocess.PIPE) as run:
        run.wait_for("waiting for input")
        run.process.terminate()
        assert run.process.wait(10) == 0
        assert run.log.count("the old file is kept") == 4
    assert files() == before


@pytest.mark.exhaustive
def test_a_run_that_succeeds_replaces_every_old_output():
    outputs, before = old_outputs(), files()
    summary(f"{FILES} {outputs}")
    assert files().keys() == before.keys()
    error = soundfile.read("e.wav", dtype="float32")[0].ravel().view("c8")
    np.testing.assert_allclose(error + sigmf.fromfile("y.sigmf-meta").read_samples(), D, atol=1e-6)
    assert np.load("c.npz")["h"].size == 32
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "line",
    [
        f"run {FILES} --channel c.npz",
        f"run {FILES} --channel c.png",
        f"design {FILES} --plot c.png",
    ],
)
def test_a_channel_or_plot_that_does_not_fit_is_named_and_the_old_one_kept(line):
    import matplotlib.font_manager  # noqa: F401 - it writes its cache, which must fit

    old_outputs()
    before = files()
    said = refusal(line, status=1, preexec_fn=lambda: limit_file_size(5000))
    assert said == f"puaclms: {line.split()[-1]}: File too large"
    assert files() == before


KILLED = {
    "e.wav": lambda: soundfile.read("e.wav", dtype="float32")[0].ravel().view("c8"),
    "e.flac": lambda: soundfile.read("e.flac")[0] @ [1, 1j],
    "e.npy": lambda: np.load("e.npy"),
    "e.csv": lambda: np.loadtxt("e.csv", delimiter=",", skiprows=1) @ [1, 1j],
    "e.mat": lambda: load("e.mat.partial"),
    "e.sigmf-meta": lambda: sigmf.fromfile("e.sigmf-meta").read_samples(),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", KILLED)
def test_other_tools_read_a_live_recording_after_a_kill(name):
    Path(name).write_text("old")
    line = f"run --input - --bypass --delay 0 --sample-rate 48000 --error {name}"
    with running(line, stdin=subprocess.PIPE) as run:
        run.process.stdin.write(np.column_stack([U, D / 8]).tobytes())
        run.process.stdin.flush()
        run.wait_for("waiting for input")
        run.process.kill()
    found = KILLED[name]()
    assert found.size > D.size - 4096
    np.testing.assert_allclose(found, D[: found.size] / 8, atol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--reference u.cf32", "both --reference and --desired"),
        ("--reference no.cf32 --desired d.cf32", "no.cf32: No such file"),
        ("--reference . --desired d.cf32", "Is a directory"),
        ("--reference - --desired -", "only one stream"),
        (f"{FILES} --taps 4 --update-taps 5", "update_taps (with 4 taps)"),
        (f"{FILES} --mu -1", "mu"),
        (f"{FILES} --delay soon", "delay"),
        (f"{FILES} --budget 50mul", "11 taps would fit"),
        (f"{FILES} --budget 50%", "--sample-rate"),
        (f"{FILES} --estimate ./d.cf32", "both an input and an output"),
        (f"{FILES} --estimate link.cf32", "both an input and an output"),
        (f"{FILES} --state u.cf32", "both an input and an output"),
        (f"{FILES} --estimate keep.cf32", "two outputs"),
        (f"{FILES} --estimate no/y.cf32", "does not exist"),
        (f"{FILES} --estimate y.mp3", "cannot be written"),
        (f"{FILES} --estimate y.f32", "signal is complex"),
        (f"{FILES} --estimate - --json", "standard output"),
        (f"{FILES} --channel c.doc", ".npz"),
        (f"{FILES} --telemetry 5555", "tcp://"),
        (f"{FILES} --telemetry ipc://u.cf32", "a file of that name exists"),
        (f"{FILES} --control tcp://0.0.0.0:5555", "CURVE"),
        ("--input \x1b[31m.cf32", r"\x1b[31m.cf32"),
    ],
)
def test_bad_input_gets_one_line_and_harms_no_file(line, cause):
    os.link("d.cf32", "link.cf32")
    Path("keep.cf32").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in refusal(f"run --error keep.cf32 {line}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_divergence_is_a_failure_by_name():
    assert "diverged" in refusal(f"run {FILES} --plain --mu 1", status=1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["e.wav", "e.cf32", "e.npy", "e.sigmf-meta"])
def test_a_full_disk_leaves_a_readable_file(name):
    assert "cannot write" in refusal(
        f"run {FILES} --sample-rate 1e5 --error {name}", status=1, preexec_fn=limit_file_size
    )
    result = puaclms(f"run --reference {name} --desired {name} --json")
    assert 12_400 < json.loads(result.stdout)["samples"] <= 12_500
    assert "warning" not in result.stderr


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["e.flac", "e.csv", "e.mat", "e.sigmf.gz"])
def test_a_full_disk_leaves_the_start_of_a_packed_or_converted_output(name):
    save(d=D / 8)
    line = f"run {FILES} --bypass --delay 0 --sample-rate 1e5 --error {name}"
    assert f"{name}: cannot write" in refusal(line, status=1, preexec_fn=limit_file_size)
    (left,) = Path().glob(f"{name}*")
    found = Reading(str(left)).samples
    assert found.size > 3000
    np.testing.assert_allclose(found, D[: found.size] / 8, atol=1e-6)


@pytest.mark.exhaustive
def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "run", *FILES.split()], stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    assert b"100%" in shown
    assert b"in the last tenth" in shown


@pytest.mark.parametrize("command", ["", "demo", "run", "design", "devices", "control", "watch"])
def test_help_imports_nothing_heavy(command):
    line = [sys.executable, "-X", "importtime", "-m", "stream_puaclms", *command.split(), "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in result.stderr.splitlines()}
    assert "Usage" in result.stdout
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "matplotlib", "bokeh", "scipy", "sounddevice"}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("package", "line", "extra"),
    [
        ("bokeh", "watch ipc://x", "watch"),
        ("matplotlib", f"run {FILES} --channel c.png", "plot"),
        ("soundfile", f"run {FILES} --error e.flac", "files"),
        ("scipy", "run --input x.mat", "files"),
    ],
)
def test_a_missing_extra_names_its_install_command(package, line, extra):
    Path(f"{package}.py").write_text("raise ImportError")
    assert f'pip install ".[{extra}]"' in refusal(line)
