"""Two radios or two sound cards, each with its own clock. The truth is the noise floor."""

import pickle

import numpy as np
import pytest
from scipy import signal
from signals import band_limited, cancel, db, delayed, in_chunks, noise, radio, resampled, tail_db

from stream_puaclms import Canceller

pytestmark = pytest.mark.exhaustive

FLOOR_DB = 40


def two_radios(carrier, ppm, count=120_000, lag=700, phase=0, u=None):
    """The transmitter's image is 28 dB down and the receiver's 30.5; both have a DC offset."""
    u = band_limited(count + 256) if u is None else u
    air = signal.lfilter([0.9, 0.3j, -0.1], 1, delayed(u + 0.04j * u.conj() + 0.03, lag))
    air = (resampled(air, ppm) if ppm else air)[:count]
    heard = air * np.exp(2j * np.pi * np.cumsum(np.broadcast_to(carrier, count)) + 1j * phase)
    d = heard + 0.03 * heard.conj() + 0.1 + noise(count, 1, heard.std() / 10 ** (FLOOR_DB / 20))
    return u[:count], d.astype(np.complex64)


def offset_events(canceller):
    return [event["message"] for event in canceller.events() if event["kind"] == "offset"]


@pytest.mark.parametrize(
    ("carrier", "ppm", "settings"),
    [
        (0.05, 200, {}),
        (-0.05, -200, {}),
        (0.001, -40, {"nonlinear": True}),
        (1e-4, 0, {}),
        (0, 60, {}),
        (0.013, 40, {"method": "lms"}),
        (0.013, 40, {"delay": 690}),
    ],
    ids=str,
)
def test_both_offsets_are_found_and_followed(carrier, ppm, settings):
    (u, d), canceller = two_radios(carrier, ppm), Canceller(sample_rate=1e6, **settings)
    estimate, error = canceller.process(u, d)
    np.testing.assert_allclose(estimate + error, d, atol=1e-5)
    assert tail_db(d, error) > FLOOR_DB - 2
    status = canceller.status()
    assert status["carrier_offset"] == pytest.approx(carrier, rel=0.01)
    assert status["carrier_offset_hz"] == pytest.approx(carrier * 1e6, rel=0.01)
    assert status["clock_offset_ppm"] == pytest.approx(ppm, rel=0.01)
    assert len(offset_events(canceller)) == bool(carrier) + bool(ppm)
    if carrier:
        assert status["receiver_image_rejection_db"] == pytest.approx(30.5, abs=0.5)
        assert canceller.channel().image_rejection_db == pytest.approx(28, abs=0.5)
        assert canceller.channel().receiver_dc == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize(
    ("carrier", "phase"),
    [
        (np.linspace(0.013, 0.0131, 120_000), 0),
        (0.013, np.cumsum(noise(120_000, 7, 1e-3).real)),
    ],
    ids=["drift", "phase noise"],
)
def test_an_unsteady_carrier_is_followed(carrier, phase):
    u, d = two_radios(carrier, 0, phase=phase)
    assert tail_db(d, Canceller().process(u, d)[1]) > FLOOR_DB - 2


@pytest.mark.parametrize("ppm", [100, -200])
def test_two_sound_cards(ppm):
    u = signal.lfilter(signal.firwin(63, 0.8), [1, -0.9], noise(160_256).real)
    room = np.r_[np.zeros(1600), noise(300, 1).real * np.exp(-np.arange(300) / 50)]
    echo = resampled(signal.fftconvolve(u, room)[: u.size], ppm)[:160_000]
    d = echo / echo.std() + noise(echo.size, 2, 0.0045).real
    canceller = Canceller(512, sample_rate=16_000)
    assert tail_db(d, canceller.process(u[: d.size], d)[1]) > 40
    assert canceller.status()["clock_offset_ppm"] == pytest.approx(ppm, rel=0.01)


def test_the_walking_delay_leaves_no_seam():
    u, d = two_radios(0.01, 200)
    canceller = Canceller(carrier_offset=0.01, clock_offset=200)
    error = canceller.process(u, d)[1]
    assert canceller.channel().bulk_delay == 700 + 24
    assert abs(error[20_000:]).max() < 4 * d.std() / 10 ** (FLOOR_DB / 20)
    assert offset_events(canceller) == []


def test_a_wanted_signal_passes_and_the_estimates_hold_through_it_and_through_silence():
    u = band_limited(200_256)
    u[60_000:90_000] = 0
    (u, echo), wanted = two_radios(0.02, 50, 200_000, u=u), band_limited(200_000, 5)
    wanted[:120_000] = 0
    canceller = Canceller()
    left = canceller.process(u, echo + wanted)[1] - wanted
    assert db(echo[:50_000], left[92_000:96_000]) > FLOOR_DB - 4
    assert db(echo[:50_000], left[120_000:]) > 25
    assert len(offset_events(canceller)) == 2


@pytest.mark.parametrize("after", [-0.03, 0.0101, 0])
def test_a_retune_is_acquired(after):
    u, d = two_radios(np.repeat([0.01, after], 60_000), 0)
    canceller = Canceller()
    assert db(d, canceller.process(u, d)[1][80_000:]) > FLOOR_DB - 3
    assert canceller.status()["carrier_offset"] == pytest.approx(after, rel=0.002)


def test_the_offsets_carry_across_a_gap():
    (u, d), canceller = two_radios(0.013, 150), Canceller()
    canceller.push(u[:60_001], d[:60_001])
    canceller.events()
    canceller.skip(40_000)
    assert db(d, canceller.push(u[100_001:], d[100_001:])[1][1500:4000]) > FLOOR_DB - 6
    assert canceller.events() == []


def fading(seed):
    random, u = np.random.default_rng(seed), noise(150_000, seed)
    rays = np.cos(random.uniform(0, 7, (3, 8, 1))) * 10.0 ** -(4 + seed % 2) * np.arange(u.size)
    gains = np.exp(2j * np.pi * (rays + random.random((3, 8, 1)))).sum(axis=1)
    d = sum(gain * delayed(u, 50 + tap) / 2**tap for tap, gain in enumerate(gains))
    return u, d + noise(u.size, 99, 0.02)


@pytest.mark.parametrize(
    "scene",
    [
        lambda: radio(300_000, 100),
        lambda: radio(300_000, 100, floor=3),
        lambda: (band_limited(150_000), band_limited(150_000, 1)),
        lambda: [noise(150_000, k) + 3 * np.exp(0.1j * k * np.arange(150_000)) for k in (1, 2)],
        *(lambda seed=seed: fading(seed) for seed in range(4)),
    ],
)
def test_no_offset_is_invented(scene):
    canceller = Canceller()
    cancel(canceller, *scene())
    assert offset_events(canceller) == []
    assert canceller.status()["carrier_offset"] == canceller.status()["clock_offset_ppm"] == 0


def test_zero_turns_the_search_off():
    u, d = two_radios(0.013, 0, 30_000)
    canceller = Canceller(carrier_offset=0, clock_offset=0)
    assert abs(tail_db(d, canceller.process(u, d)[1])) < 0.5
    assert canceller.status()["alignment"] != "locked"


@pytest.mark.parametrize(
    ("carrier", "ppm", "cause"),
    [(0.08, 0, "carrier offset seems to be +0.0"), (0, 500, "clock offset seems to be +")],
)
def test_an_offset_beyond_the_range_is_named(carrier, ppm, cause):
    canceller = Canceller()
    canceller.process(*two_radios(carrier, ppm, 30_000))
    assert cause in offset_events(canceller)[0]


def test_the_delay_stops_at_its_limit_and_says_so():
    u, d = two_radios(0, 200)
    canceller = Canceller(max_delay=702)
    canceller.process(u, d)
    assert "limit of 702 samples" in offset_events(canceller)[1]


def test_a_looped_reference_is_taken_a_period_earlier_before_the_delay_runs_out():
    u, d = two_radios(0, -200, 260_000, lag=46, u=np.resize(band_limited(1500)[-500:], 260_256))
    canceller = Canceller()
    error = in_chunks(canceller.process, u, d, [1000])[1]
    assert min(db(d, part) for part in np.split(error[20_000:], 60)) > FLOOR_DB - 3
    assert canceller.channel().bulk_delay == 46 - 52 + 500


@pytest.mark.parametrize("nonlinear", [False, True])
def test_chunking_and_pickling_change_no_bit(nonlinear):
    u, d = two_radios(0.013, -120, 30_000, lag=18)
    u[25_000], d[26_000] = np.nan, np.inf
    whole, cut = Canceller(nonlinear=nonlinear), Canceller(nonlinear=nonlinear)
    first = in_chunks(cut.push, u[:20_077], d[:20_077], [1, 100, 17, 1001])
    cut = pickle.loads(pickle.dumps(cut))
    rest = in_chunks(cut.push, u[20_077:], d[20_077:], [333, 5])
    np.testing.assert_array_equal(np.hstack([first, rest]), expected := whole.push(u, d))
    assert np.isfinite(expected).all()
    assert whole.status()["clock_offset_ppm"] == pytest.approx(-120, rel=0.01)
