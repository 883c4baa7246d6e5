"""Small programs written from each release's manual, whose results every later commit must keep.

Each class passes on the release that it is named for. The truth is always the simulation's, or the
manual's equation, and never an earlier output of the filter.
"""

import pickle

import numpy as np
import pytest
from literal import Literal
from release_cases import resampled, turned
from signals import (
    G,
    H,
    band_limited,
    cancel,
    db,
    delayed,
    in_chunks,
    kinds,
    noise,
    power,
    radio,
    tail_db,
    through,
)

import stream_puaclms
from stream_puaclms import PUACLMS, Canceller, DivergenceError, multiplications, theory

SHORT = {"taps": 16, "max_delay": 500}
LONG_ENOUGH = 20_000  # samples in which any search here is over


def trained(u, d, **settings):
    canceller = Canceller(**settings)
    canceller.process(u, d)
    return canceller


def at_lags(channel, weights, first, count=H.size):
    return weights[np.isin(channel.lags, first + np.arange(count))]


def assert_close(found, true, within=2e-3):
    assert np.shape(found) == np.shape(true)
    np.testing.assert_allclose(found, true, atol=within, rtol=0)


def spectrum(weights, frequency):
    """Σ w[k]·exp(−2πjfk), for f in cycles a sample."""
    return np.exp(-2j * np.pi * np.outer(frequency, np.arange(len(weights)))) @ weights


def misfit_db(canceller):
    """How far the weights still are from H and G at lag 0."""
    true = np.pad([H, G], ((0, 0), (0, canceller.h.size - H.size)))
    return db(true - [canceller.h, canceller.g], true)


class TestSinceF2d4cd8:
    # The paper's filter

    @pytest.mark.parametrize(
        "options",
        [
            {},
            {"update_taps": 3},
            {"update_taps": 3, "schedule": "stochastic", "seed": 7},
            {"normalized": True, "regularization": 3.0},
            {"dc_tap": True, "leakage": 0.01},
        ],
        ids=str,
    )
    def test_puaclms_is_the_papers_recursion(self, options):
        u, d = radio(400)
        ours, paper = PUACLMS(8, 0.02, **options), Literal(8, 0.02, **options)
        assert_close(ours.process(u, d + 0.2), paper.process(u, d + 0.2), 1e-4)
        assert_close(np.r_[ours.h, ours.g, ours.dc], np.r_[paper.h, paper.g, paper.dc], 1e-4)

    def test_puaclms_takes_new_settings_between_chunks(self):
        u, d = radio(400)
        ours, paper = PUACLMS(8, 0.02), Literal(8, 0.02)
        changes = ("mu", 0.005), ("frozen", True), ("frozen", False), ("update_taps", 2)
        for (name, value), *chunk in zip(changes, np.split(u, 4), np.split(d, 4), strict=True):
            setattr(ours, name, value)
            setattr(paper, name, value)
            assert_close(ours.process(*chunk), paper.process(*chunk), 1e-4)
        assert ours.position == 400

    def test_puaclms_starts_from_its_initial_weights_and_resets_to_them(self):
        u, lms = noise(200), PUACLMS(5, 0.02, initial=(H, G))
        lms.process(u, -u)
        lms.reset()
        assert_close(lms.process(u, through(u))[0], through(u), 1e-5)
        assert lms.position == 200

    def test_on_real_signals_the_paper_is_the_textbook_lms_with_twice_the_step(self):
        u, d = (signal.real for signal in radio(300))
        w, error = np.zeros(8), []
        for n in range(u.size):
            line = np.r_[u[n::-1], np.zeros(8)][:8]
            error.append(d[n] - w @ line)
            w += 0.04 * error[-1] * line
        lms, plain = PUACLMS(8, 0.02, dtype="float32"), Canceller(8, plain=True, mu=0.02)
        assert_close([lms.process(u, d)[1], plain.process(u, d)[1]], [error, error], 1e-4)
        assert_close([lms.h, lms.g, plain.h, plain.g], [w / 2, w / 2, w, 0 * w], 1e-4)

    @pytest.mark.parametrize(
        "options",
        [
            {},
            {"mu": 0.03, "update_taps": 2},
            {"update_taps": 2, "schedule": "stochastic", "seed": 4},
            {"leakage": 0.01},
        ],
        ids=str,
    )
    def test_plain_is_the_paper_with_a_step_of_a_tenth_over_n(self, options):
        u, d = radio(600)
        outputs = Canceller(8, plain=True, **options).process(u, d + 0.2)
        assert_close(outputs, Literal(8, **{"mu": 0.1 / 8} | options).process(u, d + 0.2), 1e-4)

    def test_the_paper_refuses_a_nan_and_reports_divergence(self):
        u, d = radio(3000)
        for make in PUACLMS, lambda taps, mu: Canceller(taps, plain=True, mu=mu):
            with pytest.raises(ValueError, match="NaN"):
                make(8, 0.01).process(u, np.r_[d[1:], np.nan])
            with pytest.raises(DivergenceError):
                make(8, 1.5).process(u, d)

    def test_multiplications_are_real_ones_for_each_sample(self):
        n, m = 64, 8
        assert multiplications(n, m).ours == 4 * (n + m) + 2
        assert multiplications(n, m).paper == 8 * (n + m) + 2
        assert multiplications(n, m, real=True).ours == n + m + 1
        assert multiplications(n, m, nonlinear=True).ours == 8 * (n + m) + 2

    def test_predictions_are_in_linear_units(self):
        pytest.importorskip("scipy")
        mu, variance, taps = 0.001, 0.01, 4
        p = theory.predict(np.eye(taps), np.zeros((taps, taps)), mu, noise_variance=variance)
        assert p.emse == pytest.approx(mu * variance * taps, rel=0.02)
        assert p.msd == pytest.approx(mu * variance * taps, rel=0.02)

    # The model and its lags

    @pytest.mark.parametrize("lag", [0, 200, -70])
    def test_tap_k_multiplies_the_reference_at_lag_delay_plus_k(self, lag):
        u, d = radio(LONG_ENOUGH, lag)
        canceller = Canceller(**SHORT)
        canceller.push(u, d + (0.2 - 0.1j))
        channel, status = canceller.channel(), canceller.status()
        assert list(channel.lags) == list(range(canceller.delay, canceller.delay + 16))
        assert (status["delay"], channel.delay) == (canceller.delay, canceller.delay)
        assert (status["alignment"], channel.bulk_delay) == ("locked", lag + 1)
        assert_close(at_lags(channel, channel.h, lag), H)
        assert_close(at_lags(channel, channel.g, lag), G)
        assert_close(channel.dc, 0.2 - 0.1j)
        assert_close([canceller.h, canceller.g], [channel.h, channel.g], 1e-6)

    def test_real_signals_give_real_outputs_and_the_whole_response_as_h(self):
        u, d = noise(LONG_ENOUGH).real, through(noise(LONG_ENOUGH).real, delay=30).real
        canceller = Canceller(**SHORT)
        assert [output.dtype for output in canceller.process(u, d)] == [np.float32] * 2
        assert_close(at_lags(canceller.channel(), canceller.h, 30), (H + G).real)
        assert not canceller.g.any()

    @pytest.mark.parametrize("rate", [None, 2e6])
    def test_responses_are_in_hertz_and_leave_out_the_delay(self, rate):
        channel = trained(*radio(8000, 40), taps=8, delay=40, sample_rate=rate).channel()
        frequency, h, g = channel.response(64)
        f = np.arange(-32, 32) / 64
        assert_close(frequency, f * (rate or 1), 1e-6)
        assert_close([h, g], [spectrum(H, f), spectrum(G, f)], 5e-3)
        tone_over_image = 20 * np.log10(abs(spectrum(H, f) / spectrum(G, -f)))
        assert_close(channel.image_rejection(64)[1], tone_over_image, 0.5)
        assert channel.image_rejection_db == pytest.approx(db(H, G), abs=0.2)

    def test_h3_and_g3_multiply_the_cubed_reference(self):
        u = noise(40_000)
        d = through(u - 0.05 * u * abs(u) ** 2) + noise(u.size, 1, 0.003)
        channel = trained(u, d, taps=5, delay=0, nonlinear=True).channel()
        assert_close([channel.h, channel.g, channel.h3, channel.g3], [H, G, -H / 20, -G / 20])

    def test_a_numeric_delay_turns_the_search_off(self):
        canceller = trained(*radio(LONG_ENOUGH, 200), taps=16, delay=50)
        status = canceller.status()
        assert (canceller.delay, status["alignment"]) == (50, "fixed")
        assert status["cancellation_db"] < 1

    @pytest.mark.parametrize("sign", [1, -1])
    def test_max_delay_is_how_far_the_search_looks_each_way(self, sign):
        u, d = radio(2 * LONG_ENOUGH, sign * 900)
        near, far = (cancel(Canceller(16, max_delay=reach), u, d) for reach in (300, 1000))
        assert tail_db(d[:-1000], near[:-1000]) < 1
        assert tail_db(d[:-1000], far[:-1000]) > 45

    def test_a_slip_is_followed_and_events_are_taken_once(self):
        u, d = radio(2 * LONG_ENOUGH, 100)
        canceller = trained(u[:LONG_ENOUGH], d[:LONG_ENOUGH], **SHORT)
        found = [event for event in canceller.events() if event["kind"] == "delay"][-1]
        assert found["delay"] == canceller.delay
        assert 100 < found["sample"] <= LONG_ENOUGH
        assert canceller.events() == []
        canceller.process(u[LONG_ENOUGH:], delayed(d, 150)[LONG_ENOUGH:])
        assert (canceller.channel().bulk_delay, "delay" in kinds(canceller)) == (251, True)

    # Outputs

    def test_process_splits_each_desired_sample_whatever_the_chunks(self):
        u, d = radio(LONG_ENOUGH, 100)
        estimate, error = Canceller(**SHORT).process(u, d)
        assert (estimate.dtype, error.dtype) == (np.complex64, np.complex64)
        assert_close(estimate + error, d, 1e-5)
        assert db(d, (estimate - through(u, delay=100))[-2000:]) > 50
        chunked = in_chunks(Canceller(**SHORT).process, u, d, [1, 0, 777, 64])
        np.testing.assert_array_equal(chunked, [estimate, error])

    def test_a_negative_delay_makes_push_hold_back_that_many_outputs(self):
        u, d = radio(8000, -30)
        canceller = Canceller(8, delay=-32)
        pushed, flushed = canceller.push(u, d), canceller.flush()
        assert (pushed[1].size, flushed[1].size, canceller.flush()[1].size) == (8000 - 32, 32, 0)
        assert canceller.position == 8000
        assert_close(np.hstack([pushed, flushed]).sum(axis=0), d, 1e-5)
        assert db(d, pushed[1][-1000:]) > 45
        assert Canceller(8, delay=-32).process(u, d)[1].size == 8000

    def test_skip_gives_what_was_held_back_and_the_weights_outlast_the_gap(self):
        u, d = radio(12_000, -30)
        canceller = Canceller(8, delay=-32)
        canceller.push(u[:8000], d[:8000])
        assert_close(np.sum(canceller.skip(3000), axis=0), d[8000 - 32 : 8000], 1e-5)
        error = canceller.push(u[11_000:], d[11_000:])[1]
        assert (error.size, canceller.position) == (1000 - 32, 9000)
        assert db(d, error[8:]) > 45
        assert canceller.status()["non_finite"] == 0

    def test_a_nan_is_counted_gives_an_error_of_zero_and_teaches_nothing(self):
        u, d = radio(9000)
        d[8000], d[8001], u[8100] = np.nan, 1e20, np.inf
        canceller = Canceller(8, delay=0)
        estimate, error = canceller.process(u, d)
        assert np.isfinite([estimate, error]).all()
        assert (error[8000], error[8001], canceller.status()["non_finite"]) == (0, 0, 3)
        assert db(d[8200:], error[8200:]) > 45

    def test_cancellation_is_desired_power_without_its_mean_over_error_power(self):
        u = noise(LONG_ENOUGH)
        hiss = noise(u.size, 1, 0.03)
        status = trained(u, through(u) + hiss + 3, taps=8, delay=0).status()
        assert status["cancellation_db"] == pytest.approx(db(through(u), hiss), abs=1)

    # Settings

    def test_the_defaults(self):
        status = Canceller().status()
        defaults = {"taps": 32, "update_taps": 32, "schedule": "stochastic", "mu": 1}
        defaults |= {"frozen": False, "bypass": False, "budget": None, "sample_rate": None}
        assert {key: status[key] for key in defaults} == defaults
        assert Canceller(step_control=False).status()["mu"] == 0.1

    def test_frozen_filters_without_adapting_or_realigning(self):
        u, d = radio(2 * LONG_ENOUGH, 100)
        canceller = trained(u[:LONG_ENOUGH], d[:LONG_ENOUGH], **SHORT)
        canceller.configure(frozen=True)
        before = canceller.channel()
        estimate = canceller.process(u[LONG_ENOUGH:], 2 * delayed(d, 150)[LONG_ENOUGH:])[0]
        model = through(u, before.h, before.g, before.delay) + before.dc
        assert_close(estimate, model[LONG_ENOUGH:], 1e-4)
        assert (canceller.delay, canceller.status()["step"]) == (before.delay, 0)

    def test_bypass_puts_out_the_desired_signal_and_goes_on_learning(self):
        u, d = radio(LONG_ENOUGH + 500, 100)
        canceller = Canceller(**SHORT, bypass=True)
        np.testing.assert_array_equal(canceller.process(u[:-500], d[:-500])[1], d[:-500])
        assert canceller.status()["cancellation_db"] > 45
        canceller.configure(bypass=False)
        assert db(d, canceller.process(u[-500:], d[-500:])[1]) > 45

    @pytest.mark.parametrize(("mu", "update_taps"), [(0.02, 8), (0.04, 8), (0.04, 2)])
    @pytest.mark.parametrize("level", [1, 1e-3])
    def test_a_fixed_step_is_normalised_and_a_partial_update_slower(self, mu, update_taps, level):
        """Each sample takes mu·M/N of the misfit along one of 2N directions."""
        count = round(32 / mu * 8 / update_taps)
        u, d = level * np.array(radio(500 + count))
        settings = {"mu": mu, "update_taps": update_taps, "step_control": False, "dc_tap": False}
        canceller = trained(u[:500], d[:500], taps=8, delay=0, **settings)
        before = misfit_db(canceller)
        canceller.process(u[500:], d[500:])
        assert before - misfit_db(canceller) == pytest.approx(db(np.exp(32 / 16), 1), abs=2)

    def test_the_controlled_step_stays_at_or_below_mu(self):
        canceller = Canceller(8, delay=0, mu=0.25)
        for u, d in zip(*np.reshape(radio(4000), (2, 20, -1)), strict=True):
            canceller.process(u, d)
            assert 0 <= canceller.status()["step"] <= 0.25

    def test_leakage_is_the_share_of_each_weight_that_a_sample_loses(self):
        """It balances the step, mu / 2N of the misfit, at half the true weights."""
        settings = {"mu": 0.016, "leakage": 0.001, "step_control": False, "dc_tap": False}
        assert_close(trained(*radio(8000), taps=8, delay=0, **settings).h[:5], H / 2, 0.06)

    def test_the_seed_decides_the_stochastic_draws(self):
        u, d = radio(1000)
        first, again, other = (
            Canceller(8, delay=0, update_taps=2, seed=seed).process(u, d)[1] for seed in (1, 1, 2)
        )
        assert np.array_equal(first, again)
        assert not np.array_equal(first, other)

    def test_without_the_dc_tap_a_constant_stays_in(self):
        u, d = radio(LONG_ENOUGH)
        for dc_tap, left in (True, 0), (False, 0.1j):
            error = Canceller(8, delay=0, dc_tap=dc_tap).process(u, d + 0.1j)[1]
            assert_close(error[-4000:].mean(), left, 0.01)

    def test_a_budget_in_multiplications_chooses_the_largest_update_that_fits(self):
        canceller = Canceller(64, budget=f"{4 * (64 + 16) + 2}mul")
        assert canceller.update_taps == 16
        canceller.configure(budget=f"{4 * (64 + 16) + 1}mul")
        assert canceller.status()["update_taps"] == 13  # a fifth, rounded up
        with pytest.raises(ValueError, match="taps"):
            Canceller(64, budget="100mul")

    def test_budgets_of_time_are_for_each_sample(self):
        assert Canceller(8, budget="20us").status()["budget_ns"] == pytest.approx(20_000)
        half = Canceller(8, budget="50%", sample_rate=10_000)
        assert half.status()["budget_ns"] == pytest.approx(50_000)

    def test_a_refused_change_changes_nothing(self):
        canceller = Canceller(8)
        for changes in {"frozen": True, "mu": 2.5}, {"frozen": True, "taps": 4}:
            with pytest.raises(ValueError, match=r"mu|taps"):
                canceller.configure(**changes)
        assert [canceller.status()[key] for key in ("frozen", "mu", "taps")] == [False, 1, 8]

    # Life cycle

    def test_set_weights_takes_the_model_and_leaves_the_delay(self):
        u, canceller = noise(1000), Canceller(5, delay=7, frozen=True)
        canceller.set_weights(H, G, 0.5j)
        assert_close(canceller.process(u, 0 * u)[0], through(u, delay=7) + 0.5j, 1e-5)
        canceller.set_weights(G)
        channel = canceller.channel()
        assert_close(np.r_[channel.h, channel.g, channel.dc], np.r_[G, np.zeros(6)], 1e-6)
        assert channel.delay == 7

    def test_a_channel_can_be_given_to_another_canceller(self):
        u, d = radio(LONG_ENOUGH, 100)
        channel = trained(u, d + 0.3, **SHORT).channel()
        other = Canceller(16, delay=channel.delay, frozen=True)
        other.set_weights(channel.h, channel.g, channel.dc)
        u, d = radio(1000, 100, seed=5)
        assert db(d, other.process(u, d + 0.3)[1]) > 45

    def test_reset_forgets_all_but_the_settings(self):
        canceller = trained(*radio(LONG_ENOUGH, 300), **SHORT)
        canceller.configure(mu=0.5)
        canceller.reset()
        assert (canceller.position, canceller.h.any()) == (0, False)
        u, d = radio(5000, 100, seed=5)
        fresh = Canceller(**SHORT, mu=0.5)
        np.testing.assert_array_equal(canceller.process(u, d), fresh.process(u, d))

    def test_copies_and_pickles_are_independent_and_continue_exactly(self):
        u, d = radio(6000, 100)
        unbroken = Canceller(**SHORT).process(u, d)[1][3001:]
        canceller = trained(u[:3001], d[:3001], **SHORT)
        canceller.h[:] = 0  # a copy
        for each in canceller.copy(), pickle.loads(pickle.dumps(canceller)), canceller:
            np.testing.assert_array_equal(each.process(u[3001:], d[3001:])[1], unbroken)


class TestSince5a279d7:
    # Methods

    @pytest.mark.parametrize(
        ("settings", "method"),
        [
            ({"taps": 32}, "least-squares"),
            ({"taps": 2048}, "frequency"),
            ({"plain": True}, "lms"),
            ({"step_control": False}, "lms"),
            ({"leakage": 1e-6}, "lms"),
            ({"budget": "600mul"}, "lms"),
        ],
        ids=str,
    )
    def test_auto_picks_the_method(self, settings, method):
        assert Canceller(max_delay=500, **settings).status()["method"] == method

    @pytest.mark.parametrize("method", ["lms", "least-squares", "frequency"])
    def test_every_method_fits_the_same_model_without_latency(self, method):
        u, d = radio(LONG_ENOUGH, 20)
        canceller = Canceller(64, delay=10, method=method)
        assert tail_db(d, canceller.process(u, d + 0.2j)[1]) > 45
        channel, status = canceller.channel(), canceller.status()
        assert (status["method"], status["latency_samples"]) == (method, 0)
        assert_close([channel.h[10:15], channel.g[10:15]], [H, G])
        assert_close(channel.dc, 0.2j)

    def test_the_periodic_schedule_updates_all_taps_in_stretches_of_256(self):
        u, d = radio(3000)
        options = {"mu": 0.001, "update_taps": 2, "schedule": "periodic", "seed": 3}
        true = Literal(8, **options).process(u, d)
        assert_close(PUACLMS(8, **options).process(u, d), true, 1e-4)
        assert_close(Canceller(8, plain=True, **options).process(u, d), true, 1e-4)

    def test_a_memory_is_in_samples_or_a_time_and_spares_what_turns_faster(self):
        u, d = radio(60_000)
        target = 0.03 * turned(delayed(u, 6), 1 / 5000)
        errors = [
            Canceller(8, delay=0, memory=memory, sample_rate=1e5).process(u, d + target)[1]
            for memory in (200_000, "2s", "2000ms")
        ]
        np.testing.assert_array_equal(errors[1:], errors[:2])
        assert db(target, (errors[0] - target)[-10_000:]) > 15

    def test_live_settings_are_attributes_and_others_cannot_be_assigned(self):
        canceller = Canceller(8)
        live = {"mu": 0.5, "update_taps": 2, "sample_rate": 1e6, "frozen": True, "bypass": True}
        for name, value in live.items():
            setattr(canceller, name, value)
            assert (getattr(canceller, name), canceller.status()[name]) == (value, value)
        with pytest.raises(AttributeError):
            canceller.taps = 4

    # Offsets

    @pytest.mark.parametrize("hertz", [13_000, -2000])
    def test_a_carrier_offset_is_positive_if_the_desired_signal_is_the_higher(self, hertz):
        u, wanted = noise(2 * LONG_ENOUGH), noise(2 * LONG_ENOUGH, 1, 0.03)
        canceller = Canceller(**SHORT, sample_rate=1e6)
        error = cancel(canceller, u, turned(through(u, delay=100), hertz / 1e6) + wanted)
        status = canceller.status()
        assert status["carrier_offset_hz"] == pytest.approx(hertz, abs=2)
        cycles = [status["carrier_offset"], canceller.channel().carrier_offset]
        assert cycles == pytest.approx([hertz / 1e6] * 2, abs=2e-6)
        assert "offset" in kinds(canceller)
        assert tail_db(wanted, error - wanted) > 10  # so it was not shifted

    @pytest.mark.parametrize(("given", "rate"), [(0.07, None), (70_000, 1e6)])
    def test_a_given_carrier_offset_is_in_hertz_if_there_is_a_rate(self, given, rate):
        u, d = radio(8000)
        status = trained(
            u, turned(d, 0.07), taps=8, delay=0, carrier_offset=given, sample_rate=rate
        ).status()
        assert status["cancellation_db"] > 44
        assert status["carrier_offset"] == pytest.approx(0.07)
        assert status["carrier_offset_hz"] == (rate and pytest.approx(70_000))

    @pytest.mark.parametrize("ppm", [80, -80])
    @pytest.mark.parametrize("given", [False, True])
    def test_a_clock_offset_is_positive_if_the_delay_grows(self, ppm, given):
        u = band_limited(80_000)
        d = resampled(through(u, delay=100), ppm) + noise(u.size, 1, 0.003)
        canceller = Canceller(**SHORT, **({"clock_offset": ppm} if given else {}))
        assert db(d, cancel(canceller, u, d)[-8000:-100]) > 40  # the resampler wraps at the end
        channel = canceller.channel()
        found = [canceller.status()["clock_offset_ppm"], channel.clock_offset_ppm]
        assert found == pytest.approx([ppm, ppm], abs=1)
        assert channel.bulk_delay == pytest.approx(101 + ppm * 1e-6 * u.size, abs=1.5)

    def test_an_offset_of_zero_turns_its_search_off(self):
        u = band_limited(2 * LONG_ENOUGH)
        d = through(u, delay=100)
        turning = trained(u, turned(d, 0.01), **SHORT, carrier_offset=0).status()
        assert (turning["carrier_offset"], turning["cancellation_db"] < 10) == (0, True)
        drifting = trained(u, resampled(d, 80), taps=16, delay=95, clock_offset=0).status()
        assert (drifting["clock_offset_ppm"], drifting["delay"]) == (0, 95)

    def test_one_radio_has_no_offsets(self):
        canceller = trained(*radio(LONG_ENOUGH, 100), **SHORT)
        channel, status = canceller.channel(), canceller.status()
        assert (status["carrier_offset"], status["clock_offset_ppm"]) == (0, 0)
        assert status["carrier_offset_hz"] is status["receiver_image_rejection_db"] is None
        for name in "carrier_offset", "clock_offset_ppm", "receiver_image", "h3", "terms":
            assert getattr(channel, name) is None, name

    def test_frozen_still_applies_a_known_offset(self):
        u, d = radio(LONG_ENOUGH + 1000, 100)
        d = turned(d, 0.01)
        canceller = trained(u[:-1000], d[:-1000], **SHORT)
        canceller.frozen = True
        assert db(d, canceller.process(u[-1000:], d[-1000:])[1]) > 35

    def test_a_carrier_offset_tells_the_receivers_faults_from_the_transmitters(self):
        u, image = noise(60_000), 0.02 - 0.01j
        z = turned(through(u, delay=100) + 0.05, 0.01)
        canceller = trained(u, 0.1j + z + image * z.conj() + noise(u.size, 1, 0.003), **SHORT)
        channel = canceller.channel()
        assert_close([channel.receiver_image, channel.receiver_dc], [image, 0.1j])
        assert_close(abs(channel.dc), 0.05)
        assert channel.image_rejection_db == pytest.approx(db(H, G), abs=0.3)
        rejection = canceller.status()["receiver_image_rejection_db"]
        assert rejection == pytest.approx(db(1, image), abs=0.5)

    # The channel

    def test_the_rows_of_terms_are_those_of_the_manual(self):
        rows = [(0, 0, k) for k in (0, 2, 1, 3, 4)]
        rows += [(a, b, k) for a, b in ((0, 1), (0, 2), (1, 0), (2, 0)) for k in (1, 2)]
        u, terms = noise(2000), noise(13 * 5, 1, 0.01).reshape(13, 5)
        true = through(u) + through(u * abs(u) ** 2, G, 0.1 * H)
        for (a, b, k), weights in zip(rows, terms, strict=True):
            true += through(delayed(u, a) * abs(delayed(u, b)) ** k, weights, [0])
        canceller = Canceller(5, delay=0, nonlinear=True, frozen=True)
        canceller.set_weights(H, G, h3=G, g3=0.1 * H, terms=terms)
        assert_close(canceller.process(u, true)[0], true, 1e-3)
        assert_close(canceller.channel().terms, terms, 1e-6)

    def test_learnt_distortion_can_be_given_to_another_canceller(self):
        u, settings = noise(LONG_ENOUGH), {"taps": 8, "delay": 0, "nonlinear": True}
        d = through(u - 0.05 * u * abs(u) ** 2 + 0.005 * u * abs(u) ** 4, H, [0])
        found = trained(u, d + noise(u.size, 1, 0.003), **settings).channel()
        other = Canceller(**settings, frozen=True)
        other.set_weights(found.h, found.g, found.dc, h3=found.h3, g3=found.g3, terms=found.terms)
        assert db(d, other.process(u, d)[1]) > 50

    @pytest.mark.parametrize(("at", "share"), [("transmitter", 0.02), ("receiver", 0.1)])
    def test_the_imbalance_is_of_q_against_i(self, at, share):
        def unbalanced(x):
            return x.real + 1j * 10 ** (0.7 / 20) * np.exp(1j * np.radians(-4)) * x.imag

        u = noise(8000)
        d = (
            through(unbalanced(u), H, [0])
            if at == "transmitter"
            else unbalanced(through(u, H, [0]))
        )
        imbalance = trained(u, d + noise(u.size, 1, 0.003), taps=8, delay=0).channel().imbalance
        assert [imbalance.gain_db, imbalance.phase_degrees] == pytest.approx([0.7, -4], rel=share)
        assert imbalance.at == at

    def test_the_channel_is_known_only_in_the_references_band(self):
        u = turned(band_limited(LONG_ENOUGH), 0.1)  # from −0.15 to 0.35 of the rate
        d = through(u) + noise(u.size, 1, 0.003)
        channel = trained(u, d, taps=8, delay=0, sample_rate=1e6).channel()
        assert_close(channel.band, [-150e3, 350e3], 40e3)
        frequency, known = channel.known()
        assert known[abs(frequency - 100e3) < 200e3].all()
        assert not known[frequency < -250e3].any()
        inside = abs(frequency - 100e3) < 200e3
        wrong = (channel.response()[1] - spectrum(H, frequency / 1e6))[inside]
        assert abs(db(channel.uncertainty()[1][inside], wrong)) < 15

    def test_a_reference_that_is_its_own_conjugate_cannot_show_the_image(self):
        for u, separable in (noise(8000), True), (np.sign(noise(8000).real) + 0j, False):
            channel = trained(u, through(u) + noise(u.size, 1, 0.003), taps=8, delay=0).channel()
            assert channel.image_separable == separable
            assert channel.non_circularity == pytest.approx(0 if separable else 1, abs=0.1)

    def test_a_learning_curve_has_a_point_at_the_end_of_each_stretch(self):
        u, d = radio(LONG_ENOUGH + 500, 100)
        canceller = Canceller(**SHORT)
        curve = stream_puaclms.learning_curve(canceller, u, 10 * d + 3, every=1000)
        assert list(curve.samples) == [*range(1000, u.size, 1000), u.size]
        assert (curve.error.size, canceller.position) == (u.size, u.size)
        assert curve.desired_db[5] == pytest.approx(db(10 * d[5000:6000], 1), abs=0.05)
        assert curve.error_db[5] == pytest.approx(db(curve.error[5000:6000], 1), abs=0.01)
        assert_close(curve.cancellation_db, curve.desired_db - curve.error_db)
        path = curve.lags == 101
        assert_close(np.r_[curve.h[-1, path], curve.g[-1, path]], [10 * H[1], 10 * G[1]], 0.02)

    # Outputs

    def test_process_does_not_wait_for_a_late_reference_and_says_so(self):
        u, d = radio(9000, -30)
        canceller = Canceller(8, delay=-32)
        canceller.events()
        error = in_chunks(canceller.process, u, d, [3000])[1]
        assert db(d, error[4000 : 6000 - 32]) > 45
        assert db(d, error[6000 - 25 : 6000]) < 3
        assert "late" in kinds(canceller)

    def test_in_a_bypass_delivered_db_is_what_was_put_out(self):
        status = trained(*radio(LONG_ENOUGH), taps=8, delay=0, bypass=True).status()
        assert status["delivered_db"] == pytest.approx(0, abs=0.1)
        assert status["cancellation_db"] == pytest.approx(db(through(noise(8192)), 0.003), abs=1)

    @pytest.mark.parametrize("rate", [None, 16_000, 48_000])
    def test_the_suppressor_makes_process_late_and_push_wait(self, rate):
        u, d = (signal.real for signal in radio(4000))
        settings = {"taps": 8, "delay": 0, "suppress": True, "sample_rate": rate}
        canceller = Canceller(**settings, dtype="float32")
        late = canceller.status()["latency_samples"]
        assert late == 255 if rate != 48_000 else 255 < late < 0.016 * rate
        assert_close(np.sum(canceller.process(u, d), axis=0), delayed(d, late), 1e-5)
        waiting = Canceller(**settings)
        assert_close(np.hstack([waiting.push(u, d), waiting.flush()]).sum(axis=0), d, 1e-5)
        bypassed = Canceller(**settings, bypass=True).process(u, d)[1]
        np.testing.assert_array_equal(bypassed, delayed(d, late))

    def test_the_suppressor_deepens_the_output_and_reports_the_filter_apart(self):
        u, hiss = noise(48_000).real, noise(48_000, 1, 0.03).real
        d, canceller = through(u).real + hiss, Canceller(8, delay=0, suppress=True)
        error, status = canceller.process(u, d)[1], canceller.status()
        assert status["linear_cancellation_db"] == pytest.approx(db(d, hiss), abs=1)
        assert status["cancellation_db"] == pytest.approx(db(d, error[-8192:]), abs=2)
        assert power(error[-8192:]) < power(hiss) / 10

    def test_with_a_silent_loudspeaker_the_suppressor_only_removes_hum(self):
        time = np.arange(16_000) / 16_000
        talker, hum = np.sin(2 * np.pi * 700 * time), np.sin(2 * np.pi * 20 * time)
        error = cancel(Canceller(8, delay=0, suppress=True), 0 * time, talker + hum)
        assert db(talker, (error - talker)[1000:-1000]) > 15
