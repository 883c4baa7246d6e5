"""A settled filter rests. The truth is the same filter with the full update, and the noise."""

import pickle

import numpy as np
import pytest
from signals import band_limited, db, delayed, in_chunks, noise, radio, through

from stream_puaclms import Canceller

COUNT = 600_000
TIME = np.arange(COUNT)


def settled(**settings):
    canceller = Canceller(**settings)
    canceller.process(*radio(300_000, 40))
    return canceller


def test_a_settled_filter_updates_for_a_small_share_of_the_time():
    canceller, (u, d) = Canceller(), radio(2**18, 40)
    canceller.process(u[: 2**17], d[: 2**17])
    weights = []
    for pair in zip(u[2**17 :].reshape(-1, 256), d[2**17 :].reshape(-1, 256), strict=True):
        canceller.process(*pair)
        weights.append(canceller.h)
    moved = np.mean(np.diff(weights, axis=0).any(axis=1))
    assert 0 < moved < 0.15
    assert canceller.status()["duty"] == pytest.approx(moved, abs=0.05)


@pytest.mark.parametrize(
    ("settings", "duty"),
    [
        ({"update_taps": 32}, 1),
        ({"update_taps": 8}, 1),
        ({"schedule": "stochastic"}, 1),
        ({"method": "lms"}, 1),
        ({"method": "least-squares"}, 1),
        ({"memory": 100_000}, 1),
        ({"plain": True, "delay": 30}, 1),
        ({"update_taps": 8, "schedule": "periodic"}, 0.25),
        ({"frozen": True}, 0),
    ],
    ids=str,
)
def test_what_is_asked_for_is_kept(settings, duty):
    assert settled(**settings).status()["duty"] == duty


def test_a_live_change_of_m_ends_the_rest():
    canceller = settled()
    assert canceller.status()["duty"] < 0.2
    canceller.update_taps = 32
    assert canceller.status()["duty"] == 1


@pytest.mark.parametrize("at", [300_100, 302_950, 307_000])
def test_every_frame_is_updated_once_the_error_has_risen(at):
    u, d = radio(at + 2048, 40)
    d[at:] *= 1.02
    canceller, start = Canceller(), (at // 256 + 1) * 256
    canceller.process(u[:start], d[:start])
    for frame in range(start, start + 512, 256):
        before = canceller.h
        canceller.process(u[frame : frame + 256], d[frame : frame + 256])
        assert (canceller.h != before).any()


def rotating(rate):
    return lambda u: through(u, delay=90) + 0.2 * delayed(u, 96) * np.exp(2j * np.pi * rate * TIME)


SCENES = {
    "steady": (lambda u: through(u, delay=90), 0.2),
    "fading": (rotating(3e-6), 1),
    "slowly fading": (rotating(5e-8), 1),
    "stepping": (lambda u: through(u, delay=90) * (1 + 0.01 * (TIME // 130_000 % 2)), 1),
    "bursty": (lambda u: through(u, delay=90), 1),
}


@pytest.mark.parametrize("name", SCENES)
def test_resting_costs_next_to_no_depth(name):
    (path, allowed_db), u = SCENES[name], band_limited(COUNT)
    if name == "bursty":
        u = u * (TIME % 16_384 < 5000)
    d, resting = path(u) + noise(COUNT, 1, 0.003), Canceller()
    errors = [each.process(u, d)[1][4096:] for each in (resting, Canceller(update_taps=32))]
    assert db(*errors) < allowed_db
    if name == "fading":
        assert resting.status()["duty"] > 0.99


def test_chunking_and_pickling_change_no_bit_of_a_resting_filter():
    (u, d), cut = radio(200_000, 40), Canceller()
    first = in_chunks(cut.process, u[:150_077], d[:150_077], [1, 100, 17, 3001])
    assert cut.status()["duty"] < 0.3
    rest = in_chunks(pickle.loads(pickle.dumps(cut)).process, u[150_077:], d[150_077:], [333, 5])
    np.testing.assert_array_equal(np.hstack([first, rest]), Canceller().process(u, d))
