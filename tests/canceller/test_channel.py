"""What is known of the channel, after each kind of probe signal."""

import pickle

import numpy as np
import pytest
from scipy import signal
from signals import H, cancel, db, in_chunks, noise, through

from stream_puaclms import Canceller
from stream_puaclms.canceller.canceller import channel_in_steps
from stream_puaclms.canceller.channel import Channel

RATE, TAPS = 16_000, 512
ROOM = np.r_[np.zeros(100), 1, 0.2 * noise(300, 5).real * np.exp(-np.arange(300) / 60)]
ROOM = np.pad(ROOM, (0, TAPS - ROOM.size))


def in_band(count, low, high, seed=0):
    frequency = np.fft.fftfreq(count)
    return np.fft.ifft(np.fft.fft(noise(count, seed)) * ((low < frequency) & (frequency < high)))


def sweep(low, high, shape="log"):
    """It ends in a silence that is longer than any stretch that the filter looks at."""
    tone = signal.chirp(np.arange(3 * RATE) / RATE, low, 3, high, shape, phi=-90)
    return np.r_[tone * signal.windows.tukey(tone.size, 0.01), np.zeros(20_000)]


def heard(u, response=ROOM, level=0.01):
    return signal.fftconvolve(u, response)[: u.size] + level * noise(u.size, 1).real


def in_a_room(u, d=None):
    canceller = Canceller(TAPS, delay=0, clock_offset=0, sample_rate=RATE)
    cancel(canceller, u, heard(u) if d is None else d)
    return canceller


def with_weights(canceller, h):
    canceller.set_weights(h)
    return canceller.channel()


def accuracy_db(channel, low, high, response=ROOM):
    lags, h, _ = channel.impulse_response()
    turns = np.exp(-2j * np.pi * np.linspace(low, high, 500)[:, None] / RATE * lags)
    return db(turns @ response[lags], turns @ (h - response[lags]))


@pytest.mark.exhaustive
@pytest.mark.parametrize("taps", [32, 64, 128, 300])
@pytest.mark.parametrize(
    ("lag", "low", "high"), [(333.4, -0.3, 0.3), (71.0, -0.15, 0.15), (1500.7, 0.05, 0.45)]
)
def test_the_strongest_path_is_found_with_part_of_the_band(lag, low, high, taps):
    u, frequency = in_band(60_000, low, high), np.fft.fftfreq(60_000)
    paths = {0: 1, 4.4: -0.4j, 15.7: 0.25, 81.2: 0.1j}
    response = sum(x * np.exp(-2j * np.pi * frequency * (lag + late)) for late, x in paths.items())
    canceller = Canceller(taps, max_delay=2000)
    cancel(canceller, u, np.fft.ifft(np.fft.fft(u) * response) + noise(u.size, 1, 0.004))
    channel = canceller.channel()
    assert channel.bulk_delay == pytest.approx(lag, abs=1)
    assert channel.band == pytest.approx((low, high), abs=0.02)
    assert f"strongest at lag {channel.bulk_delay}" in repr(channel)
    _, h, g = channel.impulse_response()
    assert abs(h).max() > 10 * abs(g).max()


def test_weights_outside_the_band_count_nowhere():
    """The band is on one side, so g's is on the other."""
    taps, power = np.arange(64), abs(np.fft.fftfreq(256) - 0.2) < 0.15
    burst = 3 * np.exp(-(((taps - 40) / 6) ** 2) - 2j * np.pi * 0.25 * taps)
    h = (taps == 20) + 0j
    clean, cluttered = (
        Channel(h + x, 0.03j * h + x.conj(), 0, 7, spectrum=power + 1e-5) for x in (0 * h, burst)
    )
    assert cluttered.bulk_delay == 27
    np.testing.assert_allclose(cluttered.impulse_response(), clean.impulse_response(), atol=1e-4)
    assert cluttered.image_rejection_db == pytest.approx(-20 * np.log10(0.03), abs=0.01)
    assert abs(clean.impulse_response()[1]).max() == pytest.approx(0.3, abs=0.01)


def test_with_the_whole_band_the_impulse_response_is_the_weights():
    canceller, u = Canceller(16), noise(10_000)
    cancel(canceller, u, through(u, delay=30) + noise(u.size, 1, 0.01))
    channel = canceller.channel()
    assert np.array_equal(channel.impulse_response(), [channel.lags, channel.h, channel.g])


@pytest.mark.parametrize("level", [0.01, 0.2])
@pytest.mark.parametrize(("low", "high", "shape"), [(200, 6000, "log"), (7000, 1000, "linear")])
def test_all_that_a_sweep_has_passed_is_known_after_it(low, high, shape, level):
    u = sweep(low, high, shape)
    channel = with_weights(in_a_room(u, heard(u, level=level)), ROOM)
    (frequency, known), (low, high) = channel.known(), sorted([low, high])
    assert known[(1.02 * low < frequency) & (frequency < 0.98 * high)].all()
    assert not known[(abs(frequency) < 0.6 * low) | (abs(frequency) > 1.1 * high)].any()
    assert accuracy_db(channel, 1.2 * low, 0.9 * high) > 35
    assert channel.bulk_delay == 100


def test_weights_that_are_wrong_where_a_sweep_has_passed_are_not_known_there():
    spectrum = np.fft.rfft(ROOM)
    spectrum[:64] *= 0.5  # below 2 kHz
    frequency, known = with_weights(in_a_room(sweep(200, 6000)), np.fft.irfft(spectrum)).known()
    assert not known[abs(frequency) < 1800].any()
    assert known[(frequency > 2800) & (frequency < 6000)].all()


@pytest.mark.parametrize("method", ["auto", "lms", "frequency"])
def test_after_a_sweep_the_response_is_right_or_said_to_be_unknown(method):
    u = sweep(100, 7000)
    cancel(canceller := Canceller(TAPS, delay=0, method=method, sample_rate=RATE), u, heard(u))
    channel = canceller.channel()
    assert "not known" in repr(channel) or accuracy_db(channel, 150, 6500) > 20


@pytest.mark.parametrize("count", [30_000, 1_000_000])
def test_a_single_chirp_is_followed_at_a_radio_rate(count):
    time = np.arange(count)
    u = np.r_[np.exp(2j * np.pi * 0.3 * (time**2 / count - time)), np.zeros(9000)]
    canceller = Canceller(16, delay=0, carrier_offset=0, clock_offset=0, sample_rate=1e7)
    cancel(canceller, u, through(u, H, [0], 5) + noise(u.size, 1, 0.01))
    frequency, known = with_weights(canceller, np.pad(H, (5, 6))).known()
    assert known[abs(frequency) < 3e6].all()
    assert not known[abs(frequency) > 3.4e6].any()


@pytest.mark.parametrize("probe", ["mls", "multitone"])
def test_a_periodic_probe_that_is_longer_than_the_taps_shows_the_response(probe):
    period = signal.max_len_seq(10)[0] - 0.5
    if probe == "multitone":
        period = 16 * np.fft.irfft(np.r_[0, np.exp(1j * np.angle(noise(511))), 0])
    channel = in_a_room(np.tile(period, 60)).channel()
    assert "strongest at lag 100" in repr(channel)
    assert accuracy_db(channel, 100, 7900) > 30


@pytest.mark.parametrize("tones", [[1000], [440, 1230, 3100, 5020], range(125, 8000, 125)])
def test_a_few_tones_do_not_show_the_paths(tones):
    u = sum(np.sin(2 * np.pi * f / RATE * np.arange(40_000) + f * f) for f in tones)
    assert "not known (the reference has too few frequencies" in repr(in_a_room(u).channel())


def test_a_narrow_band_does_not_show_the_paths():
    u, canceller = in_band(30_000, 0.1, 0.13), Canceller(delay=0)
    cancel(canceller, u, through(u, delay=9) + noise(u.size, 1, 0.001))
    assert "too few frequencies" in repr(canceller.channel())


@pytest.mark.parametrize("level", [0, 1])
def test_nothing_is_known_if_nothing_is_cancelled(level):
    cancel(canceller := Canceller(max_delay=500), noise(30_000), noise(30_000, 1, level))
    channel = canceller.channel()
    assert channel.band is None
    assert not np.any(channel.impulse_response()[1:])
    assert "not known" in repr(channel)
    assert "image" not in repr(channel)


def test_the_band_ends_where_the_noise_takes_over():
    u = noise(40_000)
    canceller = Canceller(delay=0, method="lms")
    cancel(canceller, u, through(u, delay=9) + 30 * in_band(u.size, 0.2, 0.3, seed=1))
    frequency, known = with_weights(canceller, np.pad(H, (9, 18))).known()
    assert not known[abs(frequency - 0.25) < 0.04].any()
    assert known[abs(frequency - 0.25) > 0.1].mean() > 0.9


@pytest.mark.parametrize("changes", [False, True])
def test_an_earlier_band_stays_known_until_the_channel_changes(changes):
    wide, narrow = noise(30_000).real, in_band(30_000, -0.1, 0.1, seed=2).real
    u, later = np.r_[wide, 3 * narrow], np.roll(ROOM, 9 * changes)
    canceller = in_a_room(u, np.r_[heard(u)[:30_000], heard(u, later)[30_000:]])
    channel = canceller.channel()
    assert channel.band[1] == pytest.approx(1600 if changes else 8000, abs=200)
    assert accuracy_db(channel, 100, 1400, later) > 25


@pytest.mark.parametrize("rate", [RATE, None])
def test_it_is_the_same_for_any_chunks_and_after_a_pickle(rate):
    u = in_band(50_000, -0.2, 0.3) * (np.arange(50_000) < 40_000)
    d = through(u, delay=700) + noise(u.size, 1, 0.01)
    whole, cut = (Canceller(sample_rate=rate, max_delay=1000) for _ in range(2))
    whole.push(u, d)
    in_chunks(cut.push, u[:21_000], d[:21_000], [1, 700, 4099])
    cut = pickle.loads(pickle.dumps(cut))
    in_chunks(cut.push, u[21_000:], d[21_000:], [333])
    for name in "spectrum", "variance":
        assert np.array_equal(getattr(whole.channel(), name), getattr(cut.channel(), name))
    assert np.divide(cut.channel().band, rate or 1) == pytest.approx((-0.2, 0.3), abs=0.02)


def test_the_stream_may_go_on_while_the_channel_is_judged():
    canceller, u = in_a_room(sweep(200, 6000)[:30_000]), noise(9000).real
    expected, steps = canceller.channel(), channel_in_steps(canceller)
    with pytest.raises(StopIteration) as end:
        while next(steps) is None:
            canceller.process(u, -u)
    for name in "h", "spectrum", "variance":
        assert np.array_equal(getattr(end.value.value, name), getattr(expected, name))


@pytest.mark.parametrize("at", ["transmitter", "receiver"])
@pytest.mark.parametrize(("gain_db", "degrees"), [(0.7, -4), (-2, 12), (0, 0.5)])
def test_the_imbalance_is_exact_at_either_end(at, gain_db, degrees):
    def unbalanced(x):
        return x.real + 1j * 10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees)) * x.imag

    u, canceller = noise(8000), Canceller(8, delay=0)
    d = through(unbalanced(u), H, [0]) if at == "transmitter" else unbalanced(through(u, H, [0]))
    cancel(canceller, u, d + noise(u.size, 1, 1e-3))
    expected = pytest.approx(gain_db, abs=0.002), pytest.approx(degrees, abs=0.01), at
    assert canceller.channel().imbalance == expected
