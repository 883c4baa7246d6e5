"""A mistake must not look like success, and what is right must not be called a mistake."""

import re

import numpy as np
import pytest
from commands import puaclms, save
from scipy.signal import fftconvolve, resample_poly
from signals import (
    band_limited,
    cancel,
    delayed,
    in_chunks,
    noise,
    radio,
    reverberant,
    tail_db,
    through,
    voice,
)

from stream_puaclms import Canceller, learning_curve


def said(canceller, kind):
    return [event["message"] for event in canceller.events() if event["kind"] == kind]


def tones(count, level):
    return (level * np.exp(0.3j * np.arange(count)) + noise(count)).astype(np.complex64)


@pytest.mark.parametrize("signal", [band_limited(30_000), tones(30_000, 3), tones(30_000, 0.05)])
def test_prediction_is_warned_of_unless_the_delay_is_zero(signal):
    automatic, fixed = Canceller(), Canceller(delay=0)
    for canceller in automatic, fixed:
        learning_curve(canceller, delayed(signal, 5), signal)
    assert automatic.delay < 0
    assert sum("own past, give --delay 0" in each for each in said(automatic, "delay")) == 1
    assert said(fixed, "unrelated") == []


def test_swapped_inputs_are_suspected_and_the_right_order_is_not(caplog):
    u, d = radio(20_000, 100)
    Canceller().process(u, d)
    assert not caplog.text
    Canceller().process(d, u)
    assert re.search(r"at lag -101; the taps start at lag -1\d\d\. .* may be swapped", caplog.text)


@pytest.mark.parametrize(
    ("settings", "lag"),
    [({"delay": 500}, 100), ({"delay": 0}, 9000), ({"plain": True}, 300), ({"delay": 0}, -200)],
)
@pytest.mark.parametrize("u", [noise(60_000), band_limited(60_000)], ids=["white", "oversampled"])
def test_a_wrong_delay_is_named_with_one_that_works(settings, lag, u):
    d = through(u, delay=lag) + noise(u.size, 1, 0.003)
    in_chunks((canceller := Canceller(**settings)).push, u, d, [1000])
    (message,) = said(canceller, "unrelated")
    found = re.search(r"the response is at lag (-?\d+); give --delay (-?\d+)", message)
    assert abs(int(found[1]) - (lag + 1)) <= 1
    error = cancel(Canceller(delay=int(found[2])), u, d)
    assert tail_db(d[:-300], error[:-300]) > 45


def test_for_a_waveform_that_repeats_the_first_lag_is_advised():
    u, canceller = np.resize(noise(3000), 40_000), Canceller(delay=500)
    canceller.push(u, through(u, delay=100))
    assert "the response is at lag 101;" in said(canceller, "unrelated")[0]


@pytest.mark.parametrize("settings", [{"delay": 95}, {"plain": True, "delay": 95, "mu": 1e-6}])
@pytest.mark.parametrize("floor", [0.003, 5])
@pytest.mark.parametrize("period", [500, 40_000])
def test_a_right_delay_is_not_doubted_however_little_is_cancelled(settings, floor, period):
    u = np.resize(noise(period), 40_000)
    canceller = Canceller(**settings)
    learning_curve(canceller, u, through(u, delay=100) + noise(u.size, 1, floor))
    assert said(canceller, "unrelated") == []


@pytest.mark.parametrize("settings", [{}, {"delay": 0}, {"plain": True}])
@pytest.mark.parametrize(("count", "chunk"), [(10_000, 10_000), (140_000, 1000)])
def test_unrelated_inputs_are_logged_once(settings, count, chunk, caplog):
    canceller = Canceller(**settings)
    in_chunks(canceller.process, noise(count), noise(count, 1), [chunk])
    assert caplog.messages == said(canceller, "unrelated")
    assert ["look unrelated" in each for each in caplog.messages] == [True]


def test_a_program_that_reads_the_events_gets_no_log(caplog):
    canceller = Canceller(delay=500)
    canceller.events()
    canceller.process(*radio(30_000, 100))
    assert (len(said(canceller, "unrelated")), caplog.text) == (1, "")


def test_the_command_names_a_wrong_delay_once_even_in_a_short_file(folder):
    u, d = radio(3000, 100)
    save(u=u, d=d)
    log = puaclms("run --reference u.cf32 --desired d.cf32 --delay 500").stderr
    assert log.count("the taps cover lags 500 to 531, but the response is at lag 101") == 1


def test_taps_that_start_before_a_peak_at_lag_zero_are_no_mistake(caplog):
    u, canceller = noise(20_000), Canceller()
    learning_curve(canceller, u, u + 0.2 * np.roll(u, -3) + noise(u.size, 1, 0.001))
    assert canceller.delay < 0
    assert "swapped" not in caplog.text + "".join(said(canceller, "delay"))


@pytest.mark.parametrize(("length", "most"), [(6000, 1), (12, 0)])
def test_taps_that_keep_moving_in_a_room_are_explained_once(length, most):
    """In some rooms they stay where they are, and only the summary's hint names the length."""
    warnings = []
    for seed in range(4):
        u, canceller = resample_poly(voice(80_000, seed), 3, 1), Canceller(sample_rate=48_000)
        d = fftconvolve(u, reverberant(900, length, seed))[: u.size]
        canceller.push(u, d + noise(u.size, 1, 0.003).real)
        events = canceller.events()
        warnings.append(sum("--taps 128ms" in event["message"] for event in events))
        assert sum(event["kind"] == "delay" for event in events) <= 6
    assert max(warnings) == most
