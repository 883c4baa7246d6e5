import pickle

import numpy as np
import pytest
from scipy.signal import butter, fftconvolve, lfilter
from signals import band_limited, noise, reverberant

from stream_puaclms import Canceller
from stream_puaclms.canceller.methods.frequency import kalman, tracking
from stream_puaclms.canceller.methods.frequency.method import Frequency

NOISE = 0.01  # amplitude, for an echo of unit power
BLOCKS = [(complex, None), (complex, 16_000), (float, None)]  # long ones, and short ones


def gaussian(seed, size, kind=complex):
    parts = np.random.default_rng(seed).normal(size=(2, size))
    return (parts[0] + 1j * parts[1]) / 2**0.5 if kind is complex else parts[0]


def response(seed, taps, kind=complex):
    w = gaussian(seed, taps, kind) * np.exp(-2 * np.arange(taps) / taps)
    return w / np.linalg.norm(w)


def echo(u, h, g=None):
    y = fftconvolve(u, h) + (0 if g is None else fftconvolve(u.conj(), g))
    return y[: u.size]


def scene(size, taps, kind=complex, seed=0, pole=0.0):
    """The reference, the desired signal and the noise in it. I/Q signals have a strong image."""
    u = lfilter([1], [1, -pole], gaussian(seed, size, kind))
    image = 0.3 * response(seed + 2, taps) if kind is complex else None
    y, noise = echo(u, response(seed + 1, taps, kind), image), gaussian(seed + 3, size, kind)
    return u, y / y.std() + NOISE * noise, NOISE * noise


def excess_db(error, noise, span=np.s_[-10_000:]):
    return 10 * np.log10(np.sum(abs(error[span]) ** 2) / np.sum(abs(noise[span]) ** 2))


def make(taps, **settings):
    return Canceller(taps, **{"method": "frequency", "delay": 0} | settings)


def literal(u, d, taps, size, updated, mu):
    """The errors of the first two frames: one to measure the prior, and one with Q = 0.

    It filters by direct convolution, and adapts with whole DFTs at the odd frequencies.
    """
    count, frame, twist = -(-taps // size), u.size // 2, np.exp(np.pi * 0.5j / size)
    twist = twist ** np.arange(2 * size)
    inputs = [u, u.conj()] if np.iscomplexobj(u) else [u]
    lines = np.pad(inputs, ((0, 0), ((count + 1) * size, 0)))
    prior = np.outer([1, tracking.IMAGE], np.exp(-tracking.DECAY * np.arange(count) / count))
    prior = prior[: len(inputs), :, None] / prior[: len(inputs)].sum()
    p = prior * np.var(d[:frame]) / np.mean(abs(u[:frame]) ** 2) * np.ones(2 * size)
    w, error, psi = np.zeros((len(inputs), count * size), u.dtype), d.copy(), 0
    leakage = abs(np.arange(2 * size) / size - 1)
    for start in range(frame, u.size, size):
        now = np.s_[start : start + size]
        error[now] -= sum(map(np.convolve, inputs, w))[now]
        ends = start + (count + 2 - np.arange(count)) * size
        x = np.fft.fft(lines[:, ends[:, None] + np.arange(-2 * size, 0)] * twist)
        e = np.fft.fft(np.pad(error[now], (size, 0)) * twist)
        r = np.sum(p * abs(x) ** 2, axis=(0, 1))
        new = abs(e) ** 2 * size / tracking.SLOW
        floor, psi = kalman.WHITE * np.mean(psi), psi * (1 - size / tracking.SLOW) + new
        s = r / 4 + np.fft.fft(np.fft.ifft(r) * leakage).real / 2 + 2 * psi
        s += kalman.PROMPT * new + floor
        chosen = np.arange(count) // updated == start // size % -(-count // updated)
        gain = chosen[:, None] * p * x.conj() / s
        change = (np.fft.ifft(mu * gain * e) / twist)[..., :size].reshape(w.shape)
        w[:, :taps] += (change if np.iscomplexobj(u) else change.real)[:, :taps]
        p = p * (1 - kalman.LEARNING * mu * (2 - mu) * (gain * x).real)
    return error


@pytest.mark.parametrize(
    ("kind", "rate", "taps", "size", "updated", "mu"),
    [
        (complex, 16_000, 300, 64, 5, 1.0),
        (complex, 16_000, 300, 64, 2, 0.5),
        (complex, None, 300, 128, 3, 1.0),
        (complex, None, 600, 256, 3, 1.0),
        (float, None, 257, 64, 5, 1.0),
        (float, 1e6, 1024, 512, 1, 1.0),
    ],
)
def test_it_is_the_kalman_recursion(kind, rate, taps, size, updated, mu):
    u, d, _ = scene(2048, taps, kind, pole=0.8)
    settings = {"update_taps": min(updated * size, taps), "schedule": "sequential", "mu": mu}
    canceller = make(taps, sample_rate=rate, dc_tap=False, guard=False, **settings)
    expected = literal(u, d, taps, size, updated, mu)
    assert abs(expected - d).max() > 0.1
    np.testing.assert_allclose(canceller.process(u, d)[1], expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("kind", "rate"), BLOCKS)
def test_frozen_it_is_the_convolution_with_the_weights_that_it_reports(kind, rate):
    u, d, _ = scene(12_000, 333, kind)
    canceller = make(333, sample_rate=rate, guard=False)
    canceller.process(u[:7001], d[:7001] + 0.5)
    canceller.configure(frozen=True)
    estimate = canceller.process(u[7001:], d[7001:])[0]
    expected = echo(u, canceller.h, canceller.g)[7001:] + canceller.channel().dc
    np.testing.assert_allclose(estimate, expected, rtol=0, atol=1e-4)


def test_weights_that_are_set_within_a_block_act_from_the_next_sample():
    u, h, g = gaussian(0, 3000), response(1, 700), response(2, 700)
    canceller = make(700, guard=False, frozen=True)
    canceller.process(u[:1111], u[:1111])
    canceller.set_weights(h, g, 1 - 2j)
    estimate = canceller.process(u[1111:], u[1111:])[0]
    np.testing.assert_allclose(estimate, echo(u, h, g)[1111:] + 1 - 2j, rtol=0, atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("pole", [0, 0.9])
@pytest.mark.parametrize(("kind", "rate"), BLOCKS)
def test_a_steady_channel_is_cancelled_to_the_noise(kind, rate, pole):
    u, d, noise = scene(100_000, 500, kind, pole=pole)
    error = make(500, sample_rate=rate).process(u, d + 3)[1]
    assert 0 < excess_db(error, noise) < 1


@pytest.mark.exhaustive
def test_the_cubic_branch_cancels_distortion():
    u, noise = gaussian(0, 100_000), NOISE * gaussian(1, 100_000)
    d = echo(u, response(2, 300)) + echo(u * abs(u) ** 2, 0.1 * response(3, 300)) + noise
    assert excess_db(make(300, nonlinear=True).process(u, d)[1], noise) < 1
    assert excess_db(make(300).process(u, d)[1], noise) > 20


@pytest.mark.exhaustive
@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
def test_partial_updates_reach_the_noise_later(schedule, monkeypatch):
    monkeypatch.setattr(Frequency, "takes_fits", False)  # the solver's weights would hide the pace
    u, d, noise = scene(150_000, 512, float)
    whole, part = (make(512, update_taps=m, schedule=schedule).process(u, d)[1] for m in (512, 128))
    early = np.s_[6000:10_000]
    assert excess_db(part, noise, early) > excess_db(whole, noise, early) + 6
    assert excess_db(part, noise) < 1


@pytest.mark.exhaustive
@pytest.mark.parametrize(("kind", "rate"), BLOCKS)
def test_chunks_and_pickling_change_no_bit(kind, rate):
    u, d, _ = scene(20_000, 300, kind)
    d = np.roll(d, 900)  # so that the window moves
    settings = {"sample_rate": rate, "delay": None, "update_taps": 200}
    whole = np.hstack([(first := make(300, **settings)).push(u, d), first.flush()])
    canceller, parts = make(300, **settings), []
    cuts = np.unique([*np.random.default_rng(0).integers(1, u.size, 40), 1024, 2048, 2049, 2050])
    for chunk in zip(np.split(u, cuts), np.split(d, cuts), strict=True):
        parts.append(canceller.push(*chunk))
        canceller = pickle.loads(pickle.dumps(canceller))
    assert canceller.delay > 800
    np.testing.assert_array_equal(np.hstack([*parts, canceller.flush()]), whole)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("sent", "received"), [(2.0**-16, 2.0**12), (2.0**15, 2.0**-18)])
def test_the_levels_do_not_matter(sent, received):
    u, d, _ = scene(30_000, 300)
    scaled = make(300).process(u * sent, d * received)[1] / received
    np.testing.assert_allclose(scaled, make(300).process(u, d)[1], rtol=0, atol=NOISE / 10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("change", [0.1, 1.0])
@pytest.mark.parametrize(("kind", "rate"), BLOCKS)
def test_a_changed_path_is_followed(kind, rate, change):
    u, d, noise = scene(120_000, 400, kind)
    d[70_000:] += echo(u, change * response(9, 400, kind))[70_000:]
    error = make(400, sample_rate=rate).process(u, d)[1]
    assert excess_db(error, noise, np.s_[102_000:107_000]) < 3


def moved(kind):
    """Like speech, the reference is coloured, and its colour and level keep changing."""
    random, size = np.random.default_rng(5), 1500
    parts = []
    for seed in range(90):
        pole = 0.97 * np.exp(1j * random.uniform(0.1, 1.5))
        part = lfilter([1], np.poly([pole, pole.conj()]).real, gaussian(seed, size, kind))
        parts.append(part / part.std() * random.uniform(0.1, 1.5) * np.hanning(size))
    u, noise = np.concatenate(parts), 0.1 * NOISE * gaussian(99, 90 * size, kind)
    before, after = (echo(u, response(seed, 900, kind)) + noise for seed in (1, 2))
    return u, np.r_[before[:80_000], after[80_000:]], noise


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [float, complex])
def test_a_new_path_under_a_voice_is_learnt_from_the_past_in_any_chunks(kind):
    u, d, noise = moved(kind)
    error = make(1024, sample_rate=16_000).process(u, d)[1]
    assert excess_db(error, noise, np.s_[120_000:]) < 3  # without that, 11 and 22
    canceller, parts, cuts = make(1024, sample_rate=16_000), [], np.r_[78_001 : u.size : 3001]
    for chunk in zip(np.split(u, cuts), np.split(d, cuts), strict=True):
        parts.append(canceller.process(*chunk)[1])
        canceller = pickle.loads(pickle.dumps(canceller))
    np.testing.assert_array_equal(np.concatenate(parts), error)


@pytest.mark.parametrize("hiss", [5e-4, 2.5e-3, 3e-3])
def test_what_was_learnt_from_a_silent_start_is_dropped_when_the_voice_begins(hiss):
    voice = lfilter(*butter(6, 0.2), gaussian(1, 20_000, float))
    u = np.r_[hiss * gaussian(2, 2100, float), voice]
    h, canceller = response(3, 900, float), make(1024, sample_rate=16_000)
    canceller.process(u, echo(u, h) + NOISE * gaussian(4, u.size, float))
    assert np.sum(canceller.h**2) < np.sum(h**2)  # the voice shows only a fifth of the band


@pytest.mark.exhaustive
def test_an_empty_band_does_not_spoil_a_long_run():
    size, canceller = 2**18, make(256, sample_rate=1e6)
    spectrum = np.fft.fft(gaussian(0, size)) * (abs(np.fft.fftfreq(size)) < 0.4)
    u = np.fft.ifft(spectrum)
    y = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(size) * 50.6))
    for turn in range(60):
        noise = 0.3 * NOISE * gaussian(turn + 1, size)
        error = canceller.process(u, y + noise)[1]
        assert not turn or excess_db(error, noise, np.s_[:]) < 5  # the band's edges are slow
    assert excess_db(error, noise, np.s_[:]) < 1


@pytest.mark.exhaustive
def test_with_a_long_memory_a_change_is_not_followed():
    u, d, noise = scene(150_000, 400)
    d[130_000:] += echo(u, 0.1 * response(9, 400))[130_000:]
    error = make(400, memory=10**6).process(u, d)[1]
    assert excess_db(error, noise, np.s_[120_000:130_000]) < 1
    assert excess_db(error, noise) > 12


def test_a_talker_does_not_disturb_the_weights():
    u, d, noise = scene(100_000, 512, float, pole=0.9)
    talker = gaussian(7, u.size, float) * (np.arange(u.size) > 60_000)
    error = make(512).process(u, d + talker)[1]
    assert excess_db(error - talker, noise, np.s_[60_000:]) < 6


def test_an_echo_behind_a_noise_gate_is_learnt():
    """The gate is shut for more than half the time, but passes most of the energy."""
    time = np.arange(120_000)
    is_open = time % 5000 < 2000
    u = gaussian(0, time.size, float) * np.where(is_open, 1, 0.2)
    d = echo(u, response(1, 100, float)) * np.where(is_open, 1, 0.01)
    assert excess_db(make(512, guard=False).process(u, d)[1], d, np.s_[-40_000:]) < -6


def test_nothing_is_learnt_from_non_finite_samples():
    u, d, noise = scene(80_000, 300)
    d[::101], u[40_000], noise[::101] = np.nan, np.inf, 0
    error = make(300).process(u, d)[1]
    assert np.isfinite(error).all()
    assert excess_db(error, noise, np.s_[41_000:]) < 1.5


def test_a_new_sample_rate_changes_the_blocks_and_keeps_the_weights():
    u, d, noise = scene(70_000, 600)
    canceller = make(600)
    canceller.process(u[:60_123], d[:60_123])
    canceller.configure(sample_rate=16_000)
    assert excess_db(canceller.process(u[60_123:], d[60_123:])[1], noise[60_123:]) < 2


@pytest.mark.parametrize(
    ("taps", "dtype", "method"),
    [(128, "c8", "least-squares"), (129, "c8", "frequency"), (257, "f4", "frequency")],
)
def test_auto_takes_it_for_long_filters(taps, dtype, method):
    assert Canceller(taps, dtype=dtype).status()["method"] == method


@pytest.mark.exhaustive
def test_frequent_fits_do_not_keep_the_step_of_a_long_filter_large():
    u = band_limited(300_000).real
    d = np.convolve(u, reverberant(100, 2000, 1))[: u.size] + noise(u.size, 2, 0.003).real
    canceller = Canceller(4096, sample_rate=16_000)
    canceller.process(u, d)
    assert canceller.status()["step"] < 0.4
