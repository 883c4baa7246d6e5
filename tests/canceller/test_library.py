"""What a user meets in Python: help, attributes, reprs, the learning curve and the plots."""

import inspect
import pickle
import pydoc
import re
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from signals import G, H, cancel, delayed, noise, power, radio

import stream_puaclms
from stream_puaclms import PUACLMS, Canceller, learning_curve
from stream_puaclms._settings import LIVE, Settings

ROOT = Path(__file__).parents[2]
CHANGES = {
    "mu": 0.01,
    "update_taps": 4,
    "budget": "200mul",
    "sample_rate": 1e6,
    "frozen": True,
    "bypass": True,
}


def test_help_shows_every_setting_with_its_default_and_meaning():
    parameters = inspect.signature(Canceller).parameters
    text = " ".join(pydoc.render_doc(Canceller).replace("|  ", " ").split())
    for setting in fields(Settings):
        assert parameters[setting.name].default == setting.default
        assert setting.metadata["help"] in text


@pytest.mark.exhaustive
def test_a_type_checker_knows_every_setting(tmp_path):
    pytest.importorskip("mypy")
    every = ", ".join(f"{each.name}={each.default!r}" for each in fields(Settings))
    good = [
        "from stream_puaclms import Canceller",
        f"c = Canceller({every}, dtype='float32')",
        "step: float = Canceller(64).mu",
        *(f"c.{name} = {value!r}" for name, value in CHANGES.items()),
    ]
    bad = ["Canceller(tapz=3)", "Canceller(mu='big')", "c.frozn = True", "c.mu = 'big'"]
    (tmp_path / "use.py").write_text("\n".join(good + bad))
    command = [sys.executable, "-m", "mypy", tmp_path / "use.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    lines = {int(line) - len(good) for line in re.findall(r"use.py:(\d+): error", said)}
    assert lines == {1, 2, 3, 4}, said


@pytest.mark.parametrize("name", LIVE)
@pytest.mark.parametrize("start", [0, 700])
def test_assigning_a_live_setting_is_configuring_it(name, start):
    u, d = radio(3000)
    assigned, configured, untouched = cancellers = [Canceller() for _ in range(3)]
    for each in cancellers * bool(start):
        each.process(u[:start], d[:start])
    setattr(assigned, name, CHANGES[name])
    configured.configure(**{name: CHANGES[name]})
    errors = [each.process(u[start:], d[start:])[1] for each in cancellers]
    assert getattr(assigned, name) == assigned.status()[name] == CHANGES[name]
    assert getattr(untouched, name) == untouched.status()[name] != CHANGES[name]
    assert np.array_equal(errors[0], errors[1])
    assert np.array_equal(errors[0], errors[2]) == (name == "sample_rate")
    assert getattr(pickle.loads(pickle.dumps(assigned)), name) == CHANGES[name]


def test_a_bad_assignment_is_named_and_changes_nothing():
    canceller = Canceller(16, mu=0.5)
    with pytest.raises(ValueError, match="below 2"):
        canceller.mu = 3
    for name, value in ("taps", 64), ("nonlinear", True), ("delay", 5):
        with pytest.raises(AttributeError, match=rf"make a new Canceller\({name}="):
            setattr(canceller, name, value)
    with pytest.warns(UserWarning, match="did you mean frozen"):
        canceller.frozn = True
    assert (canceller.taps, canceller.mu, canceller.frozen) == (16, 0.5, False)


@pytest.mark.filterwarnings("error")
def test_programs_keep_their_own_attributes():
    class Mine(Canceller):
        def __init__(self, taps, mu):
            self.taps, self.mu = taps, mu
            super().__init__(self.taps, mu=self.mu)
            self.method = "mine"

    mine, canceller = Mine(8, 0.25), Canceller(16)
    canceller.label, canceller.taps = "left", 16
    assert (mine.taps, mine.mu, mine.method, canceller.label) == (8, 0.25, "mine", "left")
    mine.configure(mu=0.5)
    assert mine.mu == 0.5


@pytest.mark.gnuradio
def test_the_gnuradio_block_has_the_same_arguments_and_attributes():
    pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed for this Python")
    from stream_puaclms.gnuradio import CancellerBlock

    assert {each.name for each in fields(Settings)} < {
        *inspect.signature(CancellerBlock).parameters
    }
    block = CancellerBlock(taps=8)
    block.mu = 0.25
    assert block.mu == block.status()["mu"] == 0.25
    assert "taps=8, mu=0.25" in repr(block)
    with pytest.raises(AttributeError, match="make a new CancellerBlock"):
        block.taps = 9


def test_reprs_say_what_a_user_would_ask():
    canceller = Canceller(16, mu=0.5)
    assert repr(canceller) == "<Canceller(taps=16, mu=0.5): no samples yet>"
    canceller.process(*radio(9000, 100))
    assert re.search(r"9,000 samples, delay \d+ \(locked\), 5\d\.\d dB", repr(canceller))
    assert re.fullmatch(r"<Channel: 16 taps .*strongest at lag 101.*>", repr(canceller.channel()))
    call = "PUACLMS(taps=4, mu=0.5, update_taps=2, schedule='sequential', dtype='complex64', "
    call += "normalized=True, leakage=0.01)"
    assert repr(eval(call)) == call


def test_the_version_is_there_without_a_slow_import():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert stream_puaclms.__version__ == project["version"]
    code = "import sys, stream_puaclms; sys.exit(bool({'numpy', 'email'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-S", "-c", code], cwd=ROOT, check=True)


def test_real_plain_is_a_textbook_lms_at_half_the_step():
    u, d = (signal.real.copy() for signal in radio(600))
    w, line, textbook = np.zeros(8), np.zeros(8), []
    for new, wanted in zip(u, d, strict=True):
        line = np.r_[new, line[:-1]]
        textbook.append(wanted - w @ line)
        w += 0.02 * textbook[-1] * line
    np.testing.assert_allclose(
        Canceller(8, plain=True, mu=0.01).process(u, d)[1], textbook, atol=1e-5
    )


@pytest.mark.parametrize("lag", [300, -300])
def test_a_learning_curve_holds_the_error_and_each_weight_at_its_lag(lag):
    u, d = radio(20_500, lag)
    curve = learning_curve(Canceller(), u, d + 0.5, every=1000)
    assert np.array_equal(curve.error, cancel(Canceller(), u, d + 0.5))
    assert curve.samples.tolist() == [*range(1000, 20_001, 1000), 20_500]
    for found, signal in (curve.error_db, curve.error), (curve.desired_db, d):
        powers = [power(part) for part in np.split(signal, curve.samples[:-1])]
        np.testing.assert_allclose(found, 10 * np.log10(powers), atol=0.05)
    truth = np.zeros((2, curve.lags.size), complex)
    truth[:, (curve.lags >= lag) & (curve.lags < lag + H.size)] = H, G
    assert abs(np.array([curve.h[5:], curve.g[5:]]) - truth[:, None]).max() < 0.005


def test_a_learning_curve_follows_a_weight_when_the_taps_jump():
    u = noise(40_000)
    d = np.r_[delayed(u, 100)[:20_000], delayed(u, 900)[20_000:]] + noise(40_000, 1, 0.003)
    curve = learning_curve(Canceller(), u, d)
    strongest = curve.lags[abs(curve.h).argmax(axis=1)]
    assert ({*strongest[20:100]}, {*strongest[150:]}) == ({100}, {900})
    assert curve.lags.size < 200


def test_the_bare_filter_has_a_learning_curve_of_every_sample():
    u, d = radio(50)
    curve, stepped = learning_curve(PUACLMS(8, 0.01), u, d, every=1), PUACLMS(8, 0.01)
    stepped.process(u[:20], d[:20])
    assert np.array_equal([curve.h[19], curve.g[19]], [stepped.h, stepped.g])
    assert curve.lags.tolist() == [*range(8)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([], []), "empty"),
        (([1, 2], [1]), "lengths must match"),
        (([1], [1], 0), "every must be"),
        ((np.zeros(2000), np.zeros(2000), 1), "raise every"),
    ],
)
def test_a_learning_curve_refuses_bad_input_before_it_runs(arguments, words):
    canceller = Canceller(65_536)
    with pytest.raises(ValueError, match=words):
        learning_curve(canceller, *arguments)
    assert "no samples yet" in repr(canceller)


def test_plots_are_figures_with_units_that_a_notebook_shows(folder):
    pytest.importorskip("matplotlib")
    curve = learning_curve(canceller := Canceller(sample_rate=2.4e6), *radio(9000, 100))
    response = canceller.channel().plot().axes[1]
    assert response.get_xlabel() == "frequency (MHz)"
    assert response.get_xlim() == pytest.approx((-1.2, 1.2), abs=0.01)
    figure = curve.plot()
    assert np.array_equal(figure.axes[0].lines[1].get_ydata(), curve.error_db)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not [*folder.iterdir()]
