"""The one solver at every length: against `lstsq` on literal rows, and against true responses."""

import numpy as np
import pytest
from scipy import signal
from signals import band_limited, cancel, db, delayed, noise, reverberant, through

from stream_puaclms import Canceller
from stream_puaclms.canceller.model.terms import REACH
from stream_puaclms.canceller.model.weights import Weights
from stream_puaclms.canceller.slow.estimators.solver import direct, iterative
from stream_puaclms.canceller.slow.estimators.solver.convolution import convolution
from stream_puaclms.canceller.slow.estimators.solver.layout import Layout
from stream_puaclms.canceller.slow.estimators.solver.sums import Running
from stream_puaclms.canceller.slow.excerpt import Problem, Rows
from stream_puaclms.canceller.slow.work import finished

pytestmark = pytest.mark.usefixtures("one_thread")
slow = pytest.mark.exhaustive
TYPES = pytest.mark.parametrize("iq", [True, False], ids=["complex", "real"])


def regression(taps, iq, count, references=1):
    """A problem, its rows, and their matrix written out: h's columns, g's, and the constant."""

    def draw(size, seed):
        x = noise(size, seed).astype(complex)
        return x if iq else x.real

    lead = taps + REACH - 1
    sources = [draw(lead + count, 1 + 10 * r) for r in range(references)]
    u = signal.lfilter([1, 0.5], 1, np.cumsum(sources, axis=0)) + 0.2  # they are correlated
    x = np.column_stack([row[lead - tap :][:count] for row in u for tap in range(taps)])
    x = np.column_stack([x, *[x.conj()] * iq, np.ones(count)])
    d = x @ draw(x.shape[1], 2) / np.sqrt(x.shape[1]) + 0.01 * draw(count, 3)
    problem = Problem(
        taps=taps, references=references, iq=iq, nonlinear=False, has_dc=True, min_delay=0,
        max_delay=0, clock_floor=0, seeks_delay=False, seeks_carrier=False, seeks_clock=False,
        takes_fits=True, is_short=taps * (1 + iq) <= 256,
    )  # fmt: skip
    return problem, Rows(u, d, np.ones(count, bool), np.ones(references)), x


def distance_db(weights, rows, x):
    """From `lstsq`'s weights, over what the noise has put into those; both as outputs."""
    found = np.r_[
        weights.h.ravel(), weights.g.ravel()[: x.shape[1] - 1 - weights.h.size], weights.dc
    ]
    best = np.linalg.lstsq(x, rows.desired, rcond=None)[0]
    return db(x @ (found - best), rows.desired - x @ best) - 10 * np.log10(x.shape[1] / len(x))


def nothing(taps, references=1):
    return Weights(*np.zeros((2, references, 1, taps)), 0j)


@TYPES
@pytest.mark.parametrize(("taps", "references"), [(1, 1), (7, 1), (40, 1), (9, 3)])
def test_lag_products_give_the_normal_matrix_of_weighted_rows(taps, references, iq):
    problem, rows, x = regression(taps, iq, 1500, references)
    weight = np.repeat([1, 0.25, 0, 1, 3], [400, 130, 3, 900, 67])
    layout = Layout(problem, (0,) * references)
    planes = finished(layout.planes(rows))
    gram = finished(layout.gram(planes, finished(convolution(planes, taps)), weight))
    columns = np.column_stack([x, rows.desired])
    np.testing.assert_allclose(gram, columns.conj().T * weight @ columns, atol=1e-8)


@TYPES
@pytest.mark.parametrize(("taps", "references"), [(5, 1), (48, 1), (300, 1), (12, 3), (260, 2)])
def test_the_weights_are_those_of_lstsq(taps, references, iq):
    problem, rows, x = regression(taps, iq, 4000 + 500 * (references - 1), references)
    if problem.is_short:
        weights = finished(direct.fit(problem, rows))
    else:
        weights = finished(iterative.fit(problem, rows, nothing(taps, references)))
    assert distance_db(weights, rows, x) < (-60 if problem.is_short else -15)


@TYPES
@pytest.mark.parametrize("taps", [24, 300])
def test_stretch_by_stretch_the_weights_are_those_of_all_the_rows(taps, iq):
    problem, rows, x = regression(taps, iq, 6000)
    solver, sums = direct if problem.is_short else iterative, None
    running = Running(nothing(taps), float(np.var(rows.desired)))
    for start, stop in (0, 2500), (2500, 3777), (3777, 6000):
        fit = finished(solver.extend(problem, sums, rows.cut(start, stop), None, running))
        sums, running = fit.sums.short or fit.sums.long, Running(fit.weights, fit.noise)
        assert fit.is_whole
    assert distance_db(fit.weights, rows, x) < -15


def test_unusable_rows_are_left_out_of_a_short_fit():
    problem, rows, x = regression(12, True, 3000)
    rows.usable[700:1100] = rows.usable[2001] = False
    rows.desired[~rows.usable] = 0
    weights = finished(direct.fit(problem, rows))
    assert (
        distance_db(weights, rows._replace(desired=rows.desired[rows.usable]), x[rows.usable]) < -60
    )


@pytest.mark.parametrize(
    ("shape", "lag", "taps", "rate"),
    [
        ("logarithmic", 210, 1024, 16_000),
        pytest.param("linear", 45, 1024, 16_000, marks=slow),
        pytest.param("logarithmic", 1300, 4096, 44_100, marks=slow),
    ],
)
def test_a_swept_sine_gives_the_true_response(shape, lag, taps, rate):
    sweep = signal.chirp(np.arange(4 * rate) / rate, 30, 4, 0.45 * rate, shape, phi=-90)
    u, response = np.pad(sweep, (0, rate // 3)), reverberant(lag, taps * 2 // 3, 7)
    d = signal.fftconvolve(u, response)[: u.size] + noise(u.size, 8, 0.007).real
    cancel(canceller := Canceller(taps, sample_rate=rate), u, d)
    channel, found = canceller.channel(), np.zeros(2**16)
    found[channel.lags] = channel.h.real
    frequency = np.fft.rfftfreq(found.size, 1 / rate)
    true, found = np.fft.rfft(response, found.size), np.fft.rfft(found)
    band = (frequency > 80) & (frequency < 0.4 * rate)
    assert db(true[band], (found - true)[band]) > 45
    assert channel.bulk_delay == lag


@pytest.mark.parametrize(
    ("hertz", "period", "lag"),
    [
        (1320, 0.5, 1700),
        pytest.param(440, 0.9, 600, marks=slow),
        pytest.param(2750, 0.62, 4100, marks=slow),
    ],
)
def test_beeps_are_cancelled_though_they_are_the_first_sound(hertz, period, lag):
    time = np.arange(160_000) / 16_000
    u = np.sin(2 * np.pi * hertz * time) * (time % period < 0.15)
    echo = signal.fftconvolve(u, reverberant(lag, 700, 9))[: u.size]
    floor = noise(u.size, 10, 0.014).real * echo.std()
    error = cancel(Canceller(1024, sample_rate=16_000), u, echo + floor)
    assert db(error[80_000:], floor[80_000:]) < 7


@pytest.mark.parametrize("taps", [128, 129, *(pytest.param(n, marks=slow) for n in (257, 600))])
def test_fm_clutter_is_cancelled_to_the_noise_at_any_length(taps):
    """A passive radar. The moving target must stay in the error."""
    count, rate = 500_000, 200e3
    sound = signal.lfilter(signal.firwin(601, 7e3, fs=rate), 1, noise(count, 11).real)
    u = np.exp(2j * np.pi * 18e3 / rate * np.cumsum(sound / sound.std()))
    clutter = sum(x * delayed(u, lag) for lag, x in {2: 0.9j, 6: -0.4, 11: 0.1j, 31: 0.03}.items())
    target = 0.003 * delayed(u, 47) * np.exp(-2j * np.pi * 110 / rate * np.arange(count))
    floor = noise(count, 12, 0.004)
    error = cancel(Canceller(taps, memory="2s", sample_rate=rate), u, clutter + target + floor)
    assert db((error - target)[-200_000:], floor[-200_000:]) < 2


@slow
@pytest.mark.parametrize("taps", [64, 65])
def test_the_distortion_model_reaches_the_noise_on_either_side_of_a_long_filter(taps):
    u = 0.5 * band_limited(120_000, 13)
    sent = u * (1 - (0.08 + 0.03j) * abs(u) ** 2 + 0.012 * abs(u) ** 4)
    floor = noise(u.size, 14, 5e-4)
    d = through(sent, [0.05, 1, 0.1j], [0, 0.02], 20) + floor
    error = cancel(Canceller(taps, nonlinear=True), u, d)
    assert db(error[-40_000:], floor[-40_000:]) < 1


@pytest.mark.parametrize(("taps", "iq"), [(513, True), (1500, False)])
def test_least_squares_takes_any_length(taps, iq):
    """The reference is so coloured that the recursion alone stays far from the noise."""
    u = signal.lfilter([1], [1, -1.6, 0.8], noise(80_000, 15))
    u, floor = (x if iq else x.real for x in (u, noise(u.size, 16, 0.003)))
    d = signal.fftconvolve(u, reverberant(10, taps - 20, 17))[: u.size] + floor
    canceller = Canceller(taps, delay=0, method="least-squares")
    error = cancel(canceller, u, d)
    assert canceller.status()["method"] == "least-squares"
    assert db(error[-30_000:], floor[-30_000:]) < 1


@slow
@pytest.mark.parametrize("seconds", [2.5, 12])
def test_all_of_a_quick_or_a_slow_sweep_is_known(seconds):
    sweep = signal.chirp(np.arange(int(seconds * 48e3)) / 48e3, 25, seconds, 19e3, "log", phi=-90)
    u, response = np.pad(sweep, (0, 12_000)), reverberant(350, 1800, 3)
    canceller = Canceller(4096, sample_rate=48e3)
    cancel(canceller, u, signal.fftconvolve(u, response)[: u.size] + noise(u.size, 1, 0.005).real)
    channel, found = canceller.channel(), np.zeros(48_000)
    found[channel.lags] = channel.h.real
    true, found = (np.fft.rfft(x, 48_000)[100:17_000] for x in (response, found))
    assert db(true, found - true) > 45
    assert channel.band[1] > 18_000
    assert "not known" not in str(channel)
