"""The solver against an offline fit of the same samples, the noise floor and `lms`."""

import numpy as np
import pytest
from scipy import signal
from signals import G, H, band_limited, cancel, db, delayed, noise, radio, tail_db, through

from stream_puaclms import Canceller

pytestmark = [pytest.mark.exhaustive, pytest.mark.usefixtures("one_thread")]


def offline_error(u, d, delay, taps):
    x = np.column_stack([delayed(u, delay + tap) for tap in range(taps)]).astype(complex)
    x = np.column_stack([x, x.conj(), np.ones(len(x))])
    return d - x @ np.linalg.lstsq(x, d, rcond=None)[0]


def narrow(count, width):
    return signal.lfilter(signal.firwin(255, width, window=("kaiser", 12)), 1, noise(count))


@pytest.mark.parametrize("width", [0.05, 0.25, 0.9])
@pytest.mark.parametrize("real", [False, True])
def test_it_is_as_deep_as_an_offline_fit_from_the_first_thousands_of_samples(width, real):
    u = narrow(20_000, width)
    d = through(u.real, H.real, [0], 9).real if real else through(u, delay=9)
    u, d = u.real if real else u, d + 0.3 + (noise(u.size, 1).real * d.std() * 1e-3)
    canceller = Canceller(delay=0)
    error, best = canceller.process(u, d)[1], offline_error(u, d, 0, 32)
    assert canceller.status()["method"] == "least-squares"
    assert db(error[2000:3000], best[2000:3000]) < 0.6
    assert db(error[-2000:], best[-2000:]) < 0.15


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({}, "least-squares"),
        ({"budget": "1us"}, "least-squares"),
        ({"plain": True}, "lms"),
        ({"step_control": False}, "lms"),
        ({"leakage": 1e-6}, "lms"),
        ({"budget": "600mul"}, "lms"),
    ],
    ids=str,
)
def test_auto_is_the_recursion_alone_where_a_setting_is_defined_for_that(settings, method):
    assert Canceller(**settings).status()["method"] == method


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "rls"}, "method must be one of"),
        ({"method": "least-squares", "plain": True}, "does not go with plain"),
        ({"memory": "2s"}, "needs the sample rate"),
        ({"memory": "long"}, "300000, 2s or 50ms"),
        ({"memory": 10}, "from 256"),
    ],
    ids=str,
)
def test_a_setting_that_cannot_hold_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Canceller(**settings)


def test_a_budget_in_multiplications_changes_the_method_and_keeps_the_weights():
    (u, d), canceller = radio(12_000, 300), Canceller()
    canceller.process(u[:10_001], d[:10_001])
    canceller.configure(budget="200mul")
    assert canceller.status()["method"] == "lms"
    assert db(d, canceller.process(u[10_001:], d[10_001:])[1]) > 48


def test_a_splice_and_a_burst_do_not_spoil_the_fit():
    u = band_limited(12_000)
    d = through(u, delay=5) + noise(u.size, 1, 1e-3)
    d[3000:3040], d[5000:6000] = d[7000:7040], d[5000:6000] + noise(1000, 2)
    error = Canceller().process(u, d)[1]
    assert min(db(d, error[3100:5000]), db(d, error[6100:8000])) > 59


def test_a_wanted_tone_far_above_the_echo_does_not_keep_it_from_being_learnt():
    u = noise(1_000_000)
    echo = delayed(u, 300)
    estimate = Canceller().process(u, echo + 10 * np.exp(0.3j * np.arange(u.size)))[0]
    assert db(echo, (estimate - echo)[-400_000:]) > 17


@pytest.mark.parametrize(("memory", "kept"), [(300_000, True), ("1.2s", True), (None, False)])
def test_a_long_memory_keeps_a_slow_radar_target(memory, kept):
    n = np.arange(300_000)
    audio = signal.lfilter(*signal.butter(4, 0.12), noise(n.size).real)
    u = np.exp(0.2j * np.pi * np.cumsum(audio / audio.std()))
    target = 0.02 * delayed(u, 12) * np.exp(2j * np.pi * 30 / 250e3 * n)
    d = delayed(u, 3) + 0.3j * delayed(u, 7) + target + noise(n.size, 1, 0.003)
    error = Canceller(memory=memory, sample_rate=250e3).process(u, d)[1]
    assert (db(d, (error - target)[150_000:]) > 46) == kept


@pytest.mark.parametrize("source", [noise, band_limited])
@pytest.mark.parametrize(
    "gains",
    [
        lambda n, k: np.exp(2j * np.pi * 1e-5 * (k - 1.3) * n),
        lambda n, k: 1 + 0.5 * np.exp(2j * np.pi * 1e-4 * (k - 1.3) * n),
        lambda n, k: 1 + noise(20, k)[n // 10_000],
        lambda n, k: 1 + noise(50, k, 0.1)[n // 3000],
    ],
    ids=["slow fade", "fast fade", "jumps", "small jumps"],
)
def test_on_a_changing_channel_it_is_within_a_decibel_of_lms(gains, source):
    u = source(120_000)
    d = sum(gains(np.arange(u.size), k) * H[k] * delayed(u, 50 + k) for k in range(4))
    d += noise(u.size, 99, 0.01)
    solved, plain = (cancel(Canceller(method=each), u, d)[10_000:] for each in ("auto", "lms"))
    assert db(solved, plain) < 1


def amplified(u):
    """Rapp's amplifier, whose gain also remembers the last sample's power, and then a channel."""
    gain = (1 + abs(u) ** 4) ** -0.25 * (1 + 0.03j * delayed(abs(u) ** 2, 1))
    return through(u * gain, [0.05, 1, 0.1j], [0], 6)


def test_the_distortion_model_suits_an_amplifier_and_can_be_handed_on():
    u = band_limited(30_000) * 0.5
    d, canceller = amplified(u) + noise(u.size, 1, 5e-4), Canceller(nonlinear=True, delay=0)
    assert tail_db(d, canceller.process(u, d)[1]) > 55
    found = canceller.channel()
    scores = []
    for extra in {"terms": found.terms}, {}:
        heir = Canceller(nonlinear=True, delay=0, frozen=True)
        heir.set_weights(found.h, found.g, found.dc, h3=found.h3, g3=found.g3, **extra)
        scores.append(tail_db(d, heir.process(u, d)[1]))
    assert scores[0] > 55
    cubic = u * abs(u) ** 2
    x = np.column_stack([delayed(each, tap) for each in (u, cubic) for tap in range(32)])
    third_order = tail_db(d, d - x @ np.linalg.lstsq(x, d, rcond=None)[0])
    assert scores[1] == pytest.approx(third_order, abs=1)


def test_surplus_terms_cost_no_depth():
    u = band_limited(10_000)
    d = through(u, delay=9) + noise(u.size, 1, 0.003)
    linear, nonlinear = (cancel(Canceller(nonlinear=each), u, d)[5000:] for each in (False, True))
    assert db(nonlinear, linear) < 0.1


@pytest.mark.parametrize("taps", [13, 48])
@pytest.mark.parametrize("at", ["transmitter", "receiver"])
def test_the_imbalance_is_measured_within_the_band(at, taps):
    def unbalanced(x):
        return x.real + 1j * 10 ** (0.3 / 20) * np.exp(1j * np.radians(2)) * x.imag

    u = narrow(30_000, 0.5)
    d = through(unbalanced(u), H, [0]) if at == "transmitter" else unbalanced(through(u, H, [0]))
    canceller = Canceller(taps)
    canceller.process(u, d + noise(u.size, 1, 0.003))
    channel = canceller.channel()
    assert channel.image_rejection_db == pytest.approx(32.2, abs=0.3)
    assert channel.imbalance == (pytest.approx(0.3, abs=0.02), pytest.approx(2, abs=0.1), at)
    assert channel.band == pytest.approx((-0.25, 0.25), abs=0.02)
    assert channel.image_separable


@pytest.mark.parametrize("method", ["auto", "lms"])
def test_the_uncertainty_is_of_the_size_of_the_error(method):
    u, canceller = narrow(30_000, 0.5), Canceller(delay=0, method=method)
    canceller.process(u, through(u, delay=8) + noise(u.size, 1, 0.03))
    channel = canceller.channel()
    truth = np.fft.fftshift(np.fft.fft(np.pad(H, (8, 0)), 512))
    known = channel.known()[1]
    ratio = (abs(channel.response()[1] - truth) / channel.uncertainty()[1])[known]
    assert 0.2 < np.sqrt(np.mean(ratio**2)) < 1.5
    assert 0.45 < known.mean() < 0.55


def test_a_bpsk_reference_cannot_tell_h_from_g():
    u, canceller = np.sign(noise(10_000).real) * np.exp(0.7j), Canceller()
    canceller.process(u, through(u, H, G) + noise(u.size, 1, 0.003))
    assert not canceller.channel().image_separable
