import numpy as np
import pytest
from signals import G, H, band_limited, cancel, db, kinds, noise, power, radio, tail_db, through

from stream_puaclms import PUACLMS, Canceller, DivergenceError

SOURCES = pytest.mark.parametrize("source", [noise, band_limited])


@pytest.mark.exhaustive
@SOURCES
@pytest.mark.parametrize("level", [0.3, 3, 30])
@pytest.mark.parametrize("update_taps", [32, 4])
def test_double_talk_leaves_the_weights_intact(source, level, update_taps):
    u, wanted = source(150_000), band_limited(150_000, 5) * level
    wanted[:50_000] = 0
    echo = through(u, delay=40) + noise(u.size, 1, 0.003)
    assert tail_db(echo, cancel(Canceller(update_taps=update_taps), u, echo + wanted) - wanted) > (
        40 if update_taps == 32 else 30
    )


def test_double_talk_harms_a_fixed_step():
    u, echo = radio(60_000)
    wanted = noise(u.size, 5) * (np.arange(u.size) > 30_000)
    assert tail_db(echo, cancel(Canceller(step_control=False), u, echo + wanted) - wanted) < 20


@pytest.mark.exhaustive
@SOURCES
@pytest.mark.parametrize("level", [0, 1e-4])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_fading_reference_leaves_the_weights_intact(source, level, nonlinear):
    u = source(260_000)
    u[50_000:250_000] *= level
    d = through(u, delay=40) + noise(u.size, 1, 0.003)
    error = cancel(Canceller(nonlinear=nonlinear), u, d)
    assert db(d[:50_000], error[250_100:250_400]) > 42


def test_a_signal_that_fades_in_leaves_no_junk_in_the_weak_modes():
    u = band_limited(30_000)
    canceller = Canceller(8, delay=0)
    canceller.process(u, through(u) + 0.1 + noise(u.size, 1, 0.01))
    np.testing.assert_allclose(canceller.g[:5], G, atol=0.05)


def test_before_the_reference_starts_only_a_steady_offset_is_removed():
    wanted = band_limited(50_000)
    error = cancel(Canceller(), np.zeros(wanted.size), wanted + 2)
    assert tail_db(wanted, error - wanted) > 35


def test_dither_before_the_signal_does_no_lasting_harm():
    u = noise(60_000)
    u[:40_000] *= 1e-5
    d = through(u, delay=500) + noise(u.size, 1, 0.003)
    error = cancel(Canceller(), u, d)
    assert power(error[41_000:42_000]) < 2 * power(d[41_000:])
    assert db(d[41_000:], error[46_000:47_000]) > 40


@pytest.mark.exhaustive
@SOURCES
@pytest.mark.parametrize("after", [1.1 * H, 1j * H, -H, H[::-1], 0.01 * H, 100 * H], ids=str)
def test_a_change_of_channel_is_followed(source, after):
    u, at = source(320_000), 300_000
    d = np.concatenate([through(u, delay=40)[:at], through(u, after, G * abs(after[1]), 40)[at:]])
    d += noise(u.size, 1, 1e-4)
    assert db(d[at:], cancel(Canceller(), u, d)[at + 6000 : at + 7000]) > 25


def test_an_echo_that_starts_from_digital_silence_is_learnt():
    u, d = radio(60_000)
    d[:40_000] = 0
    assert db(d[40_000:], cancel(Canceller(), u, d)[44_000:45_000]) > 40


@pytest.mark.parametrize("delay", [0, 200, -200])
def test_non_finite_samples_reach_neither_weights_nor_output(delay):
    u, d = radio(30_000, delay)
    clean = d.copy()
    u[[20_000, 20_500]], d[21_000:21_300], d[22_000] = (np.nan, 1e30), np.nan, complex(0, -np.inf)
    canceller = Canceller()
    outputs = canceller.process(u, d)
    assert np.isfinite(outputs).all()
    assert not outputs[1][21_000:21_300].any()
    assert db(clean, outputs[1][21_300:22_300]) > 47
    assert canceller.status()["non_finite"] == 303
    later = [event["kind"] for event in canceller.events() if event["sample"] > 5000]
    assert later == ["non_finite"] + ["late"] * (delay < 0)


def test_one_huge_click_leaves_the_weights_intact():
    u, d = radio(30_000)
    d[20_003] = 1e6
    assert db(d[:20_000], cancel(Canceller(), u, d)[20_004:21_000]) > 40


def periodic(count):
    u = np.tile([1.0, 2.0], count // 2) + noise(count, 0, 1e-3)
    return u, through(u, H[:2], G[:2]) + noise(count, 1, 1e-3)


def test_periodic_input_diverges_in_the_bare_sequential_filter():
    with pytest.raises(DivergenceError):
        PUACLMS(2, 0.01, 1).process(*periodic(200_000))


@pytest.mark.parametrize("step_control", [True, False])
def test_the_guard_holds_the_periodic_input(step_control):
    u, d = periodic(200_000)
    results = []
    for lead in 0, 1:  # only one of the two phases is unstable
        canceller = Canceller(
            2,
            update_taps=1,
            schedule="sequential",
            delay=0,
            dc_tap=False,
            method="lms",
            carrier_offset=0,
            step_control=step_control,
        )
        error = cancel(canceller, u[lead:], d[lead:])
        first, *rest = (power(part) / power(d) for part in np.array_split(error, 40))
        assert first < 10
        assert max(rest) < 1
        results += kinds(canceller)
    assert {"rollback", "schedule"} == set(results)


def test_the_default_schedule_converges_on_the_periodic_input():
    u, d = periodic(20_000)
    assert db(d, cancel(Canceller(2, update_taps=1), u, d)[-2000:]) > 50


@pytest.mark.parametrize(
    "wanted", [noise(300_000, 4), np.exp(0.6j * np.arange(300_000))], ids=["noise", "tone"]
)
def test_a_weak_wanted_signal_that_is_always_there_comes_out_clean(wanted):
    u, echo = radio(wanted.size, 20, floor=0.001)
    assert tail_db(0.03 * wanted, cancel(Canceller(), u, echo + 0.03 * wanted) - 0.03 * wanted) > 20
