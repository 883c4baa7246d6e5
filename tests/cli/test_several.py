"""Several references and desired signals, through `run` and `design`."""

import shlex

import numpy as np
import pytest
import scipy.signal
import soundfile
from commands import puaclms, refusal, summary
from signals import db, noise, through

pytestmark = pytest.mark.usefixtures("folder")

U = noise(2 * 30_000).reshape(-1, 2)
D = np.column_stack(
    [through(U[:, 0], delay=3 + n) + 1j**n * through(U[:, 1], delay=9 - n) for n in range(3)]
)
FLOOR = noise(D.size, 1, 0.01).reshape(D.shape)


def test_each_desired_signal_is_cancelled_from_all_the_references():
    np.save("u.npy", U)
    np.save("d.npy", D + FLOOR)
    result = summary("--reference u.npy,iq --desired d.npy,iq --error e.npy --estimate y.cf32")
    error, estimate = np.load("e.npy"), np.fromfile("y.cf32", np.complex64).reshape(-1, 3)
    np.testing.assert_allclose(estimate + error, D + FLOOR, atol=1e-5)
    assert all(db(D[15_000:, n], (error - FLOOR)[15_000:, n]) > 45 for n in range(3))
    assert (result["samples"], result["references"], len(result["channels"])) == (30_000, 2, 3)

    for n, signal in enumerate([*U.T, *(D + FLOOR).T]):
        signal.astype(np.complex64).tofile(f"{n}.cf32")
    roles = "--reference 0.cf32 --reference 1.cf32 --desired 2.cf32 --desired 3.cf32"
    puaclms(f"run {roles} --desired 4.cf32 --error apart.npy --channel c.npz")
    np.testing.assert_array_equal(np.load("apart.npy"), error)


@pytest.mark.exhaustive
def test_pairs_come_and_go_through_pipes_and_a_run_resumes():
    rows = np.column_stack([U, D]).astype(np.complex64)
    line = "run --input -,vlen=5,iq,references=2,format=cf32 --error - --delay 0"
    whole = puaclms(line, input=rows.tobytes()).stdout
    parts = [puaclms(f"{line} --state s", input=x.tobytes()).stdout for x in np.split(rows, 2)]
    assert b"".join(parts) == whole
    assert db(D[15_000:], np.frombuffer(whole, np.complex64).reshape(-1, 3)[15_000:]) > 45


def save_a_call():
    """Loudspeakers at 48 kHz, and one microphone at 16."""
    played = scipy.signal.lfilter(scipy.signal.firwin(63, 0.75), 1, U.real / 10, axis=0)
    heard = through(played[:, 0], delay=40).real + through(played[:, 1], delay=50).real
    soundfile.write("u.wav", scipy.signal.resample(played, 3 * len(played)), 48_000, "FLOAT")
    soundfile.write("d.wav", heard, 16_000, "FLOAT")
    return heard


def test_a_faster_reference_is_resampled_and_taps_can_be_a_time():
    heard = save_a_call()
    done = puaclms("run --reference u.wav,real --desired d.wav --taps 4ms --error e.wav")
    error, rate = soundfile.read("e.wav")
    assert (error.shape, rate) == (heard.shape, 16_000)
    assert db(heard[15_000:-500], error[15_000:-500]) > 40
    assert done.stderr.count("resampling it from 48,000") == 1
    assert "64, updating" in done.stderr and "differ" not in done.stderr


def test_a_time_for_taps_needs_a_rate():
    np.save("u.npy", U[:, 0])
    for command in "run", "design":
        line = f"{command} --reference u.npy --desired u.npy --taps 1ms"
        assert "give --sample-rate" in refusal(line)


@pytest.mark.exhaustive
def test_a_design_for_several_prints_a_command_that_does_as_it_says():
    save_a_call()
    sources = "--reference u.wav,channels=1 --reference u.wav,channels=2 --desired d.wav"
    said = puaclms(f"design {sources} --taps 2ms --within 30000").stdout.decode()
    command = said.splitlines()[-1]
    assert command.startswith(f"puaclms run {sources} --taps 32")
    assert "it is for one reference" in said
    predicted = float(said.partition("\npredicted")[2].split()[0])
    assert predicted > 30
    result = summary("", *shlex.split(command)[2:])
    assert result["cancellation_db"] == pytest.approx(predicted, abs=0.5)


def test_the_theory_alone_is_for_one_reference():
    np.save("u.npy", U)
    assert "give --desired too" in refusal("design --reference u.npy,iq")
