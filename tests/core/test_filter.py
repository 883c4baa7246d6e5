import copy
import pickle
import threading

import numpy as np
import pytest
from signals import G, H, noise, radio

from stream_puaclms import PUACLMS, DivergenceError, multiplications
from stream_puaclms.core.cost import efficient_update_taps


@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
def test_identifies_a_widely_linear_channel(schedule):
    f = PUACLMS(5, 0.02, 2, schedule)
    f.process(*radio(5000))
    np.testing.assert_allclose([f.h, f.g], [H, G], atol=3e-3)
    assert f.h.dtype == f.g.dtype == np.complex64


@pytest.mark.parametrize(
    "clone", [PUACLMS.copy, copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_continues_alike_and_alone(clone):
    u, d = radio(600)
    f = PUACLMS(20, 0.5, 3, "stochastic", seed=5, normalized=True, dc_tap=True)
    f.process(u[:301], d[:301])
    twin = clone(f)
    np.testing.assert_array_equal(f.process(u[301:], d[301:]), twin.process(u[301:], d[301:]))


@pytest.mark.parametrize("initial", [None, "random", (H, G)])
def test_reset_repeats_the_run(initial):
    f = PUACLMS(5, 0.02, 2, "stochastic", dc_tap=True, initial=initial)
    start = f.h
    first = f.process(*radio(203))
    f.reset()
    assert f.position == 0
    assert start.any() == (initial is not None)
    np.testing.assert_array_equal(f.h, start)
    np.testing.assert_array_equal(f.process(*radio(203)), first)


def test_given_weights_filter_at_once():
    u, d = radio(50, floor=0)
    assert abs(PUACLMS(5, 0.01, initial=(H, G)).process(u, d)[1]).max() < 1e-5


def test_weights_are_copies():
    f = PUACLMS(4, 0.1)
    f.h[:] = 1
    assert not f.h.any()


def test_accepts_any_kind_of_array():
    u, d = np.arange(40.0) % 7, np.arange(40.0) % 5
    expected = PUACLMS(4, 0.001).process(u.astype("c8"), d.astype("c8"))
    unaligned = np.frombuffer(b"x" + u.astype("c8").tobytes(), "c8", offset=1)
    read_only = np.frombuffer(u.astype("c8").tobytes(), "c8")
    strided = np.repeat(u.astype("c8"), 2)[::2]
    for form in list(u), u, u.astype("i2"), u.astype(">c8"), unaligned, read_only, strided:
        np.testing.assert_array_equal(PUACLMS(4, 0.001).process(form, d), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"taps": 0}, "taps"),
        ({"taps": 65537}, "65,536"),
        ({"taps": 4.0}, "whole number"),
        ({"update_taps": 9}, "update_taps .with 8 taps"),
        ({"update_taps": 0}, "update_taps"),
        ({"mu": 0}, "mu"),
        ({"mu": float("nan")}, "mu"),
        ({"mu": 1j}, "mu"),
        ({"mu": 2, "normalized": True}, "below 2"),
        ({"schedule": "random"}, "sequential or stochastic"),
        ({"dtype": np.int16}, "dtype"),
        ({"seed": -1}, "seed"),
        ({"leakage": 1}, "leakage"),
        ({"initial": "ones"}, "initial"),
        ({"initial": (H, G)}, "5 weights"),
    ],
)
def test_bad_settings_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        PUACLMS(**{"taps": 8, "mu": 0.01} | arguments)


@pytest.mark.parametrize(
    ("reference", "desired", "cause"),
    [
        ([1, 2], [1], "2 samples and desired has 1"),
        ([[1, 2]], [1, 2], r"shape is \(1, 2\)"),
        (1, 1, "one-dimensional"),
        (["a"], [1], "numbers"),
        ([1, np.nan], [1, 2], r"reference\[1\] is not finite"),
        ([1, 2], [complex(0, np.inf), 2], r"desired\[0\] is not finite"),
        ([1e300], [1], "not finite"),
    ],
)
def test_a_bad_chunk_changes_nothing(reference, desired, cause):
    f = PUACLMS(8, 0.01, 3, "stochastic")
    f.process(*radio(21))
    twin = f.copy()
    with pytest.raises(ValueError, match=cause):
        f.process(reference, desired)
    np.testing.assert_array_equal(f.process(*radio(50)), twin.process(*radio(50)))


def test_a_real_filter_refuses_complex_samples():
    with pytest.raises(ValueError, match="complex"):
        PUACLMS(4, 0.1, dtype=np.float32).process([1j], [1])


@pytest.mark.parametrize("update_taps", [40, 16])
def test_divergence_is_named_and_reset_recovers(update_taps):
    f = PUACLMS(40, 1.0, update_taps, dc_tap=True)
    with pytest.raises(DivergenceError, match=r"diverged.*mu=1"):
        f.process(*radio(2003))
    f.mu = 0.005
    f.reset()
    expected = PUACLMS(40, 0.005, update_taps, dc_tap=True).process(*radio(99))
    np.testing.assert_array_equal(f.process(*radio(99)), expected)


def test_other_threads_run_during_a_chunk():
    f, u = PUACLMS(4096, 1e-5), noise(400_000)
    worker = threading.Thread(target=f.process, args=(u, u))
    worker.start()
    seen = set()
    while worker.is_alive():
        seen.add(f.position)
    assert seen - {0, u.size}


def test_cost_is_half_the_papers():
    assert multiplications(64) == (4 * 128 + 2, 16 * 64 + 2)
    assert multiplications(64, 8, "stochastic") == (290, 8 * 72 + 4)
    assert multiplications(64, 0).ours == 256
    assert multiplications(64, 8, real=True).ours == 73
    assert multiplications(64, 8, nonlinear=True).ours == 578


def test_efficient_sizes_split_the_taps_evenly():
    assert efficient_update_taps(13) == [13, 7, 5, 4, 3, 2, 1]
