"""Situations that users meet, at several levels, lags and seeds."""

import numpy as np
import pytest
from signals import band_limited, cancel, db, delayed, in_chunks, kinds, noise, radio, tail_db

from stream_puaclms import Canceller
from tools.scores import simulations
from tools.scores.measures import loudness

pytestmark = pytest.mark.exhaustive

METHODS = pytest.mark.parametrize("method", ["auto", "lms"])


@pytest.mark.parametrize(
    ("lag", "chunk"), [(-300, 1024), (-30, 4096), (-2000, 512), (-5, 100), (300, 1024)]
)
def test_the_status_describes_what_was_put_out(lag, chunk):
    (u, d), canceller = radio(49_152, lag), Canceller()
    error = in_chunks(canceller.process, u, d, [chunk])[1]
    status, events = canceller.status(), canceller.events()
    assert status["cancellation_db"] == pytest.approx(db(d[-8192:], error[-8192:]), abs=0.3)
    assert (status["alignment"] == "locked") == (status["cancellation_db"] > 1)
    late = [event["message"] for event in events if event["kind"] == "late"]
    assert len(late) == (lag < 0)
    assert all("push and flush" in message for message in late)


@pytest.mark.parametrize(("period", "lag"), [(10_000, 6666), (3000, 2900), (30_000, 20_000)])
def test_a_repeating_reference_is_cancelled_at_the_lag_that_needs_no_waiting(period, lag):
    u = np.resize(noise(period), 100_000)
    d, canceller = np.roll(u[:period], lag)[np.arange(u.size) % period], Canceller()
    d = d + noise(u.size, 1, 1e-3)
    assert db(d, in_chunks(canceller.process, u, d, [1024])[1][50_000:]) > 59
    assert canceller.channel().bulk_delay == lag


@METHODS
@pytest.mark.parametrize("mean", [0.3, 1, 30, 2 - 5j])
def test_a_mean_in_the_reference_costs_no_depth(mean, method):
    u = noise(100_000) if np.iscomplex(mean) else noise(100_000).real * 2**0.5
    d = np.convolve(u + mean, [0.1, 0.8, 0.3, -0.1])[: u.size] + u[::-1] * 8.7e-4
    canceller = Canceller(method=method)
    assert tail_db(d, canceller.process(u + mean, d)[1]) > 58
    assert abs(canceller.channel().dc) < 2e-3 * max(1, abs(mean))


@METHODS
@pytest.mark.parametrize(("level", "lag"), [(1500, 40), (30, 5), (1e8, 3000)])
def test_a_click_at_the_start_does_not_hide_the_echo(level, lag, method):
    u = noise(60_000)
    d = delayed(u, lag) + noise(u.size, 1, 0.01)
    u[:3] = d[:3] = noise(3, 2, level)
    assert tail_db(d, Canceller(method=method).process(u, d)[1]) > 38


@pytest.mark.parametrize("before", [50_000, 3_000_000])
@pytest.mark.parametrize("remains", [0, 0.1])
def test_a_moved_echo_is_found_as_soon_after_a_long_lock_as_after_a_short_one(before, remains):
    u, canceller = noise(before + 120_000), Canceller()
    new = np.clip((np.arange(u.size) - before) / 50_000, 0, 1)
    d = (1 - new * (1 - remains)) * delayed(u, 300) + new * delayed(u, 900) + 0.01 * u[::-1]
    error = canceller.process(u, d)[1]
    assert db(d, error[-20_000:]) > -10 * np.log10(1e-4 + remains**2) - 1
    assert canceller.channel().bulk_delay == 900


def test_an_echo_that_ends_is_no_longer_locked():
    (u, d), canceller = radio(40_000, 100), Canceller()
    canceller.process(u[:20_000], d[:20_000])
    assert canceller.status()["alignment"] == "locked"
    canceller.process(u[20_000:], noise(20_000, 9))
    assert canceller.status()["alignment"] == "searching"


@pytest.mark.parametrize(("period", "seed"), [(1920, 0), (700, 2), (5000, 3)])
def test_short_loud_bursts_are_cancelled_from_under_a_wanted_signal(period, seed):
    n = np.arange(200_000)
    bursts = noise(n.size, seed, 10) * (n % period < 20)
    wanted = 0.1 * np.exp(0.1j * np.pi * n) * (n % 9000 < 4500) + noise(n.size, seed + 1, 0.01)
    u, d = bursts + noise(n.size, seed + 2, 0.01), (0.5 + 0.8j) * delayed(bursts, 2) + wanted
    assert db(wanted, (Canceller().process(u, d)[1] - wanted)[-40_000:]) > 14


@METHODS
@pytest.mark.parametrize("gain", [0, 1e-3, 0.03, 0.3, -1])
def test_the_output_is_not_louder_than_the_input_when_the_gain_falls(gain, method):
    u, d = radio(40_000, 300)
    d[30_003:] *= gain
    error = Canceller(method=method).process(u, d)[1]
    assert loudness(d[30_131:], error[30_131:]) < 1


@pytest.mark.parametrize("real", [False, True])
def test_the_guard_does_not_mistake_a_narrow_wanted_signal_for_a_loud_error(real):
    shape = np.hanning(17) / np.linalg.norm(np.hanning(17))
    u, wanted = (np.convolve(noise(150_000, seed), shape, "same") for seed in (0, 1))
    u, wanted = (u.real, wanted.real) if real else (u, wanted)
    echo, wanted[:30_000] = delayed(u, 3) + noise(u.size, 2, 0.003).real, 0
    guarded, bare = (
        Canceller(guard=guard).process(u, echo + wanted)[1] - wanted for guard in (True, False)
    )
    assert db(guarded[50_000:], bare[50_000:]) < 1


def test_the_weights_outlast_a_mute():
    u, d = radio(60_000, 300)
    d[30_000:45_000] = 0
    canceller = Canceller(method="lms")
    assert db(d, canceller.process(u, d)[1][45_100:45_600]) > 40
    assert "rollback" not in kinds(canceller)


def test_real_samples_cancel_alike_in_either_type():
    u = band_limited(60_000).real
    d = np.convolve(u, noise(100).real)[: u.size] + noise(u.size, 1, 0.01).real
    scores = [
        tail_db(d, cancel(Canceller(128, dtype=dtype, method="lms"), u, d))
        for dtype in (np.float32, np.complex64)
    ]
    assert scores[0] == pytest.approx(scores[1], abs=0.3)


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_random_radios_reach_the_floor_and_claim_no_more(seed):
    outcome = simulations.run("radio", seed)
    # The seam of a looped reference fills the whole band, which is more than the resampler passes.
    alone_db = 3.5 if {"cyclic", "clock offset"} <= set(outcome.labels) else 3
    assert outcome.shortfall_db < (6 if "double talk" in outcome.labels else alone_db), outcome
    assert outcome.overclaim_db < 0.3, outcome
