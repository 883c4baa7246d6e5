"""What a run with two references and three desired signals says and saves."""

import json

import numpy as np
import pytest
import soundfile
import zmq
from commands import puaclms, refusal, running, summary, until
from mimo import GAINS, LAGS, NOISE_DB, PATHS, scene

from stream_puaclms import Canceller, Subscriber, learning_curve
from stream_puaclms.demo.rig import free_addresses

pytestmark = pytest.mark.usefixtures("folder")

FILES = "--reference u.npy,iq --desired d.npy,iq --max-delay 1000 --sample-rate 1M"


@pytest.fixture
def signals(folder):
    u, d = scene(40_000)
    np.save("u.npy", u), np.save("d.npy", d)
    return u, d


def test_the_summary_and_the_files_have_every_path(signals):
    result = summary(f"{FILES} --error e.npy --channel c.npz --channel c.wav")
    desired, error = signals[1][-4000:], np.load("e.npy")[-4000:]
    left = np.mean(abs(error) ** 2, axis=0)
    scores = [each["cancellation_db"] for each in result["channels"]]
    assert scores == pytest.approx(10 * np.log10(desired.var(axis=0) / left), abs=0.2)
    together = 10 * np.log10(desired.var(axis=0).sum() / left.sum())
    assert result["cancellation_db"] == pytest.approx(together, abs=0.2)
    lags = [[path["bulk_delay"] for path in each["paths"]] for each in result["channels"]]
    archive, (response, _) = np.load("c.npz"), soundfile.read("c.wav")
    assert lags == archive["bulk_delay"].tolist() == LAGS.tolist()
    assert archive["h"].shape == archive["g"].shape == archive["lags"].shape == (3, 2, 32)
    assert archive["H"].shape == (3, 2, archive["frequency"].size)
    response = (response[:, ::2] + 1j * response[:, 1::2]).reshape(-1, 3, 2)
    for path in PATHS:
        tap = LAGS[path] - archive["delay"][path]
        assert archive["h"][path][tap] == pytest.approx(GAINS[path], abs=0.01)
        assert archive["g"][path][tap] == pytest.approx(0.05 * GAINS[path], abs=0.005)
        assert response[LAGS[path]][path] == pytest.approx(GAINS[path], abs=0.01)


@pytest.mark.exhaustive
def test_a_dead_channel_is_named_and_left_silent(signals):
    np.save("d.npy", signals[1] * np.float32([1, 0, 1]))
    said = puaclms(f"run {FILES} --channel c.wav --channel c.npz --channel c.svg").stderr
    lines = {line[:16].strip(): line[16:] for line in said.splitlines()}
    assert lines["signals"] == "2 references, 3 desired signals"
    assert lines["desired 1"].endswith("strongest at lags unknown, unknown")
    assert lines["desired 2"].endswith("strongest at lags {}, {}".format(*LAGS[2]))
    assert "reference 0 to desired 1 is left silent" in said
    heard = soundfile.read("c.wav")[0].any(axis=0)
    assert heard.tolist() == [True] * 4 + [False] * 4 + [True] * 4


@pytest.mark.exhaustive
def test_telemetry_and_control_reach_every_path(signals, sockets):
    samples, telemetry, control = free_addresses(3)
    line = f"run --reference u.npy,iq,loop --desired pull:{samples},iq,vlen=3 --max-delay 1000"

    def ask(words, **options):
        return json.loads(puaclms(f"control {control} {words}", **options).stdout)

    with (
        Subscriber(telemetry) as subscriber,
        running(f"{line} --telemetry {telemetry} --control {control}"),
    ):
        sockets(zmq.PUSH, bind=samples).send(signals[1].tobytes())
        latest = {}

        def has_all():
            topic, m = subscriber.receive(30)
            if m["sample"] == 40_000 and topic != "event":
                path = (m["desired"], m["reference"]) if topic == "weights" else None
                latest[topic, m.get("channel", path)] = m
            return len(latest) == 1 + 3 + 6

        until(has_all)
        for path in PATHS:
            weights = latest["weights", path]
            assert weights["delay"] == latest["stats", None]["channels"][path[0]]["delays"][path[1]]
            assert weights["h"][LAGS[path] - weights["delay"]] == pytest.approx(
                GAINS[path], abs=0.01
            )
        for desired, level in enumerate(NOISE_DB):
            snapshot = latest["error", desired]
            np.testing.assert_allclose(snapshot["desired"], signals[1][-1024:, desired], atol=1e-5)
            assert 10 * np.log10(np.var(snapshot["error"])) == pytest.approx(level, abs=2)

        first, chosen = ask("get-weights"), ask("get-weights --reference 1 --desired 2")
        tap = LAGS[2, 1] - chosen["delay"]
        assert complex(*chosen["h"][tap]) == pytest.approx(GAINS[2, 1], abs=0.01)
        ask("set-weights", input=json.dumps(chosen | {"h": [[0.5, 0]] * 32}).encode())
        np.testing.assert_allclose(
            ask("get-weights --reference 1 --desired 2")["h"], [[0.5, 0]] * 32, atol=1e-5
        )
        np.testing.assert_allclose(ask("get-weights")["h"], first["h"], atol=1e-5)
        assert "from 0 to 1, not 2" in refusal(f"control {control} get-weights --reference 2")
        assert "go only with" in refusal(f"control {control} freeze --desired 1")


def test_a_learning_curve_follows_every_path():
    u, d = scene(40_000)
    curve = learning_curve(Canceller(max_delay=1000), u, d, every=4000)
    assert curve.error.shape == d.shape
    assert curve.error_db[-1] == pytest.approx(NOISE_DB, abs=2)
    assert curve.desired_db[-1] == pytest.approx(10 * np.log10(d[-4000:].var(axis=0)), abs=0.05)
    for path in PATHS:
        assert curve.h[-1][path][curve.lags == LAGS[path]] == pytest.approx(GAINS[path], abs=0.01)
    powers = curve.plot(reference=1, desired=2).axes[0]
    np.testing.assert_array_equal(powers.lines[1].get_ydata(), curve.error_db[:, 2])
    with pytest.raises(ValueError, match="desired must be a whole number from 0 to 2"):
        curve.plot(desired=3)
