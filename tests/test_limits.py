"""What limits the depth, on simulations whose cause is known."""

import numpy as np
import pytest
from signals import (
    G,
    band_limited,
    cancel,
    db,
    delayed,
    noise,
    reverberant,
    tail_db,
    through,
    voice,
)

from stream_puaclms import Canceller
from stream_puaclms.design.limits import hint
from tools.scores import hints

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
    "a wandering phase": (
        ("drift", "phase noise"),
        lambda u: echo(u) * np.exp(1j * np.cumsum(noise(COUNT, 7, 0.002).real)),
        {},
    ),
    "jitter": ("phase noise", lambda u: echo(u) * np.exp(0.03j * turning(0.02).real), {}),
    "a moving path": (
        "a changing channel",
        lambda u: echo(u) + 0.1 * turning(2e-4) * delayed(u, 28),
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
    assert said(u, channel(u), **settings).startswith(cause)


@pytest.mark.parametrize(
    ("kind", "place"),
    [
        ("a wanted signal", "radio"),
        ("too few taps", "radio"),
        ("an offset that is not followed", "radio"),
        ("a wrong fixed delay", "room"),
    ],
)
def test_a_scored_scene_gets_its_cause_and_the_option_helps(kind, place):
    found = hints.outcome(kind, place, 0)
    assert found.is_clear and found.said.startswith(hints.KINDS[kind].cause)
    assert kind == "a wanted signal" or found.advice_db > hints.HELPS_DB


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("kind", "place", "seed", "verdict"),
    [
        ("a wandering phase", "radio", 7007, "absent"),  # moving weights mimic it
        ("a wrong fixed delay", "radio", 7022, "absent"),  # a narrow band hides the missed path
        ("too few taps", "probe", 7009, "absent"),  # the filter chases a beep
        ("too few taps", "probe", 8010, "absent"),  # a moving gain mimics a sweep's echo
        ("a small step", "room", 9027, "absent"),  # the model of distortion mends poor weights
        ("an amplifier, then silence", "radio", 9002, "right"),  # it begins just before the tenth
        ("too few taps", "probe", 11005, "absent"),  # better weights would gain, but less
        ("a wandering phase", "radio", 11013, "absent"),  # it learns again after each silence
    ],
)
def test_a_scene_that_resembles_another_gets_no_wrong_cause(kind, place, seed, verdict):
    assert hints.outcome(kind, place, seed, follow_advice=False).verdict in (verdict, "right")


def test_the_score_tells_a_wrong_cause_from_a_right_one():
    shares = {"noise": 0.1, "length": 0.9}
    lines = "length: echo", "noise or another input: the error", "drift: the phase", None
    verdicts = [hints.Outcome(shares, line, None).verdict for line in lines]
    assert verdicts == ["right", "wrong", "wrong", "absent"]


def test_the_remedy_suits_the_settings():
    u = noise(COUNT)
    assert said(u, compressed(echo(u))).endswith("try --nonlinear")
    assert -8 < int(said(u, echo(u), delay=200).rpartition("try --delay ")[2]) <= 20
    assert said(u, echo(u), step_control=False, mu=0.002).endswith("--no-step-control and --mu")


def test_a_room_under_the_default_taps_gets_a_time_that_is_enough():
    u = voice(120_000, 0)
    d = np.convolve(u, reverberant(900, 3000, 0))[: u.size] + noise(u.size, 1, 0.003).real
    short = Canceller(sample_rate=48_000)
    line = hint(short, tail_db(d, cancel(short, u, d)))
    assert line.startswith("length: the response outlasts the taps; try --taps ")
    assert tail_db(d, cancel(Canceller(line.split()[-1], sample_rate=48_000), u, d)) > 20


def test_steady_tones_are_not_said_to_drift_beside_a_wanted_tone():
    u = turning(0.01) + turning(0.03)
    assert "drift" not in (said(u, echo(u) + 0.1 * turning(0.012)) or "")


def test_a_missing_reference_is_allowed_for():
    u = noise(COUNT)
    assert said(u, echo(u) + 0.3 * echo(noise(COUNT, 1))).startswith("noise or another input")


@pytest.mark.parametrize(("end", "cause"), [(38_000, "distortion"), (25_000, "silence")])
def test_a_run_that_ends_in_silence_is_judged_by_the_span_that_is_scored(end, cause):
    u = noise(COUNT) * (end > TIME)
    assert said(u, echo(compressed(u))).startswith(cause)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fault", ["distortion", "length"])
def test_of_several_signals_the_one_that_is_cancelled_least_is_named(fault):
    a, b = noise(COUNT), noise(COUNT, 1)
    faulty = echo(compressed(b)) if fault == "distortion" else echo(b) + 0.1 * delayed(b, 100)
    d = np.column_stack([10 * (echo(a) - echo(b)), echo(a) + faulty])
    d += noise(d.size, 5, 0.003).reshape(d.shape)
    error = cancel(canceller := Canceller(), np.column_stack([a, b]), d)
    line = hint(canceller, db(d[-COUNT // 10 :], error[-COUNT // 10 :]))
    assert line.startswith(fault) and "desired 1" in line


def test_nothing_is_said_without_evidence():
    u = noise(COUNT)
    assert said(u, noise(COUNT, 1)) is None  # unrelated
    assert said(u, np.where(TIME == COUNT - 999, np.nan, echo(u))) is None
    for count in 0, 3000:
        cancel(canceller := Canceller(), u[:count], echo(u)[:count])
        assert hint(canceller, 50) is None


def test_a_short_filter_on_changing_tones_is_not_blamed_on_the_channel():
    notes = np.repeat(np.random.default_rng(0).uniform(-0.4, 0.4, COUNT // 1000), 1000)
    u = (np.exp(2j * np.pi * np.cumsum(notes)) + noise(COUNT, 1, 0.01)).astype(np.complex64)
    d = through(u, noise(100, 3) * 0.96 ** np.arange(100), G)
    assert "changing" not in (said(u, d, taps=8, delay=0, method="lms") or "")
