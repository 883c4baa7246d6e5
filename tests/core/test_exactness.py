import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import Literal, draw
from signals import db, in_chunks, noise, radio, through

from stream_puaclms import PUACLMS

TOLERANCE = {"complex128": 1e-10, "complex64": 1e-4, "float64": 1e-10, "float32": 1e-4}
DTYPES = [
    "complex128",
    "complex64",
    pytest.param("float64", marks=pytest.mark.exhaustive),
    "float32",
]
SCHEDULES = ["sequential", "stochastic", "periodic"]
CHUNKS = st.lists(st.sampled_from([0, 1, 2, 7, 8, 9, 31, 100, 257, 700]), min_size=1).filter(any)


@st.composite
def configurations(pick):
    taps = pick(st.integers(1, 80) | st.sampled_from([96, 128, 129, 200]))
    return {
        "taps": taps,
        "update_taps": pick(st.just(taps) | st.integers(1, taps)),
        "schedule": pick(st.sampled_from(SCHEDULES)),
        "seed": pick(st.integers(0, 2**64 - 1)),
        "mu": 0.1 / taps,
    }


OPTIONS = st.fixed_dictionaries(
    {"dc_tap": st.booleans(), "leakage": st.sampled_from([0, 0, 1e-3, 0.2])}
    | {"normalized": st.booleans(), "regularization": st.sampled_from([0, 0.5])}
)


def signals(count, dtype):
    u, d = radio(count)
    u, d = u + 0.4 * u.conj(), d + 0.2 - 0.1j
    return (u, d) if "complex" in dtype else (u.real, d.real)


def assert_same(f, literal, reference, desired, chunks, tolerance):
    ours = in_chunks(f.process, reference, desired, chunks)
    theirs = literal.process(reference, desired)
    for a, b in zip(
        (*ours, f.h, f.g, f.dc), (*theirs, literal.h, literal.g, literal.dc), strict=True
    ):
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dtype", DTYPES)
@given(config=configurations(), chunks=CHUNKS)
def test_equals_the_papers_equations(dtype, config, chunks):
    f = PUACLMS(**config, dtype=dtype)
    assert_same(f, Literal(**config), *signals(600, dtype), chunks, TOLERANCE[dtype])


@pytest.mark.parametrize("dtype", DTYPES)
@given(config=configurations(), options=OPTIONS, chunks=CHUNKS)
def test_options_equal_their_equations(dtype, config, options, chunks):
    if options["normalized"]:
        config["mu"] = 0.3
        options["regularization"] += 0.1 * (config["taps"] < 4)  # else one tiny sample rules
    f = PUACLMS(**config, **options, dtype=dtype)
    assert_same(f, Literal(**config, **options), *signals(400, dtype), chunks, TOLERANCE[dtype])


@settings(max_examples=40)
@given(config=configurations(), data=st.data())
def test_changes_between_chunks_apply_from_the_next_sample(config, data):
    f, literal = PUACLMS(**config, dtype="complex128"), Literal(**config)
    for seed in range(6):
        mu = data.draw(st.floats(0.01, 0.2)) / f.taps
        update_taps, frozen = data.draw(st.integers(1, f.taps)), data.draw(st.booleans())
        for each in f, literal:
            each.mu, each.update_taps, each.frozen = mu, update_taps, frozen
        assert_same(f, literal, *radio(data.draw(st.integers(1, 60)), seed=seed), [13], 1e-10)


@given(config=configurations(), options=OPTIONS, chunks=CHUNKS)
def test_chunking_and_looking_change_no_bit(config, options, chunks):
    whole, cut = PUACLMS(**config, **options), PUACLMS(**config, **options)
    u, d = radio(1500)

    def process_and_look(reference, desired):
        assert len(cut.h) == cut.taps
        return cut.process(reference, desired)

    np.testing.assert_array_equal(in_chunks(process_and_look, u, d, chunks), whole.process(u, d))
    np.testing.assert_array_equal(cut.h, whole.h)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("taps", "update_taps", "schedule"),
    [
        (1024, 128, "stochastic"),
        (1000, 300, "periodic"),
        (4099, 1000, "sequential"),
        (65536, 65536, "sequential"),
        (65536, 1, "stochastic"),
    ],
)
def test_long_filters_are_exact(taps, update_taps, schedule):
    config = {"taps": taps, "mu": 0.1 / taps, "update_taps": update_taps, "schedule": schedule}
    u, d = radio(5000 if taps < 5000 else 200)
    assert_same(PUACLMS(**config, dtype="complex128"), Literal(**config), u, d, [3001], 1e-10)


@pytest.mark.parametrize("update_taps", [24, 5])
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_a_loud_past_leaves_no_trace(dtype, update_taps):
    config = {"taps": 24, "mu": 0.3, "update_taps": update_taps, "normalized": True}
    level = np.repeat([1e5, 1, 1e5, 1], 700).astype(np.float32)
    u = noise(level.size) * level
    d = through(u) + noise(level.size, 1, 0.01) * level
    ours, theirs = (
        PUACLMS(**config, dtype=dtype).process(u, d)[1],
        Literal(**config).process(u, d)[1],
    )
    for quiet in slice(740, 1400), slice(2140, 2800):
        np.testing.assert_allclose(ours[quiet], theirs[quiet], rtol=0, atol=TOLERANCE[dtype])


def test_denormal_input_counts_as_silence_and_leaves_numpy_alone():
    f = PUACLMS(8, 0.5, normalized=True)
    u, d = radio(2000)
    f.process(u, d)
    tiny = np.full(100, 1e-41, np.complex64)
    assert not f.process(tiny, tiny)[1][8:].any()
    assert db(d[8:100], f.process(u[:100], d[:100])[1][8:]) > 10
    assert (tiny * np.float32(2)).all()


@pytest.mark.parametrize("update_taps", [1, 3, 8, 13])
def test_periodic_is_exact_over_many_cycles_and_updates_for_its_share(update_taps):
    config = {"taps": 16, "mu": 0.001, "update_taps": update_taps, "schedule": "periodic"}
    u, d = radio(32 * 256)
    assert_same(PUACLMS(**config, dtype="complex128"), Literal(**config), u, d, [777], 1e-10)
    f, moves = PUACLMS(**config), 0
    for stretch in zip(u.reshape(-1, 256), d.reshape(-1, 256), strict=True):
        before = f.h
        f.process(*stretch)
        moves += (f.h != before).any()
    assert moves == 32 * update_taps / 16


@pytest.mark.parametrize("phase", range(8))
def test_bursts_with_the_schedules_own_period_cannot_starve_it(phase):
    u = noise(2**18) * (np.arange(2**18) // 256 % 8 == phase)
    d = through(u)
    error = PUACLMS(16, 0.01, 2, "periodic").process(u, d)[1]
    assert db(d[2**17 :], error[2**17 :]) > 60


def test_draws_are_uniform_and_unrelated():
    draws = np.array([draw(7, n, 5) for n in range(25_000)])
    pairs = np.bincount(draws[:-1] * 5 + draws[1:])
    assert np.sum((pairs - 1000) ** 2 / 1000) < 60  # chi-squared, 24 degrees of freedom


@pytest.mark.parametrize(
    "environment",
    [
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"},
        {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        {"NUMBA_BOUNDSCHECK": "1"},
        {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+avx512f,-avx512f,+avx2"},
    ],
    ids=["avx2", "generic", "bounds", "the layout for avx512"],
)
@pytest.mark.exhaustive
def test_other_builds_are_exact(environment):
    chosen = "(equations and (complex64 or float64)) or no_bit"
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", __file__, "-k", chosen],
        env=os.environ | environment, capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert "5 passed" in result.stdout, result.stdout


def test_bounds_checking_covers_the_vectors():
    program = """
import numba, numpy as np, pytest
from stream_puaclms.core.simd import load, load_block, store, total, windows
for touch in (lambda a: total(load(a, 29)), lambda a: total(load_block(a, -1)),
              lambda a: store(a, 25, load_block(a, 0)), lambda a: total(windows(a, 21)[3])):
    with pytest.raises(IndexError):
        numba.njit(touch)(np.zeros(32, np.float32))
"""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
