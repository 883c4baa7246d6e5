import numpy as np
import pytest
from signals import G, H, band_limited, cancel, db, delayed, kinds, noise, radio, tail_db, through

from stream_puaclms import Canceller


@pytest.mark.parametrize("delay", [0, 3, 31, 1000, 65_500, -1, -40, -5000, -65_500])
def test_finds_the_delay_and_keeps_every_sample_in_place(delay):
    u, d = radio(300_000, delay)
    canceller = Canceller()
    estimate, error = map(np.concatenate, zip(canceller.push(u, d), canceller.flush(), strict=True))
    np.testing.assert_allclose(estimate + error, d, atol=1e-5)
    assert db(d[200_000:230_000], error[200_000:230_000]) > 48
    assert canceller.channel().bulk_delay == delay + 1
    assert 0 <= delay - canceller.delay <= 32 - H.size


@pytest.mark.parametrize("delay", [9000, -400])
def test_removing_a_large_offset_is_not_mistaken_for_cancelling(delay):
    u = band_limited(60_000)
    d = through(u, delay=delay) + noise(u.size, 1, 0.003)
    assert db(d, cancel(Canceller(), u, d + 30 - 10j)[-5000:-500]) > 42


def test_a_causal_channel_adds_no_latency():
    canceller = Canceller()
    assert canceller.push(*radio(100_000))[1].size == 100_000


@pytest.mark.parametrize("delay", ["auto", -20])
def test_process_keeps_the_length_even_with_a_negative_delay(delay):
    u, d = radio(20_000, -17)
    canceller = Canceller(delay=delay)
    errors = [
        canceller.process(*chunk)[1] for chunk in zip(np.split(u, 4), np.split(d, 4), strict=True)
    ]
    assert [error.size for error in errors] == [5000] * 4
    assert db(d, errors[-1][:-40]) > 48


def test_finds_a_weak_path_before_the_strong_one():
    u = noise(60_000)
    d = through(u, delay=2) + 0.02 * delayed(u, -12) + noise(u.size, 1, 0.001)
    assert db(d, cancel(Canceller(), u, d)[-5000:-100]) > 55


def test_finds_an_echo_under_a_louder_signal_and_through_swapped_i_and_q():
    u = band_limited(150_000)
    echo, wanted = through(u, G, H, 777), band_limited(u.size, 1) * 3
    assert tail_db(echo, cancel(Canceller(), u, echo + wanted) - wanted) > 15


def test_a_repeating_waveform_gets_the_nearest_delay():
    u = np.tile(noise(1000), 100)
    canceller = Canceller()
    d = through(u, delay=200) + noise(u.size, 1, 0.003)
    assert tail_db(d, cancel(canceller, u, d)) > 48
    assert canceller.channel().bulk_delay == 201


@pytest.mark.exhaustive
@pytest.mark.parametrize("slip", [3, 700, -650, -3000])
def test_a_slip_is_followed_with_the_same_weights(slip):
    """Relearning 1024 taps with one subset in 16 would take far longer than is allowed here."""
    u, at = noise(700_000), 600_000
    d = np.concatenate([through(u, delay=900)[:at], through(u, delay=900 + slip)[at:]]) + noise(
        u.size, 1, 0.01
    )
    canceller = Canceller(1024, update_taps=64)
    error = cancel(canceller, u, d)
    assert db(d, error[at + 12_000 : at + 16_000]) > 30
    assert f"slipped by {slip:+d}" in " ".join(event["message"] for event in canceller.events())


@pytest.mark.exhaustive
@pytest.mark.parametrize("ppm", [200, -200])
def test_a_drift_is_followed_out_of_the_first_window(ppm):
    count = 400_000
    u = band_limited(count)
    fine = np.fft.ifft(np.insert(np.fft.fft(through(u)), count // 2, np.zeros(15 * count))) * 16
    time = (np.arange(count) * (1 - ppm * 1e-6) - 30) * 16
    d = np.interp(time, np.arange(fine.size), fine).astype(np.complex64)
    canceller = Canceller()
    error = cancel(canceller, u, d)
    assert min(db(d, part) for part in np.split(error[20_000:-20_000], 90)) > 25
    assert canceller.channel().bulk_delay == pytest.approx(31 + ppm * 0.4, abs=2)


def test_unrelated_inputs_are_named_and_passed_through():
    u, d = band_limited(300_000), band_limited(300_000, 1)
    canceller = Canceller()
    error = cancel(canceller, u, d)
    assert db(d, error[-100_000:]) == pytest.approx(0, abs=0.1)
    assert [kind for kind in kinds(canceller) if kind != "rollback"] == ["unrelated"]
    assert canceller.status()["alignment"] == "unrelated"


def test_freezing_holds_the_delay_too_until_it_ends():
    canceller = Canceller()
    canceller.process(*radio(10_000, 100))
    canceller.configure(frozen=True)
    before = canceller.channel()
    canceller.process(*radio(20_000, 700, seed=1))
    assert canceller.delay == before.delay
    np.testing.assert_array_equal(canceller.h, before.h)
    canceller.configure(frozen=False)
    u, d = radio(20_000, 700, seed=2)
    assert tail_db(d, canceller.process(u, d)[1]) > 45


def test_a_late_start_is_found():
    u, d = radio(500_000, 4000)
    u[:300_000], d[:304_000] = 0, noise(304_000, 2, 0.003)
    assert db(d[-1000:], cancel(Canceller(), u, d)[330_000:340_000]) > 45


@pytest.mark.parametrize("gap", [5, 100_000])
@pytest.mark.parametrize("delay", [300, -300])
def test_a_gap_harms_neither_the_delay_nor_the_weights(gap, delay):
    u, d = radio(140_000, delay)
    canceller = Canceller()
    before = canceller.push(u[:20_000], d[:20_000])[1]
    canceller.events()
    before = np.concatenate([before, canceller.skip(gap)[1]])
    after = cancel(canceller, u[20_000 + gap :], d[20_000 + gap :])
    assert before.size + after.size + gap == u.size
    assert db(d, after[max(delay, 0) + 32 :][:600]) > 45
    assert kinds(canceller) == []
    assert canceller.status()["non_finite"] == 0


def test_an_echo_that_begins_long_after_the_verdict_of_unrelated_is_found_at_once():
    u, at = noise(1_100_000), 1_000_000
    echo, floor = delayed(u, 9000) * (np.arange(u.size) >= at), noise(u.size, 1)
    left = cancel(Canceller(), u, echo + floor) - floor
    assert db(echo[-80_000:], left[-80_000:]) > 15
