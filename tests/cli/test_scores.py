"""Each floor is at most about 1 dB under its score in docs/scores.md."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import fftconvolve

from tools.scores import designs, recordings, several
from tools.scores.measures import cancel

FOLDER = Path(os.environ.get("PUACLMS_RECORDINGS", Path(__file__).parents[3] / "shared" / "data"))
pytestmark = [
    pytest.mark.recordings,
    pytest.mark.exhaustive,
    pytest.mark.usefixtures("compiled"),
    pytest.mark.skipif(
        not FOLDER.is_dir(), reason="set PUACLMS_RECORDINGS to the recordings' folder"
    ),
]


@pytest.mark.parametrize(
    ("name", "settings", "target_db", "early_db"),
    [
        ("testbed", {}, 37.7, 36.1),
        ("testbed", {"taps": 13}, 37.7, 36),
        ("testbed", {"nonlinear": True}, 45.5, 44.4),
        ("testbed", {"method": "lms"}, 34.4, 25),
        ("amplifier", {}, 25.5, 26.3),
        ("amplifier", {"nonlinear": True}, 38.7, 37.4),
        ("duplex80", {}, 18.2, 19.8),
        ("duplex80", {"nonlinear": True}, 38, 35.4),
        ("fibre", {}, 9.7, 9.8),
        ("fibre", {"nonlinear": True}, 33, 33),
        ("kiwi", {}, 13.8, -5.7),  # chaotic, so the low end of its range over the starts
        ("link60", {}, 14.4, 14.1),
        ("pluto", {}, 30.5, 11.7),
    ],
    ids=str,
)
def test_radios_reach_their_targets(name, settings, target_db, early_db):
    score = recordings.radio(FOLDER, name, (0,), **settings)
    assert score.first[0] >= target_db
    assert score.second[0] >= early_db
    assert score.loudness[0] <= 3


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("taps", [13, 32, 48])
def test_the_image_rejection_of_the_testbed_does_not_depend_on_the_options(taps, nonlinear):
    """An offline least-squares fit of the whole recording gives 50.2 dB."""
    run = cancel(*recordings.pair(FOLDER, "testbed"), taps=taps, nonlinear=nonlinear)
    assert run.canceller.channel().image_rejection_db == pytest.approx(50.2, abs=2)


def test_the_call_reaches_its_targets():
    score = recordings.room(FOLDER, "echo", (0,), rumble=True, taps=1024)
    assert score.first[0] >= 21.7
    assert score.second[0] >= 19.5


@pytest.mark.parametrize("name", ["echo", "call-b"])
def test_a_call_that_begins_in_silence_is_as_deep_from_any_start(name):
    assert np.ptp(recordings.room(FOLDER, name, rumble=True, taps=1024).first) < 2


@pytest.mark.parametrize(
    ("name", "single_db", "double_db"),
    [
        ("echo", 24.8, 20),
        ("music", 10.6, 10.2),
        ("speaker", 16.9, 12.9),
        ("call-a", 13.9, 13.8),
        ("call-b", 22.3, 18.9),
        ("call-c", 12.9, 12.1),
        ("call-d", 5, 3.6),  # its microphone is gated
    ],
)
def test_each_room_reaches_its_targets(name, single_db, double_db):
    score = recordings.room(FOLDER, name, (0,))
    assert score.first[0] >= single_db
    assert score.second[0] >= double_db


@pytest.mark.parametrize(
    ("name", "talk", "least_db"), [("speaker", "second", 12.4), ("call-d", "first", 3.9)]
)
def test_no_start_leads_a_room_astray(name, talk, least_db):
    """A talker can pass for a clock offset, and a noise gate for a channel that has vanished."""
    assert getattr(recordings.room(FOLDER, name), talk).min() >= least_db


@pytest.mark.parametrize(
    ("name", "least_db"), [("mirror", 22.3), ("antennas", 24.8), ("mri", 19.5), ("stereo", 27.5)]
)
def test_several_references_reach_their_targets(name, least_db):
    assert several.score(name, *several.pair(FOLDER, name)) >= least_db


def test_the_rooms_reach_their_targets_with_the_suppressor():
    scores = [recordings.room(FOLDER, name, (0,), suppress=True) for name in recordings.ROOMS]
    assert sum(score.first[0] for score in scores) / len(scores) >= 31.2
    assert sum(score.second[0] for score in scores) / len(scores) >= 14.6


@pytest.mark.parametrize(("name", "goal"), [("testbed", "--budget 200mul"), ("echo", "")])
def test_the_design_does_as_it_says(name, goal):
    assert designs.designed(FOLDER, name, goal).faults == []


def test_the_response_after_a_real_sweep_explains_the_recording():
    u, d = (
        recordings.read(FOLDER / f"probes/sweep/{x}.wav") for x in ("loudspeaker", "microphone")
    )
    u, d = u[: d.size], d[: u.size]
    canceller = cancel(u, d, taps=8192, sample_rate=48_000).canceller
    assert not any("slipped" in event["message"] for event in canceller.events())
    channel = canceller.channel()
    echo = fftconvolve(np.pad(u, (channel.delay, 0)), channel.h.real)[: d.size]
    explained_db = 10 * np.log10(np.var(d) / np.var(d - echo))
    assert explained_db >= 27
    assert channel.bulk_delay == pytest.approx(24_531, abs=2)
