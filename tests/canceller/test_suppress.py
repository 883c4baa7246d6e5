import pickle

import numpy as np
import pytest
import soundfile
from commands import puaclms, summary
from scipy import signal
from signals import cancel, db, delayed, in_chunks

from stream_puaclms import Canceller
from stream_puaclms.canceller.canceller import engine_of
from stream_puaclms.canceller.state import storage

RATE, SIZE, LATENCY = 16_000, 96_000, 255
LAST = np.s_[-32_000:]


def words(seed, syllable):
    """Syllables of noise in the band of a voice."""
    band = signal.butter(4, [300, 3400], "bandpass", fs=RATE, output="sos")
    sound = signal.sosfilt(band, np.random.default_rng(seed).normal(size=SIZE))
    return (0.2 * sound * np.sin(np.pi * np.arange(SIZE) / syllable) ** 4).astype(np.float32)


FAR, NEAR = words(0, 4000), words(1, 5300)
HISS = np.random.default_rng(2).normal(0, 1e-4, SIZE).astype(np.float32)
# The loudspeaker distorts, which a linear filter cannot follow.
ECHO = signal.lfilter([0, 0.5, -0.3, 0.2, 0.1], 1, np.tanh(4 * FAR) / 4).astype(np.float32) + HISS
U, D = FAR[:24_000], (ECHO + NEAR * (np.arange(SIZE) > 16_000))[:24_000]


def make(**settings):
    return Canceller(**{"suppress": True, "sample_rate": RATE, "method": "lms"} | settings)


def test_it_removes_what_the_filter_leaves_and_reports_both():
    canceller = make()
    error, linear = cancel(canceller, FAR, ECHO), cancel(make(suppress=False), FAR, ECHO)
    assert db(linear[LAST], error[LAST]) > 15
    status, last = canceller.status(), np.s_[-8192:]
    assert status["cancellation_db"] == pytest.approx(db(ECHO[last], error[last]), abs=0.1)
    assert status["delivered_db"] == status["cancellation_db"]
    assert status["linear_cancellation_db"] == pytest.approx(db(ECHO[last], linear[last]), abs=0.1)
    powers = [SIZE, *(np.sum(x.astype(float) ** 2) for x in (FAR, ECHO, error, linear))]
    np.testing.assert_allclose(engine_of(canceller).take_sums()[:5], powers, rtol=1e-3)


def test_a_talker_comes_through_the_echo():
    talker = NEAR * (np.arange(SIZE) >= SIZE - 32_000)
    error = cancel(make(), FAR, ECHO + talker)
    assert db(talker[LAST], (error - talker)[LAST]) > 15


@pytest.mark.exhaustive
@pytest.mark.parametrize("loudspeaker", [0 * FAR, HISS[::-1]], ids=["zeros", "hiss"])
def test_with_a_silent_loudspeaker_the_talker_loses_only_the_rumble(loudspeaker):
    rumble = 0.05 * np.sin(2 * np.pi * 30 / RATE * np.arange(SIZE))
    linear = cancel(make(suppress=False), loudspeaker, NEAR + HISS)
    assert db(NEAR, cancel(make(), loudspeaker, NEAR + HISS) - linear) > 40
    assert db(rumble, cancel(make(dc_tap=False), 0 * loudspeaker, NEAR + rumble) - NEAR) > 20


@pytest.mark.parametrize("delay", ["auto", -300])
def test_chunks_do_not_change_a_bit(delay):
    d = delayed(D, -290 * (delay == -300))
    canceller = make(delay=delay)
    parts = in_chunks(canceller.push, U, d, [1, 127, 0, 700, 128, 3001]), canceller.flush()
    estimate, error = np.hstack(parts)
    np.testing.assert_array_equal(error, cancel(make(delay=delay), U, d))
    np.testing.assert_allclose(estimate + error, d, atol=1e-7)


@pytest.mark.parametrize(("rate", "latency"), [(None, 255), (8000, 127), (44_100, 703)])
def test_process_is_late_by_the_stated_latency(rate, latency):
    canceller = make(sample_rate=None)
    canceller.configure(sample_rate=rate)  # as a tag does, before the first sample
    error = in_chunks(canceller.process, U, D, [100, 1, 999])[1]
    canceller.configure(sample_rate=48_000)
    assert canceller.status()["latency_samples"] == latency <= 0.016 * (rate or RATE)
    np.testing.assert_array_equal(error, delayed(cancel(make(sample_rate=rate), U, D), latency))


@pytest.mark.parametrize("level", [2.0**-20, 2.0**30])
def test_levels_do_not_matter(level):
    usual = cancel(make(), U, D)
    np.testing.assert_allclose(cancel(make(), U / 64, D * level) / level, usual, atol=1e-5)


def test_real_signals_may_come_as_complex():
    error = cancel(make(dtype=np.complex64), FAR, ECHO)
    assert not error.imag.any()
    assert db(ECHO[LAST], error[LAST]) == pytest.approx(
        db(ECHO[LAST], cancel(make(), FAR, ECHO)[LAST]), abs=3
    )


def test_a_pickle_and_a_state_file_go_on_exactly(tmp_path):
    original, resumed = make(), make(dtype=np.float32)
    original.push(U[:15_001], D[:15_001])
    storage.write(engine_of(original).save(), tmp_path / "state")
    storage.resume(resumed, tmp_path / "state")
    others = resumed, pickle.loads(pickle.dumps(original))
    expected = cancel(original, U[15_001:], D[15_001:])
    for other in others:
        np.testing.assert_array_equal(cancel(other, U[15_001:], D[15_001:]), expected)
        assert other.status() == original.status()
    storage.resume(faster := make(dtype=np.float32, sample_rate=48_000), tmp_path / "state")
    assert faster.status()["latency_samples"] == 767


def test_a_flush_changes_only_what_it_puts_out_and_a_reset_forgets_everything():
    canceller, whole = make(), cancel(make(), U, D)
    error = np.concatenate([cancel(canceller, U[part], D[part]) for part in np.s_[:9000, 9000:]])
    unchanged = np.r_[: 9000 - LATENCY, 9000 : U.size]
    np.testing.assert_array_equal(error[unchanged], whole[unchanged])
    canceller.reset()
    np.testing.assert_array_equal(cancel(canceller, U, D), whole)


def test_gaps_and_unusable_samples_leave_it_working():
    canceller, u, d = make(), FAR.copy(), ECHO.copy()
    u[30_000], d[31_000:31_500], d[33_000], d[35_000:38_000] = np.inf, np.nan, 1e12, 0
    before = canceller.push(u[:40_000], d[:40_000])[1], canceller.skip(1000)[1]
    error = np.concatenate([*before, cancel(canceller, u[41_000:], d[41_000:])])
    assert error.size == SIZE - 1000
    assert np.isfinite(error).all()
    assert not error[np.r_[31_000:31_500, 35_002:38_000]].any()
    assert db(cancel(make(suppress=False), FAR, ECHO)[LAST], error[LAST]) > 10


def test_a_bypass_gives_the_desired_signal_from_the_sample_at_which_it_was_asked_for():
    canceller, outputs = make(), []
    for bypass, part in zip(
        [False, True, False], np.s_[:50_000, 50_000:60_000, 60_000:], strict=True
    ):
        canceller.configure(bypass=bypass)
        outputs.append(canceller.push(FAR[part], ECHO[part])[1])
        if bypass:
            assert canceller.status()["delivered_db"] == pytest.approx(0, abs=0.01)
            assert canceller.status()["cancellation_db"] > 15
    error = np.concatenate([*outputs, canceller.flush()[1]])
    np.testing.assert_array_equal(error[50_000:60_000], ECHO[50_000:60_000])
    assert db(ECHO[LAST], error[LAST]) > 35


@pytest.mark.parametrize(
    ("given", "words"), [({"plain": True}, "plain"), ({"sample_rate": 16}, "4000")]
)
def test_what_it_cannot_go_with_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        make(**given)


@pytest.mark.exhaustive
def test_a_file_shows_no_delay_and_the_summary_has_both_figures(folder):
    soundfile.write("u.wav", FAR, RATE, "FLOAT")
    soundfile.write("d.wav", ECHO, RATE, "FLOAT")
    line = "--reference u.wav --desired d.wav --method lms --suppress"
    result, error = summary(line, "--error", "e.wav"), soundfile.read("e.wav", dtype="float32")[0]
    np.testing.assert_array_equal(error, cancel(make(), FAR, ECHO))
    assert result["cancellation_db"] == pytest.approx(db(ECHO[-9600:], error[-9600:]), abs=1)
    said = f"{result['linear_cancellation_db']:.1f} dB without it; it adds a latency of 15.9 ms"
    assert said in puaclms(f"run {line}").stderr
