import pickle

import numpy as np
import pytest
from signals import in_chunks, radio, tail_db, through
from threadpoolctl import threadpool_info, threadpool_limits

from stream_puaclms import Canceller, multiplications
from stream_puaclms.canceller import budget
from stream_puaclms.canceller.budget import Governor
from stream_puaclms.canceller.slow import blas

COSTS_NS = {1024: 200.0, 256: 150.0, 64: 110.0, 0: 90.0}


class Machine:
    """A clock that advances by what each chunk would cost."""

    def __init__(self, budget_ns):
        self.now, self.rng = 0.0, np.random.default_rng(0)
        self.governor = Governor(COSTS_NS, budget_ns, lambda: self.now)

    def run(self, seconds, slowdown, jitter=0.03):
        sizes, stop = [], self.now + seconds
        while self.now < stop:
            factor = slowdown(self.governor.update_taps) if callable(slowdown) else slowdown
            self.governor.start()
            self.now += (
                4096e-9 * COSTS_NS[self.governor.update_taps] * factor * self.rng.normal(1, jitter)
            )
            self.governor.stop(4096)
            sizes.append(self.governor.update_taps)
        return sizes


def changes(sizes):
    return np.count_nonzero(np.diff(sizes))


def test_m_falls_under_load_stays_there_and_recovers():
    machine = Machine(300)
    assert set(machine.run(2, 1)) == {1024}
    machine.run(0.1, 2)
    assert set(machine.run(10, 2)) == {64}
    assert machine.run(2, 1)[-1] == 1024


def test_freezing_is_the_last_resort_and_ends():
    machine = Machine(300)
    assert list(dict.fromkeys(machine.run(1, 3.2))) == [1024, 64, 0]
    assert machine.run(3, 1)[-1] == 1024


def test_m_falls_before_the_budget_is_broken():
    assert Machine(300).run(1, 1.45, jitter=0)[-1] == 256


def test_a_lull_in_the_same_load_does_not_raise_m():
    machine = Machine(300)
    machine.run(0.5, 1.9, jitter=0)
    assert set(machine.run(10, 1.6, jitter=0)) == {64}
    assert machine.run(60, 1.6, jitter=0)[-1] == 256


def test_one_hiccup_changes_nothing():
    machine = Machine(300)
    assert set(machine.run(1, 1) + machine.run(1e-6, 100) + machine.run(1, 1)) == {1024}


@pytest.mark.parametrize("slowdown", np.linspace(1.1, 3, 12))
def test_no_load_makes_it_oscillate(slowdown):
    assert changes(Machine(300).run(20, slowdown, jitter=0.1)) <= 3


def test_a_wrong_calibration_is_retried_ever_more_rarely():
    machine = Machine(300)
    sizes = [machine.run(30, lambda m: 2 if m == 1024 else 1) for _ in range(3)]
    assert changes(sizes[0]) <= 11
    assert changes(sizes[2]) <= 2


@pytest.mark.parametrize(
    ("allowed", "expected"), [(600, 64), (513, 32), (340, 16), (262, 1), (256, 0)]
)
def test_multiplications_choose_the_largest_efficient_m(allowed, expected):
    canceller = Canceller(64, budget=f"{allowed}mul")
    assert canceller.update_taps == expected
    assert multiplications(64, expected).ours <= allowed
    assert [event["update_taps"] for event in canceller.events()] == [expected]


def test_real_signals_fit_more_into_the_same_budget():
    canceller = Canceller(64, budget="260mul")
    canceller.process(np.ones(10), np.ones(10))
    assert canceller.update_taps == 64


def test_a_new_budget_keeps_the_weights():
    u, d = radio(20_000)
    canceller = Canceller()
    canceller.process(u[:19_900], d[:19_900])
    canceller.configure(budget="128mul")
    assert canceller.status()["frozen"]
    assert tail_db(d[19_900:], canceller.process(u[19_900:], d[19_900:])[1]) > 42
    canceller.configure(budget=None)
    assert canceller.update_taps == 32


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": "200mul"}, "64 taps takes 256 multiplications.*; 48 taps would fit"),
        ({"budget": "0.01ns"}, "filtering alone.*no number of taps"),
        ({"budget": "50%"}, "sample rate"),
        ({"budget": "fast"}, "600mul, 40ns or 50%"),
        ({"budget": "0ns"}, "600mul"),
    ],
)
def test_a_budget_that_cannot_hold_is_refused_at_the_start(settings, message):
    with pytest.raises(ValueError, match=message):
        Canceller(64, dtype=np.complex64, **settings)


def test_a_percentage_is_of_the_sample_period():
    assert Canceller(budget="50%", sample_rate=1000).status()["budget_ns"] == 500_000


@pytest.mark.parametrize(
    ("taps", "allowed", "warns"), [(32, 200, True), (32, 300, False), (1024, 5000, False)]
)
def test_multiplications_that_save_no_time_are_warned_of(taps, allowed, warns):
    (event,) = Canceller(taps, budget=f"{allowed}mul").events()
    assert ("slower than updating them all" in event["message"]) == warns


def test_a_time_budget_takes_the_periodic_schedule_unless_another_was_given():
    assert Canceller(budget="1000us", schedule="sequential").status()["schedule"] == "sequential"
    canceller = Canceller()
    for cost, schedule in ("1000us", "periodic"), ("300mul", "stochastic"), (None, "stochastic"):
        canceller.configure(budget=cost)
        assert canceller.status()["schedule"] == schedule


def test_a_short_filter_has_steps_between_full_and_frozen(monkeypatch):
    def timed(settings, dtype, sizes):
        return [10 + 10 * size / settings.taps for size in sizes]

    monkeypatch.setattr(budget, "_time_ns", timed)
    chosen = [Canceller(budget=f"{ns}ns").update_taps for ns in (24, 21, 18, 15, 13.5, 12, 10.5)]
    assert chosen == [32, 24, 16, 8, 4, 2, 0]


@pytest.mark.parametrize(
    ("method", "taps"), [("least-squares", 32), ("lms", 32), ("frequency", 256)]
)
def test_the_periodic_schedule_reaches_the_noise_with_the_same_bits_in_any_chunks(method, taps):
    u, d = radio(400_000)
    settings = {"method": method, "update_taps": taps // 8, "schedule": "periodic", "delay": 0}
    error = Canceller(taps, **settings).process(u, d)[1]
    assert tail_db(d, error) > tail_db(d, d - through(u)) - 1
    cut = in_chunks(Canceller(taps, **settings).process, u[:30_000], d[:30_000], [1, 77, 1000])
    np.testing.assert_array_equal(cut[1], error[:30_000])


def test_linear_algebra_keeps_to_one_thread_until_the_last_canceller_is_done():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before, one_thread = threads(), type(blas.one_thread)()
        with one_thread:
            with one_thread:
                assert threads() <= {1}
            assert threads() <= {1}
        assert threads() == before


def test_a_pickle_opens_on_a_machine_that_is_too_slow_for_its_budget(monkeypatch):
    canceller = Canceller(budget="5us")
    canceller.process(*radio(5000))
    saved = pickle.dumps(canceller)
    monkeypatch.setattr(budget, "_time_ns", lambda _, __, sizes: [1e4] * len(sizes))
    loaded = pickle.loads(saved)
    assert loaded.update_taps == 0
    np.testing.assert_array_equal(loaded.h, canceller.h)
    with pytest.raises(ValueError, match="over the budget"):
        loaded.budget = "6us"
