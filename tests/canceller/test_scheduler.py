"""The slow work: when it may run, how much of it a call may hold, and that it changes no bit.

No test here reads a clock. The work declares its own cost.
"""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal
from signals import (
    band_limited,
    db,
    delayed,
    in_chunks,
    noise,
    radio,
    resampled,
    reverberant,
    through,
)

from stream_puaclms import Canceller
from stream_puaclms._settings import Settings
from stream_puaclms.canceller.slow import allowance as allowances
from stream_puaclms.canceller.slow.allowance import AUDIO_SHARE, HURRY, TICK, Allowance
from stream_puaclms.canceller.slow.work import CALLS_NS, SLICE_NS, slices

slow = pytest.mark.exhaustive


def allowance_for(**settings):
    problem = Canceller(dtype="complex64")._pipeline.problem
    allowance = Allowance(problem, Settings(**settings).resolved(), 0)
    allowance.earn(0)
    return allowance


def spent_at(allowance, position, slice_ns=100_000):
    """What a job that never ends gets there."""
    allowance.earn(position)
    spent = 0
    while allowance.available_at <= position:
        allowance.spend(slice_ns)
        spent += slice_ns
    return spent


@pytest.mark.parametrize(("count", "ns_each"), [(0, 5), (1, 1e9), (7, 1e5), (100_003, 37.5)])
def test_slices_cover_every_item_once_and_are_short(count, ns_each):
    parts = list(slices(count, ns_each))
    assert [item for part, _ in parts for item in range(count)[part]] == list(range(count))
    assert all(cost <= CALLS_NS + SLICE_NS + ns_each for _, cost in parts)
    assert sum(cost - CALLS_NS for _, cost in parts) == pytest.approx(count * ns_each)


@pytest.mark.parametrize("rate", [8000, 44_100, 192_000])
def test_at_audio_rates_endless_work_gets_its_share_of_the_time(rate):
    allowance, share_ns = allowance_for(sample_rate=rate), AUDIO_SHARE * TICK / rate * 1e9
    spent = [spent_at(allowance, TICK * tick) for tick in range(1000)]
    assert max(spent) <= share_ns + 100_000
    assert np.mean(spent) == pytest.approx(share_ns, rel=0.01)


def test_at_audio_rates_neither_a_rest_nor_a_hurry_makes_a_long_call():
    allowance = allowance_for(sample_rate=48_000)
    allowance.earn(10**7)
    allowance.hurry()
    assert spent_at(allowance, 10**7 + TICK) <= AUDIO_SHARE * TICK / 48_000 * 1e9 + 100_000


def test_a_debt_is_paid_off_before_the_next_slice():
    allowance = allowance_for(sample_rate=10_000)  # a sample lasts 100 µs
    allowance.spend(AUDIO_SHARE * 100_000 * (TICK + 500.5))
    assert allowance.available_at == 501


def test_at_radio_rates_the_reserve_is_open_only_at_the_start_and_in_a_hurry():
    start, later, hurried = (allowance_for(sample_rate=2e6) for _ in range(3))
    for allowance in later, hurried:
        allowance.earn(2 * HURRY)
    hurried.hurry()
    first, usual, urgent = (
        spent_at(allowance, position, 10**6)
        for allowance, position in ((start, 0), (later, 2 * HURRY), (hurried, 2 * HURRY))
    )
    assert first == urgent > 10 * usual > 0


def test_a_budget_of_time_is_charged_what_the_clock_says(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(allowances, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    allowance = allowance_for(budget="1us")
    allowance.pace(100)
    allowance.earn(TICK)
    now[0] += 100e-9 * (TICK + 2000.5)
    allowance.spend(1)
    assert allowance.available_at == TICK + 2001


def test_a_saved_allowance_goes_on_alike():
    allowance, twin = allowance_for(sample_rate=16_000), allowance_for(sample_rate=16_000)
    spent_at(allowance, 1280, 7e6)
    twin.load(allowance.save(), 1280)
    for position in range(1280, 9000, TICK):
        assert spent_at(twin, position) == spent_at(allowance, position)


def room(count=48_000):
    """Half way, the echo comes 700 samples later by another path."""
    u = signal.lfilter([1], [1, -0.7], noise(count, 1).real)
    first, second = (
        signal.fftconvolve(u, reverberant(lag, 300, lag))[:count] for lag in (900, 1600)
    )
    d = np.where(np.arange(count) < count // 2, first, second) + noise(count, 2, 0.01).real
    return u, d, {"taps": 512, "sample_rate": 16_000}


def two_radios(count=72_000):
    """At an audio rate, so that each job is spread over many calls."""
    u = band_limited(count, 3)
    d = resampled(through(u, delay=140), 70) * np.exp(2j * np.pi * 0.004 * np.arange(count))
    return u, d + noise(count, 4, 0.005), {"sample_rate": 48_000}


def unrelated(count=48_000):
    return noise(count, 5).real, noise(count, 6).real, {"taps": 2048, "sample_rate": 48_000}


def long_room(count=144_000):
    u = noise(count, 7).real
    d = signal.fftconvolve(u, reverberant(5000, 6000, 8))[:count] + noise(count, 9, 0.01).real
    return u, d, {"taps": 8192, "sample_rate": 48_000}


def amplifier(count=48_000):
    u = 0.5 * band_limited(count, 10)
    d = delayed(u - 0.1 * u * abs(u) ** 2, 60) + noise(count, 11, 0.001)
    return u, d, {"nonlinear": True, "sample_rate": 96_000}


@pytest.mark.parametrize(
    "scene",
    [room, two_radios, unrelated, long_room, pytest.param(amplifier, marks=slow)],
)
def test_at_audio_rates_no_call_holds_more_than_its_share_and_one_slice(scene, monkeypatch):
    (u, d, settings), spend, costs = scene(), Allowance.spend, []
    monkeypatch.setattr(Allowance, "spend", lambda self, ns: costs.append(ns) or spend(self, ns))
    canceller, calls = Canceller(**settings), []
    for start in range(0, u.size, 2 * TICK):
        canceller.process(u[start:][: 2 * TICK], d[start:][: 2 * TICK])
        calls.append(sum(costs))
        costs.clear()
    period_ns = 2 * TICK / settings["sample_rate"] * 1e9
    assert max(calls) <= AUDIO_SHARE * period_ns + 8 * SLICE_NS
    assert sum(calls) <= AUDIO_SHARE * period_ns * (len(calls) + 1) + 8 * SLICE_NS
    assert sum(calls) > 2 * max(calls)


SCENES = pytest.mark.parametrize(
    "scene", [room, *(pytest.param(each, marks=slow) for each in (two_radios, amplifier))]
)


@SCENES
@pytest.mark.parametrize("has_rate", [True, False], ids=["paced", "at once"])
def test_chunking_changes_no_bit_and_no_event(scene, has_rate):
    u, d, settings = scene()
    settings["sample_rate"] = settings["sample_rate"] if has_rate else None
    whole = Canceller(**settings)
    expected, events = whole.push(u, d), whole.events()
    assert db(d, expected[1][-4000:]) > 30
    for sizes in [TICK], [1, 127, 3, 1000, 129], [4801]:
        cut = Canceller(**settings)
        np.testing.assert_array_equal(in_chunks(cut.push, u, d, sizes), expected)
        assert cut.events() == events


@SCENES
def test_a_pickle_from_the_middle_of_each_kind_of_job_resumes_exactly(scene):
    u, d, settings = scene()
    expected = np.array(Canceller(**settings).push(u, d))
    canceller, saved, emitted = Canceller(**settings), {}, 0
    for stop in range(101, u.size, 101):
        emitted += canceller.push(u[stop - 101 : stop], d[stop - 101 : stop])[1].size
        job = canceller._pipeline.scheduler._job
        if job and job.slices and (key := (job.task.name, bool(job.outcome))) not in saved:
            saved[key] = pickle.dumps(canceller), stop, emitted
    assert {("search", False), ("solver", False)} <= set(saved)
    for key, (state, stop, emitted) in saved.items():
        twin = pickle.loads(state)
        assert twin._pipeline.scheduler._job.task.name == key[0]
        rest = twin.push(u[stop:], d[stop:])
        np.testing.assert_array_equal(rest, expected[:, emitted:], err_msg=str(key))


def test_another_thread_gives_the_same_bits():
    """GNU Radio and a sound card both call from a thread of their own."""
    u, d = radio(50_000, 20)
    expected = Canceller().process(u, d)
    with ThreadPoolExecutor(1) as pool:
        outputs = pool.submit(lambda: Canceller().process(u, d)).result()
    np.testing.assert_array_equal(outputs, expected)
