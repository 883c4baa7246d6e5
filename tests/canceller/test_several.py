"""Several references and several desired signals, against the noise floor and the true paths."""

import pickle

import numpy as np
import pytest
from scipy import signal
from signals import (
    G,
    H,
    band_limited,
    cancel,
    db,
    in_chunks,
    noise,
    resampled,
    reverberant,
    through,
    voice,
)

from stream_puaclms import Canceller

pytestmark = pytest.mark.usefixtures("one_thread")
slow = pytest.mark.exhaustive


def references(count, number, seed=0, source=noise):
    return np.column_stack([source(count, seed + 20 * r) for r in range(number)])


def gain(c, r):
    return np.exp(1j * (1 + c + 2.1 * r)) / (1 + 0.5 * ((c + r) % 2))


def echoes(u, lags):
    """`lags` is [desired, reference]."""
    return np.column_stack(
        [
            sum(gain(c, r) * through(u[:, r], delay=lag) for r, lag in enumerate(row))
            for c, row in enumerate(lags)
        ]
    ).astype(np.complex64)


def floor_for(echo, level=0.003):
    floor = references(*echo.shape, seed=900) * np.float32(level)
    return floor if np.iscomplexobj(echo) else floor.real


def excess_db(canceller, u, echo, level=0.003):
    """Of the worst channel's error over its noise, in the last quarter."""
    floor = floor_for(echo, level)
    error, last = cancel(canceller, u, echo + floor), np.s_[-len(u) // 4 : -100]
    assert error.shape == echo.shape
    return max(map(db, error[last].T, floor[last].T))


def test_every_path_is_identified_at_its_own_lag():
    u, lags = references(60_000, 3), [[40, 900, 5000], [2500, 41, 0]]
    canceller = Canceller()
    assert excess_db(canceller, u, echoes(u, lags)) < 0.5
    assert canceller.h.shape == canceller.g.shape == (2, 3, 32)
    for (c, r), lag in np.ndenumerate(lags):
        path, first = canceller.channel(reference=r, desired=c), lag - canceller.delay[c, r]
        assert path.bulk_delay == lag + 1
        assert np.array_equal(path.h, canceller.h[c, r])
        found = path.h[first : first + 5], path.g[first : first + 5]
        np.testing.assert_allclose(found, gain(c, r) * np.array([H, G]), atol=5e-4)
    found = {(x["desired"], x["reference"]) for x in canceller.events() if x["kind"] == "delay"}
    assert found >= {(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)}


def correlated(u):
    return u @ np.array([[1, 0.95], [0, 0.1j]], np.complex64)


def identical(u):
    return u[:, [0, 0]]


def begins_late(u):
    return u * (np.arange(len(u))[:, None] >= [0, len(u) // 3])


def hisses_first(u):
    return np.where(np.arange(len(u))[:, None] >= [0, len(u) // 3], u, 1e-4 * u)


def pauses(u):
    return u * (np.arange(len(u))[:, None] // 15_000 % [1, 3] == 0)


def never_sounds(u):
    return u * np.array([0, 1], np.float32)


@pytest.mark.parametrize("taps", [32, pytest.param(200, marks=slow)])
@pytest.mark.parametrize("lags", [[100, 104], [3000, 100]], ids=["near", "apart"])
@pytest.mark.parametrize(
    "kind", [correlated, identical, begins_late, hisses_first, pauses, never_sounds]
)
def test_awkward_references_cost_no_depth(kind, lags, taps):
    u = kind(references(160_000, 2))
    assert excess_db(Canceller(taps), u, echoes(u, [lags])) < 1


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "lms"},
        {"method": "frequency"},
        {"update_taps": 8, "schedule": "sequential"},
        pytest.param({"update_taps": 8, "schedule": "stochastic", "method": "lms"}, marks=slow),
        pytest.param({"update_taps": 8, "schedule": "periodic"}, marks=slow),
        pytest.param({"budget": "800mul"}, marks=slow),
        pytest.param({"budget": "20us"}, marks=slow),
        pytest.param({"taps": 150, "method": "least-squares"}, marks=slow),
        pytest.param({"taps": 300, "update_taps": 100}, marks=slow),
        pytest.param({"memory": 50_000}, marks=slow),
        pytest.param({"nonlinear": True}, marks=slow),
    ],
    ids=str,
)
def test_levels_far_apart_cost_no_depth_under_any_method(settings):
    u = references(120_000, 2)
    echo = echoes(u, [[30, 700], [35, 650]]) * np.array([1, 1e-5], np.float32)
    floor = floor_for(echo) * np.array([1, 1e-5], np.float32)
    error = cancel(Canceller(**settings), u * np.array([1e-4, 1e3], np.float32), echo + floor)
    assert max(map(db, error[-30_000:].T, floor[-30_000:].T)) < 1


def test_a_weak_reference_is_found_beside_a_strong_one():
    u = references(100_000, 2)
    echo = through(u[:, :1].ravel(), delay=50) + 0.02 * through(u[:, 1], delay=20_000)
    assert excess_db(Canceller(), u, echo[:, None]) < 0.5


def test_each_reference_has_its_own_distortion():
    u = references(80_000, 2, source=band_limited)
    sent = u * (1 - np.array([0.05, 0.03j]) * abs(u) ** 2 + 0.002 * abs(u) ** 4)
    echo = echoes(sent, [[60, 400]])
    assert excess_db(Canceller(16), u, echo) > 15
    assert excess_db(Canceller(16, nonlinear=True), u, echo) < 3


def test_plain_is_the_literal_recursion_over_all_the_references():
    u, taps, mu = references(600, 2), 5, 0.01
    d = echoes(u, [[0, 0], [1, 0]])
    error = Canceller(taps, plain=True, mu=mu).process(u, d)[1]
    padded, h, g = np.pad(u, ((taps - 1, 0), (0, 0))), *np.zeros((2, 2, 2 * taps), complex)
    for n in range(len(u)):
        x = padded[n : n + taps].ravel()
        e = d[n] - h @ x - g @ x.conj()
        h, g = h + mu * np.outer(e, x.conj()), g + mu * np.outer(e, x)
        np.testing.assert_allclose(error[n], e, atol=1e-5)


@pytest.mark.parametrize("dead", [0, np.nan, "noise"])
def test_a_dead_channel_changes_nothing_for_the_others(dead):
    u = references(40_000, 2)
    d = echoes(u, [[0, 0], [70, 300]]) + floor_for(u)
    d[:, 0] = noise(len(u), 5) if dead == "noise" else dead
    together = Canceller().process(u, d)[1]
    assert np.array_equal(together[:, 1], Canceller().process(u, d[:, 1])[1])
    assert np.isfinite(together).all()


def on_other_clocks(echo, carrier, ppm):
    turning = np.exp(2j * np.pi * carrier * np.arange(len(echo)))[:, None]
    return (np.column_stack([resampled(x, ppm) for x in echo.T]) * turning).astype(np.complex64)


@pytest.mark.parametrize(
    ("carrier", "ppm"),
    [(0.004, 35), *(pytest.param(*x, marks=slow) for x in [(-0.02, 0), (0, -60)])],
)
def test_the_channels_of_a_receiver_share_its_offsets_and_keep_their_phases(carrier, ppm):
    """The first channel is dead, and the last is far below its noise."""
    u, steering = band_limited(200_100), np.array([0, 1, 0.7 * np.exp(2j), 0.002j])
    echo = on_other_clocks(np.outer(through(u, g=[0], delay=200), steering), carrier, ppm)
    u, echo = u[:200_000], echo[:200_000]
    floor, canceller = floor_for(echo), Canceller()
    error = cancel(canceller, u, echo + floor)
    assert max(map(db, error[-60_000:].T, floor[-60_000:].T)) < 1
    paths = [canceller.channel(desired=c) for c in (1, 2, 3)]
    assert [path.clock_offset_ppm or 0 for path in paths] == pytest.approx([ppm] * 3, abs=0.3)
    assert canceller.delay.min() >= 0
    assert canceller.status()["clock_offset_ppm"] == pytest.approx(ppm, abs=0.2)
    assert canceller.status()["carrier_offset"] == pytest.approx(carrier, abs=1e-6)
    tones = np.exp(-2j * np.pi * np.array([-0.2, 0, 0.2]))
    first, second, faint = (tones[:, None] ** path.lags @ path.h for path in paths)
    np.testing.assert_allclose(second / first, steering[2], rtol=0.01)
    np.testing.assert_allclose(faint / first, steering[3], rtol=0.3)


@slow
def test_channels_of_two_receivers_keep_their_own_offsets():
    u = band_limited(300_000)
    one = through(u, delay=200)[:, None]
    echo = np.hstack([on_other_clocks(one, *x) for x in [(0.004, 35), (-0.01, -20), (0, 0)]])
    assert excess_db(Canceller(), u[:, None], echo) < 1


def test_a_slip_moves_all_the_references():
    u = references(120_000, 2)
    before, after = echoes(u, [[100, 2000]]), echoes(u, [[700, 2600]])
    echo, canceller = np.vstack([before[:80_000], after[80_000:]]), Canceller()
    assert excess_db(canceller, u, echo) < 0.5
    assert sum("slipped by +600" in event["message"] for event in canceller.events()) == 2


def stereo(share, seed=0, count=200_000):
    a, b = voice(count, seed), voice(count, seed + 1)
    u = np.column_stack([share * a + (1 - share) * b, (1 - share) * a + share * b])
    rooms = [[reverberant(900 + 40 * r + 9 * c, 700, 2 * c + r) for r in (0, 1)] for c in (0, 1)]
    echo = [
        sum(map(signal.fftconvolve, u.T, (h[: 900 + 700] for h in row)))[:count] for row in rooms
    ]
    return u.astype(np.float32), np.transpose(echo).astype(np.float32)


@pytest.mark.parametrize(
    "share", [0.25, pytest.param(0.5, marks=slow), pytest.param(0, marks=slow)]
)
def test_a_stereo_room_is_cancelled_to_its_noise(share):
    assert excess_db(Canceller(1024, sample_rate=16_000), *stereo(share), level=0.01) < 3


@slow
def test_the_suppressor_serves_every_microphone():
    u, echo = stereo(0.25, count=120_000)
    canceller = Canceller(1024, sample_rate=16_000, suppress=True)
    assert excess_db(canceller, u, echo, level=0.01) < -10
    assert min(each["cancellation_db"] for each in canceller.status()["channels"]) > 45


def eventful():
    """One channel must wait for a late reference, there are offsets, and a sample is bad."""
    u = references(50_000, 2, source=band_limited)
    d = on_other_clocks(echoes(u, [[-70, 300], [90, 1000]]), 0.003, 50) + floor_for(u)
    u[20_000, 1] = np.nan
    return u, d


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param(
            {"taps": 200, "nonlinear": True, "sample_rate": 48e3, "suppress": True}, marks=slow
        ),
    ],
    ids=str,
)
def test_neither_chunks_nor_pickles_change_a_bit(settings):
    u, d = eventful()
    whole, holder = Canceller(**settings), [Canceller(**settings)]

    def push(*chunk):
        holder[0] = pickle.loads(pickle.dumps(holder[0])) if len(chunk[0]) > 9000 else holder[0]
        return holder[0].push(*chunk)

    expected, error = cancel(whole, u, d), in_chunks(push, u, d, [1, 777, 9001, 0, 4096])[1]
    assert np.array_equal(np.vstack([error, holder[0].flush()[1]]), expected)
    assert whole.status()["non_finite"] == 1
    assert whole.delay[0, 0] < -70 < 0 < whole.delay[1, 0]


def test_a_gap_keeps_the_channels_in_step():
    u = references(40_000, 2)
    d, canceller = echoes(u, [[-30, 10], [500, 0]]) + floor_for(u), Canceller()
    before = np.vstack([canceller.push(u[:20_000], d[:20_000])[1], canceller.skip(5000)[1]])
    after = cancel(canceller, u[25_000:], d[25_000:])
    assert (len(before), len(after), canceller.status()["non_finite"]) == (20_000, 15_000, 0)
    assert db(after[600:-100], floor_for(u)[25_600:-100]) < 0.5


def test_weights_can_be_set_for_one_path_or_for_all():
    u = references(3000, 2)
    h = noise(2 * 2 * 8, 1).reshape(2, 2, 8)
    canceller = Canceller(8, delay=0, frozen=True)
    canceller.set_weights(h, dc=[0, 2])
    h[1, 0] = noise(8, 2)
    canceller.set_weights(h[1, 0], dc=1j, reference=0, desired=1)
    expected = [sum(map(np.convolve, u.T, row))[:3000] for row in h] + np.array([[0], [1j]])
    np.testing.assert_allclose(canceller.process(u, expected.T)[0], expected.T, atol=1e-5)


@pytest.mark.parametrize(
    ("u", "d"), [((), (1,)), ((1,), ()), ((1,), (1,)), ((2,), ()), ((2,), (1,)), ((), (2,))]
)
def test_the_outputs_have_the_shape_of_the_desired_signal(u, d):
    canceller = Canceller(delay=-5)
    chunk = np.ones((480, *u), np.float32), np.ones((480, *d), np.float32)
    assert [x.shape for x in canceller.process(*chunk)] == [(480, *d)] * 2
    assert canceller.push(*chunk)[1].shape == (475, *d)
    assert canceller.flush()[1].shape == (5, *d)


@pytest.mark.parametrize(
    ("u", "d", "taps", "words"),
    [
        ((2, 480), (2, 480), 32, "transpose it"),
        ((480, 17), (480,), 32, "1 to 16 channels"),
        ((480,), (480, 0), 32, "1 to 16 channels"),
        ((480, 2, 2), (480,), 32, r"one-dimensional or \[time, channel\]"),
        ((480, 16), (480, 16), 65_536, "GiB, over the limit"),
    ],
)
def test_what_cannot_be_taken_is_refused(u, d, taps, words):
    with pytest.raises(ValueError, match=words):
        Canceller(taps).process(np.ones(u), np.ones(d))


def test_the_counts_are_fixed_until_a_reset():
    canceller, two = Canceller(), np.ones((10, 2))
    canceller.process(two, two)
    with pytest.raises(ValueError, match="has 2 × 2 references and desired signals, not 1 × 2"):
        canceller.process(two[:, 0], two)
    with pytest.raises(ValueError, match="desired must be a whole number from 0 to 1"):
        canceller.channel(desired=2)
    canceller.reset()
    assert canceller.process(two, two[:, 0])[1].shape == (10,)


@slow
def test_sixteen_references_are_cancelled():
    u = references(100_000, 16)
    assert excess_db(Canceller(), u, echoes(u, [100 * np.arange(16)]), level=0.01) < 1


@pytest.mark.parametrize(("share", "is_known"), [(0.3, True), (0, False)])
def test_a_path_is_known_only_if_its_reference_has_a_part_of_its_own(share, is_known):
    u, canceller = references(30_000, 2) @ np.array([[1, 1], [0, share]], np.complex64), Canceller()
    assert excess_db(canceller, u, echoes(u, [[50, 50]])) < 0.5
    assert bool(canceller.channel(reference=1).band) == is_known
