"""`--channel FILE.wav`, and what the summary says of the response."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import puaclms, refusal, save, summary
from signals import H, band_limited, delayed, noise, through

pytestmark = pytest.mark.usefixtures("folder")

SOUNDS = "--reference u.wav --desired d.wav --max-delay 1000"
RADIO = "--reference u.cf32 --desired d.cf32 --max-delay 1000"


def record(u, lag):
    d = delayed(np.convolve(u, H.real)[: u.size], lag) + noise(u.size, 1, 1e-4).real
    for name, samples in ("u.wav", u), ("d.wav", d):
        soundfile.write(name, samples, 22_050, "FLOAT")


@pytest.mark.parametrize("lag", [0, 700])
def test_sample_n_of_the_file_is_the_response_at_lag_n(lag):
    record(noise(20_000, level=0.1).real, lag)
    said = puaclms(f"run {SOUNDS} --channel room.WAV").stderr
    response, rate = soundfile.read("room.WAV")
    assert (rate, soundfile.info("room.WAV").subtype) == (22_050, "FLOAT")
    true = np.pad(H.real, (lag, response.size - lag - H.size))
    np.testing.assert_allclose(response, true, atol=1e-3)
    assert "warning" not in said
    assert "known" not in said


@pytest.mark.exhaustive
def test_a_response_at_negative_lags_is_kept_whole():
    record(noise(20_000, level=0.1).real, -200)
    said = puaclms(f"run {SOUNDS} --channel room.wav").stderr
    first = int(said.partition("the file starts at lag ")[2])
    np.testing.assert_allclose(soundfile.read("room.wav")[0][-200 - first :][:5], H.real, atol=1e-3)


@pytest.mark.exhaustive
def test_i_and_q_are_two_channels_and_the_lost_image_is_named():
    save(u=(u := noise(20_000)), d=through(u, delay=40))
    assert "not the image" in puaclms(f"run {RADIO} --sample-rate 2M --channel c.wav").stderr
    response, rate = soundfile.read("c.wav")
    assert rate == 2_000_000
    np.testing.assert_allclose(response[40:45] @ [1, 1j], H, atol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("rate", "words"), [("", "--sample-rate"), ("--sample-rate 5G", ".npz")])
def test_without_a_rate_that_fits_the_run_does_not_start(rate, words):
    save(u=noise(100), d=noise(100))
    assert words in refusal(f"run {RADIO} {rate} --channel c.wav --error e.cf32")
    assert not Path("e.cf32").exists()


@pytest.mark.exhaustive
def test_a_response_that_is_not_known_is_not_written():
    record(0.1 * np.sin(0.3 * np.arange(20_000)), 10)
    Path("room.wav").write_text("old")
    said = puaclms(f"run {SOUNDS} --delay 0 --channel room.wav --channel c.npz", status=1).stderr
    assert "strongest path  not known: the reference has too few frequencies" in said
    assert "room.wav: not written" in said.splitlines()[-1]
    assert Path("room.wav").read_text() == "old"
    assert Path("c.npz").exists()


@pytest.mark.exhaustive
def test_unrelated_inputs_get_no_figures_of_the_channel():
    save(u=noise(20_000), d=noise(20_000, 1))
    result = summary(RADIO)
    assert result["bulk_delay"] is result["image_rejection_db"] is None
    assert result["gain_imbalance_db"] is result["phase_imbalance_degrees"] is None


@pytest.mark.exhaustive
def test_the_summary_and_the_archive_have_the_known_band():
    save(u=(u := band_limited(20_000)), d=through(u, [1], [0], 40) + noise(u.size, 1, 0.003))
    said = puaclms(f"run {RADIO} --sample-rate 1M --channel c.npz").stderr
    low, unit, _, high, _ = said.partition("known band")[2].split()[:5]
    assert (float(low), float(high)) == pytest.approx((-260, 260), abs=15)
    assert unit == "kHz"
    lags, (h, _) = (np.load("c.npz")[key] for key in ("lags", "impulse_response"))
    width = (float(high) - float(low)) / 1000
    np.testing.assert_allclose(h, width * np.sinc(width * (lags - 40)), atol=0.01)
