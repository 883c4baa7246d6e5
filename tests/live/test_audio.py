import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import load, puaclms, refusal, running, save, summary, until
from signals import noise, power, radio

from stream_puaclms.io.transports.audio import ClockCheck
from tools import live

SCRIPT = Path(__file__).parents[2] / "tools" / "virtual_soundcard.sh"
RAW = [
    "--raw",
    "--format=float32le",
    "--rate=48000",
    "--channels=4",
    "--channel-map=front-left,front-right,rear-left,rear-right",
]
LISTEN = "run --input audio:default,channels=1-4 --sample-rate 48000"


@pytest.fixture
def card(folder, monkeypatch):
    """The sound server's process id. Children see its card as the default device."""
    if not shutil.which("pulseaudio"):
        pytest.skip("PulseAudio is not installed")
    shell = "env | grep -E '^(PULSE_|ALSA_|SOUNDCARD_)'; echo; cat"
    with subprocess.Popen(
        [SCRIPT, "sh", "-c", shell], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        while line := server.stdout.readline().strip():
            monkeypatch.setenv(*line.split("=", 1))
        yield int(os.environ["SOUNDCARD_PID"])


@pytest.fixture
def playing(card):
    save(pairs=np.column_stack(radio(48_000 * 30, 30)) / 10)
    with subprocess.Popen(["pacat", *RAW, "pairs.cf32"]) as player:
        yield load("pairs").reshape(-1, 2)
        player.kill()


@contextmanager
def recording(name):
    """Everything that the card plays."""
    command = ["pacat", "--record", "--latency-msec=50", *RAW]
    with open(name, "wb") as heard, subprocess.Popen(command, stdout=heard) as recorder:
        try:
            yield
        finally:
            recorder.kill()


def holds(whole, part):
    """Whether the part is in the whole, unbroken and in order."""
    return part.tobytes() in whole.tobytes()


def without_silence(samples):
    return samples[samples != 0]


def test_devices_are_listed(card):
    assert b"default" in puaclms("devices").stdout


def test_four_channels_cancel_a_known_channel(playing):
    result = summary(LISTEN[4:] + " --samples 96000")
    assert result["cancellation_db"] > 40
    assert result["bulk_delay"] == 31


@pytest.mark.exhaustive
def test_a_new_path_and_a_slip_lose_no_sample(card):
    result = live.card_run(6, taps=1024)
    assert (result.lost, result.overflows) == (0, 0)
    assert result.depth_db > 40


@pytest.mark.exhaustive
def test_two_channels_are_the_first_two_and_not_a_mix(playing):
    summary(
        "--reference noise:iq --desired audio:def,channels=1-2 --sample-rate 48000 --bypass "
        "--samples 48000 --error e.cf32"
    )
    assert holds(playing[:, 0], load("e")[-2000:])


@pytest.mark.exhaustive
@pytest.mark.parametrize("reference", ["noise", "noise:iq", "u.wav", "short.wav,loop"])
def test_duplex_finds_the_loops_delay(card, reference):
    soundfile.write("u.wav", noise(48_000 * 5, level=0.1).real, 48_000)
    soundfile.write("short.wav", noise(120_000, level=0.1).real, 48_000)
    line = f"--reference {reference} --desired audio:default,duplex --sample-rate 48000"
    done = puaclms(f"run {line} --samples 200000 --json --error e.wav --estimate y.wav")
    result, cancelled = json.loads(done.stdout), cancelled_blocks()
    assert 1000 < result["bulk_delay"] < 48_000
    # A busy machine can starve the card, which moves the delay. The run has to say so.
    mishaps = len(re.findall("ran out of samples|overflowed|opening it again", done.stderr))
    failures = np.count_nonzero(cancelled[:-1] & ~cancelled[1:])
    assert cancelled.any() and failures <= 2 * mishaps, done.stderr
    if not mishaps:
        assert cancelled[5:].all() and result["cancellation_db"] > 40


def cancelled_blocks():
    """For each tenth of a second, whether the error is 40 dB below the estimate."""
    error, estimate = (soundfile.read(name)[0] for name in ("e.wav", "y.wav"))
    starts = np.arange(0, len(error) - 4800, 4800)
    return np.array(
        [power(error[n : n + 4800]) < 1e-4 * power(estimate[n : n + 4800]) for n in starts]
    )


@pytest.mark.exhaustive
def test_duplex_cancels_again_after_a_stall_and_counts_it(card):
    line = "run --reference noise:mono --desired audio:default,duplex --sample-rate 48000 --json"
    with running(f"{line} --error e.wav --estimate y.wav") as run:
        run.wait_for("found the response")
        time.sleep(1.5)
        run.process.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        run.process.send_signal(signal.SIGCONT)
        for said in "ran out of samples to play", "slipped", "lost about":
            run.wait_for(said)
        time.sleep(1)
        assert run.stop()["dropped"] > 4800
        assert run.log.count("slipped") <= run.log.count("overflow at"), run.log


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("line", "channels"),
    [
        ("noise:mono --desired audio:default,duplex", [0]),
        ("noise:mono --desired audio:default,duplex,play=1", [0]),
        ("noise:mono --desired audio:default,duplex,play=2", [1]),
        ("noise:mono --desired audio:default,duplex,play=3", [2]),
        ("noise:iq --desired audio:default,duplex,play=1-2", [0, 1]),
        ("noise:mono --desired noise:mono --bypass --error audio:default,channels=2", [1]),
        ("noise:iq --desired noise:iq --bypass --error audio:default", [0, 1]),
    ],
)
def test_only_the_chosen_outputs_play(card, monkeypatch, line, channels):
    monkeypatch.setenv("MALLOC_PERTURB_", "85")  # so that a buffer played unfilled is heard

    def heard():
        samples = np.fromfile("heard.f32", np.float32)
        return samples[: samples.size // 4 * 4].reshape(-1, 4)

    with recording("heard.f32"), running(f"run --sample-rate 48000 --reference {line}"):
        until(lambda: heard().any(axis=1).sum() > 5000)
    assert np.flatnonzero(heard().any(axis=0)).tolist() == channels


@pytest.mark.exhaustive
def test_a_stop_counts_what_was_not_played(card):
    line = "run --reference noise:mono --desired noise:mono --bypass --sample-rate 48000 --json"
    with recording("heard.f32"):
        with running(f"{line} --error audio:default,channels=1") as run:
            until(lambda: np.count_nonzero(np.fromfile("heard.f32", np.float32)) > 24_000)
            result = run.stop()
        size = os.path.getsize("heard.f32")
        until(lambda: os.path.getsize("heard.f32") > size + 16 * 24_000)
    played = np.count_nonzero(np.fromfile("heard.f32", np.float32))
    assert 0 < result["samples"] - played <= result["unsent"]


def test_the_sink_plays_every_sample(card):
    save(d=(samples := noise(30_000, level=0.1)))
    with recording("heard.cf32"):
        summary(
            "--reference d.cf32 --desired d.cf32 --bypass --sample-rate 48000 --error "
            "audio:default,channels=3-4"
        )
        until(lambda: holds(without_silence(load("heard")[1::2]), samples), seconds=5)


@pytest.mark.exhaustive
def test_a_stall_is_counted(playing):
    with running(f"{LISTEN} --json") as run:
        run.wait_for("found the response")
        time.sleep(1.5)
        run.process.send_signal(signal.SIGSTOP)
        time.sleep(8)  # longer than the sound server buffers
        run.process.send_signal(signal.SIGCONT)
        time.sleep(4)  # the clock shows a silent loss within two seconds
        assert 48_000 < run.stop()["dropped"] < 8.5 * 48_000


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGKILL, "vanished"), (signal.SIGSTOP, "frozen")]
)
def test_a_device_that_vanishes_or_freezes_is_named(playing, card, number, cause):
    with running(f"{LISTEN} --error e.cf32") as run:
        run.wait_for("found the response")
        os.kill(card, number)
        run.finish(status=1, timeout=8)
        assert cause in run.log
    assert load("e").size


@pytest.mark.exhaustive
def test_a_duplex_stream_that_ends_is_opened_again_while_its_device_is_there(card):
    def players():
        listed = subprocess.check_output(["pactl", "list", "short", "sink-inputs"], text=True)
        return [line.split()[0] for line in listed.splitlines()]

    address = str(Path(os.environ["PULSE_COOKIE"]).with_name("commands"))
    subprocess.check_output(
        ["pactl", "load-module", "module-cli-protocol-unix", f"socket={address}"]
    )
    line = "run --reference noise:mono --desired audio:default,duplex --sample-rate 48000"
    with running(f"{line} --error e.f32") as run, socket.socket(socket.AF_UNIX) as commands:
        run.wait_for("found the response")
        commands.connect(address)
        ended = until(players)[0]
        commands.sendall(f"kill-sink-input {ended}\n".encode())
        until(lambda: set(players()) - {ended}, lambda: run.log)
        run.wait_for("opening it again")
        size = os.path.getsize("e.f32")
        until(lambda: os.path.getsize("e.f32") > size + 4 * 48_000, lambda: run.log)
        os.kill(card, signal.SIGKILL)
        run.finish(status=1, timeout=8)
        assert "vanished" in run.log


@pytest.mark.exhaustive
def test_a_device_that_is_frozen_from_the_start_is_named(card):
    os.kill(card, signal.SIGSTOP)
    assert "frozen" in refusal(LISTEN, status=1)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--input audio:theremin", "puaclms devices"),
        ("--input audio:99", "no such sound device"),
        ("--input audio:default,channels=61-64", "64 channels are needed"),
        ("--input audio:default,channels=1-3", "not 3"),
        ("--input audio:default --sample-rate 2e7", "sample rate of 20,000,000"),
    ],
)
def test_wrong_settings_are_named(card, line, cause):
    assert cause in refusal(f"run {line}")


def test_a_missing_library_is_named(folder):
    Path("sitecustomize.py").write_text(
        "import ctypes.util\nctypes.util.find_library = lambda name: None"
    )
    assert "libportaudio2" in refusal("devices", env=os.environ | {"PYTHONPATH": "."})


def watch_clock(true_rate, seconds, missing_from=np.inf):
    check, lost = ClockCheck(48_000), 0
    for frames in range(0, true_rate * seconds, 512):
        late = np.random.default_rng(frames).exponential(0.01)
        lost += check.lost(5 + frames / true_rate + late + (frames > missing_from) / 2, frames)
    return lost, check.true_rate


@pytest.mark.parametrize("stall_at", range(180, 200))
def test_a_stall_that_the_device_buffers_loses_nothing(stall_at):
    check, block = ClockCheck(48_000), 512 / 48_000
    times = [
        max(n * block, stall_at * block + 3) if n >= stall_at else n * block for n in range(900)
    ]
    assert sum(check.lost(5 + time, n * 512) for n, time in enumerate(times)) == 0


def test_the_clock_shows_silent_losses_and_a_wrong_rate():
    assert watch_clock(48_005, 20) == (0, None)
    assert watch_clock(48_000, 20, 300_000) == (pytest.approx(24_000, rel=0.01), None)
    assert watch_clock(44_100, 5)[1] == pytest.approx(44_100, rel=0.01)


@pytest.mark.exhaustive
def test_a_duplex_card_plays_two_references_at_its_own_rate_and_records_three_signals(card):
    """The card records what it plays, so the third input stays silent."""
    soundfile.write("u.wav", noise(2 * 44_100 * 6, level=0.1).real.reshape(-1, 2), 44_100)
    line = "--reference u.wav,real --desired audio:default,duplex,play=2-1,channels=1-3,real"
    done = puaclms(
        f"run {line} --sample-rate 48000 --samples 200000 --error e.wav --estimate y.wav"
    )
    error, estimate = (soundfile.read(name)[0] for name in ("e.wav", "y.wav"))
    assert error.shape == (200_000, 3) and not (error + estimate)[:, 2].any()
    assert "resampling it from 44,100" in done.stderr
    assert cancelled_blocks().any(), done.stderr


@pytest.mark.exhaustive
def test_one_card_gives_both_roles(playing):
    source = "audio:default,channels=1-4,real,references=2"
    summary(f"--input {source} --sample-rate 48000 --samples 48000 --bypass --error e.f32")
    assert holds(playing[:, 1], np.fromfile("e.f32", np.complex64)[-2000:])


@pytest.mark.exhaustive
def test_the_sink_plays_each_signal_on_its_channel(card):
    save(d=(samples := noise(30_000, level=0.1)))  # as two real signals
    line = "--reference d.cf32,real --desired d.cf32,real --bypass --sample-rate 48000 --error"
    assert "2 signals take 2 channels" in refusal(f"run {line} audio:default,channels=1-3")
    with recording("heard.cf32"):
        summary(f"{line} audio:default,channels=3-4")
        until(lambda: holds(without_silence(load("heard")[1::2]), samples), seconds=5)
