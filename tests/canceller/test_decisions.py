"""Scenes that tempt a search into a wrong delay or offset, against their known noise floors."""

import numpy as np
import pytest
from scipy import signal
from signals import cancel, db, delayed, noise, resampled, reverberant, voice

from stream_puaclms import Canceller
from stream_puaclms.canceller.slow.estimators import drift
from stream_puaclms.canceller.slow.estimators.correlation import evidence
from stream_puaclms.canceller.slow.work import finished
from tools.scores import simulations

RATE = 16_000
slow = pytest.mark.exhaustive


def first_is_quick(*cases):
    return [cases[0], *(pytest.param(*case, marks=slow) for case in cases[1:])]


def offsets(canceller):
    status = canceller.status()
    return status["carrier_offset"], status["clock_offset_ppm"]


def worst_excess_db(error, floor, stretch):
    """The error over the noise, in the worst stretch."""
    parts = (x.reshape(-1, stretch) for x in (error, floor))
    return max(map(db, *parts))


def radar(count, period, width, lag):
    """A sawtooth chirp, and its echo by three paths."""
    time = np.arange(-lag - 9, count) % period
    u = np.exp(1j * np.pi * width * (time**2 / period - time))
    echo = (0.6 - 0.7j) * u[9:][:count] + 0.25j * u[6:][:count] - 0.12 * u[:count]
    return u[-count:], echo


@pytest.mark.parametrize(
    ("period", "width", "lag"),
    first_is_quick((12_000, 0.7, 25), (31_000, -0.5, 310), (5000, 0.85, 7), (16_384, 0.3, 90)),
)
def test_a_radar_cancels_its_own_chirp(period, width, lag):
    u, echo = radar(240_000, period, width, lag)
    floor, canceller = noise(u.size, lag, 0.004), Canceller(sample_rate=2e6)
    error = cancel(canceller, u, echo + floor)
    assert worst_excess_db(error[80_000:], floor[80_000:], 10_000) < 5
    assert offsets(canceller) == (0, 0)


@pytest.mark.parametrize(
    ("period", "width", "carrier"),
    first_is_quick((12_000, 0.7, 1.3e-3), (9000, -0.5, -2.1e-4), (25_000, 0.8, 0.011)),
)
def test_a_carrier_offset_under_a_repeated_chirp_is_found(period, width, carrier):
    u, echo = radar(400_000, period, width, 55)
    echo = echo * np.exp(2j * np.pi * carrier * np.arange(u.size))
    floor, canceller = noise(u.size, 3, 0.004), Canceller(sample_rate=2e6)
    error = cancel(canceller, u, echo + floor)
    assert offsets(canceller) == (pytest.approx(carrier, rel=0.01), 0)
    assert worst_excess_db(error[200_000:], floor[200_000:], 10_000) < 5


@pytest.mark.parametrize(
    ("hertz", "lag"),
    first_is_quick(((1100, 2600), 33), ((-5000, 3100), 4), ((19_000, 20_000), 150)),
)
def test_two_tones_through_an_amplifier_leave_only_its_distortion(hertz, lag):
    """The truth is the best gain for each tone. All else is intermodulation."""
    tones = np.exp(2j * np.pi * np.outer(np.arange(240_000), hertz) / 96e3)
    u = 0.45 * tones.sum(axis=1)
    late = delayed(u, lag)
    d = late * (1 - (0.09 - 0.06j) * abs(late) ** 2) * np.exp(-2j) + noise(u.size, lag, 1e-3)
    best = d - tones @ np.linalg.lstsq(tones, d, rcond=None)[0]
    error = cancel(canceller := Canceller(sample_rate=96e3), u, d)
    assert worst_excess_db(error[40_000:], best[40_000:], 10_000) < 2
    assert offsets(canceller) == (0, 0)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(s, marks=slow) for s in range(4, 32))])
def test_on_one_clock_no_probe_signal_ends_with_an_offset(seed):
    outcome = simulations.run("probe", seed)
    assert (outcome.carrier_offset, outcome.clock_offset_ppm) == (0, 0), outcome


@pytest.mark.parametrize(("ppm", "lag"), first_is_quick((-85, 900), (-190, 2500), (-30, 400)))
def test_a_slow_sound_card_is_followed(ppm, lag):
    u = signal.lfilter(signal.firwin(81, 0.75), [1, -0.8], noise(280_000, 4).real)
    echo = resampled(signal.fftconvolve(u, reverberant(lag, 260, 5))[: u.size], ppm)[:272_000]
    floor = noise(echo.size, 6, 0.006).real * echo.std()
    canceller = Canceller(512, sample_rate=RATE)
    error = cancel(canceller, u[: echo.size], echo + floor)
    assert offsets(canceller) == (0, pytest.approx(ppm, abs=1))
    assert worst_excess_db(error[-96_000:], floor[-96_000:], RATE) < 5


@pytest.mark.parametrize(("frame", "seed"), first_is_quick((128, 11), (320, 12), (64, 13)))
def test_dropped_frames_are_followed_within_half_a_second(frame, seed):
    """From 6 s on, the microphone gains or loses a frame every 2 s. The noise is 40 dB down."""
    time, u = np.arange(20 * RATE), voice(20 * RATE, seed)
    echo = signal.fftconvolve(u, reverberant(1100, 700, seed))[: u.size]
    slipped = (time >= 6 * RATE) & (time // (2 * RATE) % 2 == 1)
    d = np.where(slipped, delayed(echo, frame), echo) + noise(u.size, 1, 0.014).real * echo.std()
    error = cancel(canceller := Canceller(1024, sample_rate=RATE), u, d)
    after_each = (x.reshape(-1, 2 * RATE)[3:, RATE // 2 :] for x in (d, error))
    scores = list(map(db, *after_each))
    assert np.quantile(scores, 0.25) > 25, scores
    assert canceller.status()["clock_offset_ppm"] == 0


def closed_loop(process, talker, response, gain, block=128):
    """Each block of the output is amplified, clipped and played during the next."""
    heard, outputs = np.pad(talker, (0, response.size)), [np.zeros(block)]
    for start in range(0, talker.size, block):
        played = np.clip(gain * outputs[-1], -1, 1)
        echo = np.convolve(played, response)
        heard[start : start + echo.size] += echo
        outputs.append(process(played, heard[start : start + block]))
    return np.concatenate(outputs[1:])


@pytest.mark.parametrize(("excess_db", "seed"), first_is_quick((8, 21), (11, 22), (5, 23)))
def test_a_closed_loop_stays_stable_above_the_gain_that_howls(excess_db, seed):
    talker = 0.02 * voice(12 * RATE, seed) + noise(12 * RATE, 1, 5e-5).real
    response = reverberant(230, 700, seed)
    loop = talker, response / abs(np.fft.rfft(response, 2**14)).max(), 10 ** (excess_db / 20)
    canceller, half = Canceller(1024, sample_rate=RATE, min_delay=0), np.s_[6 * RATE :]
    output = closed_loop(lambda u, d: canceller.process(u, d)[1], *loop)
    assert db(closed_loop(lambda u, d: d, *loop)[half], talker[half]) > 15
    assert db(output[half], talker[half]) == pytest.approx(0, abs=3)
    assert canceller.delay >= 0


def test_no_drift_is_measured_across_a_gap(monkeypatch):
    """The delay jumps there by the drift of the time that was lost."""
    u = signal.lfilter(signal.firwin(81, 0.75), 1, noise(200_000, 4))
    turning = np.exp(0.01j * np.arange(u.size))
    d = resampled(delayed(u, 120), 40) * turning + noise(u.size, 5, 0.003)
    canceller, drifts, measure = Canceller(), [], drift.measure

    def noting(*signals):
        drifts.append(found := (yield from measure(*signals)))
        return found

    canceller.push(u[:100_000], d[:100_000])
    canceller.skip(10_000)
    monkeypatch.setattr(drift, "measure", noting)
    canceller.push(u[110_000:], d[110_000:])
    assert drifts and max(abs(each.clock.value) for each in drifts) < 2e-6
    assert offsets(canceller)[1] == pytest.approx(40, abs=0.1)


def test_what_leaks_into_an_empty_band_does_not_hide_a_drift():
    u = voice(16_384, 0)
    d = resampled(signal.fftconvolve(u, reverberant(0, 400, 0))[: u.size], -125)
    u, d = (signal.resample_poly(x, 3, 1)[-32_768:] for x in (u, d))  # it leaves faint images
    assert finished(drift.measure(d, u)).clock.value == pytest.approx(-125e-6, abs=10e-6)


@pytest.mark.parametrize("gain", [1 + 1j, 1j, 0.3 - 1j])
def test_the_same_sound_in_both_channels_matches_by_chance_no_more_than_mono(gain):
    u, d = (signal.resample_poly(voice(8000, seed), 3, 1) for seed in (0, 1))
    mono, both = (finished(evidence(x * u, x * d, -4000, 4000)) for x in (1.0, gain))
    assert both.max() < 1
    np.testing.assert_allclose(both, mono, atol=1e-3)


def test_the_same_sound_in_both_channels_is_cancelled_as_well_as_mono():
    u = signal.resample_poly(voice(50_000, 0), 3, 1)
    d = signal.fftconvolve(u, reverberant(300, 6000, 0))[: u.size] + noise(u.size, 1, 0.003).real
    mono, both = (
        cancel(Canceller(8192, sample_rate=48_000), gain * u, gain * d)[-40_000:] / gain
        for gain in (1, 1 + 1j)
    )
    assert db(both, mono) < 2
