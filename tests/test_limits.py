"""What limits the depth, on simulations whose cause is known."""

import numpy as np
import pytest
from signals import G, band_limited, cancel, delayed, noise, tail_db, through

from stream_puaclms import Canceller
from stream_puaclms.design.limits import hint

COUNT = 40_000
TIME = np.arange(COUNT)


def echo(u):
    return through(u, delay=20)


def slow_clock(u, ppm=50):
    at = TIME * (1 - ppm / 1e6)
    near = np.round(at).astype(int)[:, None] + np.arange(-16, 17)
    kernel = np.sinc(at[:, None] - near) * np.hanning(33)
    return np.sum(echo(u)[near.clip(0, COUNT - 1)] * kernel, axis=1)


def compressed(x):
    return x - 0.02 * x * abs(x) ** 2


def turning(cycles):
    return np.exp(2j * np.pi * cycles * TIME)


def said(u, d, **settings):
    canceller, d = Canceller(**settings), (d + noise(COUNT, 5, 0.003)).astype(np.complex64)
    return hint(canceller, tail_db(d, cancel(canceller, u, d)))


SCENES = {
    "a floor": ("noise", echo, {}),
    "a high floor": ("noise", lambda u: echo(u) + noise(COUNT, 9, 0.3), {}),
    "a tone": ("noise", lambda u: echo(u) + 0.1 * turning(0.05), {}),
    "a modelled amplifier": ("noise", lambda u: echo(compressed(u)), {"nonlinear": True}),
    "a followed carrier": ("noise", lambda u: echo(u) * turning(1e-3), {}),
    "an amplifier": ("distortion", lambda u: echo(compressed(u)), {}),
    "a receiver": ("distortion", lambda u: compressed(echo(u)), {}),
    "a far path": ("length", lambda u: echo(u) + 0.05 * delayed(u, 300), {}),
    "a tail": ("length", lambda u: through(u, noise(100, 3) * 0.96 ** np.arange(100), G), {}),
    "a wrong delay": ("length", echo, {"delay": 200}),
    "a carrier": ("drift", lambda u: echo(u) * turning(1e-4), {"carrier_offset": 0}),
    "a clock": ("drift", slow_clock, {"clock_offset": 0}),
    "phase noise": (
        "drift",
        lambda u: echo(u) * np.exp(1j * np.cumsum(noise(COUNT, 7, 0.002).real)),
        {},
    ),
    "a moving path": (
        "a changing channel",
        lambda u: echo(u) + 0.1 * turning(5e-5) * delayed(u, 28),
        {},
    ),
    "wandering taps": (
        "a changing channel",
        lambda u: (
            echo(u)
            + sum(np.cumsum(noise(COUNT, k, 5e-4)) * delayed(u, 20 + k) for k in range(1, 6))
        ),
        {},
    ),
    "a tiny step": ("convergence", echo, {"step_control": False, "mu": 0.002}),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("source", [noise, band_limited])
@pytest.mark.parametrize("scene", SCENES)
def test_the_cause_is_named(scene, source):
    cause, channel, settings = SCENES[scene]
    u = source(COUNT)
    assert said(u, channel(u), **settings).startswith(f"{cause}:")


def test_the_remedy_suits_the_settings():
    u = noise(COUNT)
    assert said(u, compressed(echo(u))).endswith("try --nonlinear")
    assert said(u, echo(u), delay=200).endswith("another --delay")


def test_nothing_is_said_without_evidence():
    u = noise(COUNT)
    assert said(u, noise(COUNT, 1)) is None  # unrelated
    assert said(u, np.where(TIME == COUNT - 999, np.nan, echo(u))) is None
    paused = u * (TIME < 25_000)
    assert said(paused, echo(paused)) is None
    for count in 0, 3000:
        cancel(canceller := Canceller(), u[:count], echo(u)[:count])
        assert hint(canceller, 50) is None


def test_a_short_filter_on_changing_tones_is_not_blamed_on_the_channel():
    notes = np.repeat(np.random.default_rng(0).uniform(-0.4, 0.4, COUNT // 1000), 1000)
    u = (np.exp(2j * np.pi * np.cumsum(notes)) + noise(COUNT, 1, 0.01)).astype(np.complex64)
    d = through(u, noise(100, 3) * 0.96 ** np.arange(100), G)
    assert "changing" not in (said(u, d, taps=8, delay=0, method="lms") or "")
