import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import Literal
from signals import G, H, band_limited, db, in_chunks, noise, radio, tail_db, through

from stream_puaclms import PUACLMS, Canceller, DivergenceError


@pytest.mark.exhaustive
@pytest.mark.parametrize("update_taps", [20, 3])
def test_without_step_control_it_is_the_normalised_recursion(update_taps):
    u, d = radio(1500, delay=4)
    common = {"taps": 20, "mu": 0.3, "update_taps": update_taps}
    canceller = Canceller(**common, delay=4, step_control=False, guard=False, dtype=np.complex128)
    literal = Literal(**common, schedule="stochastic", normalized=True, dc_tap=True)
    expected = literal.process(np.concatenate([np.zeros(4), u[:-4]]), d)
    np.testing.assert_allclose(canceller.process(u, d), expected, rtol=0, atol=1e-10)


def test_plain_is_the_bare_filter():
    u, d = radio(3000)
    expected = PUACLMS(8, 0.01, 2).process(u, d)
    np.testing.assert_array_equal(
        Canceller(8, mu=0.01, update_taps=2, plain=True).process(u, d), expected
    )


def test_plain_names_divergence_and_bad_samples():
    with pytest.raises(DivergenceError, match="diverged"):
        Canceller(plain=True, mu=1).process(*radio(200))
    with pytest.raises(ValueError, match="desired signal holds a NaN"):
        Canceller(plain=True).process([1j], [np.nan])


@pytest.mark.exhaustive
@settings(max_examples=25)
@given(
    sizes=st.lists(st.sampled_from([0, 3, 100, 256, 1001, 9000]), min_size=1).filter(
        lambda s: sum(s) > 99
    ),
    delay=st.sampled_from([0, 500, -300]),
    options=st.sampled_from([{}, {"update_taps": 5}, {"nonlinear": True}]),
)
def test_chunking_changes_no_bit(sizes, delay, options):
    u, d = radio(12_000, delay)
    u[5000], d[7000:7003] = np.nan, np.inf
    whole, cut = Canceller(**options), Canceller(**options)
    np.testing.assert_array_equal(in_chunks(cut.push, u, d, sizes), whole.push(u, d))
    np.testing.assert_array_equal(cut.flush(), whole.flush())


@pytest.mark.parametrize("delay", [200, -200])
def test_a_pickled_copy_continues_alike(delay):
    u, d = radio(20_000, delay)
    canceller = Canceller(update_taps=8, nonlinear=True)
    canceller.push(u[:3333], d[:3333])
    twin = pickle.loads(pickle.dumps(canceller))
    np.testing.assert_array_equal(twin.push(u[3333:], d[3333:]), canceller.push(u[3333:], d[3333:]))


def test_reset_repeats_the_run():
    canceller = Canceller()
    first = canceller.process(*radio(5000, 99))
    canceller.reset()
    np.testing.assert_array_equal(canceller.process(*radio(5000, 99)), first)


@pytest.mark.parametrize(("sent", "received"), [(3e4, 1e-4), (1e-4, 3e4), (1e-4, 1e-4), (3e4, 3e4)])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_levels_do_not_matter(sent, received, nonlinear):
    u, d = radio(8000, 70)
    d += 0.3 - 0.2j
    usual = tail_db(d, Canceller(nonlinear=nonlinear).process(u, d)[1])
    scaled = tail_db(
        d * received, Canceller(nonlinear=nonlinear).process(u * sent, d * received)[1]
    )
    assert usual > 45
    assert scaled == pytest.approx(usual, abs=0.5)


def test_the_distortion_branch_finds_the_amplifier():
    u = band_limited(40_000) * 0.2
    d = through(u - 0.8 * u * abs(u) ** 2) + noise(u.size, 1, 1e-4)
    linear, nonlinear = Canceller(16), Canceller(16, nonlinear=True, update_taps=8)
    assert tail_db(d, nonlinear.process(u, d)[1]) > tail_db(d, linear.process(u, d)[1]) + 15
    channel = nonlinear.channel()
    assert channel.h.sum() == pytest.approx(H.sum(), abs=0.01)
    assert channel.h3.sum() == pytest.approx(-0.8 * H.sum(), abs=0.05)


def test_a_constant_envelope_does_not_upset_the_branch():
    u = np.exp(1j * np.angle(noise(10_000))).astype(np.complex64)
    d = through(u) + noise(u.size, 1, 0.003)
    assert tail_db(d, Canceller(nonlinear=True).process(u, d)[1]) > 45


def test_real_signals_give_a_real_output_and_response():
    u = noise(8000).real
    d = through(u, H.real, [0], 50).real
    canceller = Canceller()
    canceller.process([], [])
    estimate, error = canceller.process(u, d)
    assert estimate.dtype == error.dtype == np.float32
    channel = canceller.channel()
    np.testing.assert_allclose(channel.h[50 - channel.delay :][:5], H.real, atol=1e-3)


def test_freeze_bypass_and_set_weights():
    u, d = radio(1000)
    canceller = Canceller(5, delay=0, frozen=True)
    canceller.set_weights(H, G)
    assert db(d, canceller.process(u, d)[1]) > 48
    canceller.process(u, -d)
    np.testing.assert_allclose([canceller.h, canceller.g], [H, G], atol=1e-6)
    canceller.configure(frozen=False, bypass=True)
    estimate, error = canceller.process(u, d * 1.2)
    assert not estimate.any()
    np.testing.assert_array_equal(error, d * 1.2)
    np.testing.assert_allclose(canceller.h, 1.2 * H, atol=0.02)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mu": 0.5, "update_taps": 33}, "update_taps"),
        ({"mu": 2}, "below 2"),
        ({"taps": 8}, "change while running"),
        ({"froze": True}, "try frozen"),
        ({"frozen": "yes"}, "true or false"),
        ({"mu": 0.5, "budget": "10mul"}, "over the budget"),
    ],
)
def test_a_bad_change_changes_nothing(changes, cause):
    canceller = Canceller()
    before = canceller.status()
    with pytest.raises(ValueError, match=cause):
        canceller.configure(**changes)
    assert canceller.status() == before


def test_the_channel_is_saved_as_data_and_as_a_plot(tmp_path):
    canceller = Canceller(sample_rate=1e6)
    canceller.process(*radio(20_000, 123))
    channel = canceller.channel()
    channel.save(tmp_path / "channel.npz")
    channel.plot(tmp_path / "channel.png")
    saved = np.load(tmp_path / "channel.npz")
    assert saved["bulk_delay"] == 124
    tone = np.exp(2j * np.pi * saved["frequency"][384] / 1e6 * np.arange(104))
    spectrum = abs(np.fft.fft(through(tone)[4:])) / 100
    assert saved["frequency"][384] == 250e3
    assert abs(saved["H"][384]) == pytest.approx(spectrum[25], abs=0.01)
    assert saved["image_rejection_db"][384] == pytest.approx(
        20 * np.log10(spectrum[25] / spectrum[-25]), abs=0.3
    )
    assert (tmp_path / "channel.png").read_bytes().startswith(b"\x89PNG")
