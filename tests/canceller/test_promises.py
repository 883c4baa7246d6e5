"""What an argument meant in the first release, it still means."""

import pickle

import numpy as np
import pytest
from signals import band_limited, cancel, db, delayed, in_chunks, noise, radio, resampled

from stream_puaclms import Canceller


@pytest.mark.parametrize(("carrier", "count"), [(4e-6, 100_000), (-3e-5, 60_123)])
def test_copied_weights_describe_the_channel_as_it_is_now(carrier, count):
    u, d = radio(count + 300, 100)
    d = d * np.exp(2j * np.pi * carrier * np.arange(u.size))
    first, second = Canceller(delay=95), Canceller(delay=95, frozen=True)
    first.process(u[:count], d[:count])
    found = first.channel()
    assert found.carrier_offset == pytest.approx(carrier, rel=0.05)
    np.testing.assert_allclose([first.h, first.g], [found.h, found.g])
    second.set_weights(found.h, found.g, found.dc)
    assert db(d[-50:], second.process(u[count - 200 :], d[count - 200 :])[1][200:250]) > 35
    first.set_weights(found.h, found.g, found.dc)
    assert db(d[count:], first.process(u[count:], d[count:])[1][:50]) > 40


@pytest.mark.parametrize("settings", [{}, {"method": "lms"}, {"taps": 300}], ids=str)
def test_a_tiny_step_learns_next_to_nothing(settings):
    (u, d), canceller = radio(40_000, 100), Canceller(delay=95, mu=1e-6, **settings)
    d[10_000:] += 3
    assert db(d[-3000:], canceller.process(u, d)[1][-3000:]) < 0.3


def test_a_tiny_step_does_not_follow_a_change_of_gain():
    (u, d), canceller = radio(30_000, 100), Canceller(delay=95)
    canceller.process(u[:10_000], d[:10_000])
    canceller.mu = 1e-6
    assert db(d[-3000:], canceller.process(u[10_000:], -d[10_000:])[1][-3000:]) < 0.3


def test_a_small_step_converges_at_the_recursions_pace_and_then_fully():
    u, d = radio(80_000, 100)
    error, alone = (
        Canceller(delay=95, mu=0.01, method=method).process(u, d)[1] for method in ("auto", "lms")
    )
    assert db(error[:20_000], alone[:20_000]) == pytest.approx(0, abs=0.1)
    assert db(d, error[-5000:]) > 49


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("ppm", "delay", "lag", "least_db"),
    [(20, 0, 4, 35), (-20, 0, 12, 35), (100, 0, 45, 47), (-100, 30, 45, 25)],
)
def test_a_fixed_delay_never_waits_for_a_clock_that_was_not_given(ppm, delay, lag, least_db):
    u, canceller = band_limited(200_256), Canceller(64, delay=delay)
    d = resampled(delayed(u, lag), ppm)[:200_000] + noise(200_000, 1, 3e-3)
    chunks = zip(u[:200_000].reshape(-1, 1000), d.reshape(-1, 1000), strict=True)
    errors = [canceller.push(*chunk)[1] for chunk in chunks]
    assert {error.size for error in errors} == {1000}
    assert db(d, np.concatenate(errors[-20:])) > least_db


def test_a_short_delay_under_a_clock_offset_is_explained():
    canceller = Canceller(delay=3, clock_offset=20)
    in_chunks(canceller.process, *radio(3000, 5), [1000])
    (message,) = [event["message"] for event in canceller.events() if event["kind"] == "late"]
    assert "reads the reference 18 samples ahead, and the delay is 3, so 15 at the end" in message


def test_real_signals_refuse_a_carrier_offset():
    with pytest.raises(ValueError, match="real signals have no carrier"):
        Canceller(carrier_offset=0.01, dtype="float32")
    with pytest.raises(ValueError, match="real signals have no carrier"):
        Canceller(carrier_offset=0.01).process(np.ones(9), np.ones(9))


@pytest.mark.parametrize("method", ["lms", "least-squares"])
@pytest.mark.parametrize("at", [300, 4097, 9000])
def test_a_memory_resumes_exactly(method, at):
    (u, d), whole = radio(20_000, 50), Canceller(method=method, memory=5000)
    whole.push(u[:at], d[:at])
    twin = pickle.loads(pickle.dumps(whole))
    np.testing.assert_array_equal(twin.push(u[at:], d[at:]), whole.push(u[at:], d[at:]))


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("jump", [1e6, 1e8, 1e16])
def test_the_distortion_model_outlasts_a_jump_of_level(jump, frozen):
    u, d = radio(12_000)
    d -= 0.05 * delayed(u * abs(u) ** 3, 1)
    canceller, gain = Canceller(8, delay=0, nonlinear=True), 1e-8 * jump
    canceller.process(1e-8 * u, 1e6 * d)
    canceller.frozen = frozen
    for start in range(0, 600, 50):
        error = cancel(canceller, gain * u[start:][:50], gain * d[start:][:50])
        assert np.isfinite(error).all()
        canceller = pickle.loads(pickle.dumps(canceller))


@pytest.mark.parametrize("ppm", [40, -40, 1000])
def test_a_budget_of_time_goes_with_a_clock_offset(ppm):
    Canceller(clock_offset=ppm, budget="50us")
    (u, d), canceller = radio(3000, 100), Canceller(clock_offset=ppm)
    canceller.process(u, d)
    canceller.budget = "50us"
    assert np.isfinite(canceller.process(u, d)).all()


def test_the_compiled_loop_writes_no_more_than_its_outputs_hold():
    pipeline = Canceller(delay=0, dtype="complex64")._pipeline
    outputs = np.full((2, 200), 7, np.complex64)
    u, d = radio(200)
    assert pipeline.run(u, d[:150], outputs[0, :100], outputs[1, :120])[:2] == (150, 100)
    assert (outputs[:, 100:] == 7).all()
