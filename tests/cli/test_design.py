import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from commands import puaclms, refusal, save
from signals import G, H, band_limited, db, delayed, noise, radio, through

from stream_puaclms.design.study import Goal, study
from stream_puaclms.design.trial import under_a_talker

FILES = "--reference u.cf32 --desired d.cf32"
pytestmark = pytest.mark.usefixtures("folder")


class Advice:
    def __init__(self, line):
        result = puaclms(f"design {line}")
        *table, said, self.command = result.stdout.decode().strip("\n").split("\n\n")
        self.rows = table[0].splitlines()[1:] if table else []
        self.lines = {row[:18].strip(): row[18:] for row in said.splitlines()}
        self.warnings = result.stderr

    def __getitem__(self, label):
        return float(re.search(r"-?[\d.,]+", self.lines[label])[0].replace(",", ""))

    def row(self, ending):
        return next(row for row in self.rows if row.endswith(ending))

    def result(self, *words):
        """What the printed line scores, which must be what was said."""
        run = puaclms("", *shlex.split(self.command)[1:], "--json", *words)
        score = json.loads(run.stdout)["cancellation_db"]
        assert score == pytest.approx(self["predicted"], abs=0.5)
        return score


def figures(row):
    return [float(figure) for figure in re.findall(r"-?\d+\.\d\b", row.partition("--")[0])]


@pytest.mark.exhaustive
def test_a_budget_is_kept():
    u = noise(20_000)
    save(u=u, d=through(u, delay=500) + noise(u.size, 1, 0.01) + 0.1)
    advice = Advice(f"{FILES} --budget 60mul --plot p.png")
    assert advice.result() > 39
    assert advice["cost"] <= 60
    assert not advice.warnings
    assert Path("p.png").stat().st_size


@pytest.mark.exhaustive
def test_a_target_is_met_cheaply_and_the_theory_agrees_with_its_trial():
    u = band_limited(20_000)
    save(u=u, d=through(u, delay=77) + noise(u.size, 1, 0.01))
    advice = Advice(f"{FILES} --target-db 25")
    assert advice.result() >= 25
    assert advice["cost"] <= 30
    measured, _, theory = figures(advice.row("--no-step-control"))
    assert measured == pytest.approx(theory, abs=1)


@pytest.mark.exhaustive
def test_noise_is_the_limit_though_the_reference_ends_early():
    u, d = radio(20_300, -300, floor=0.01)
    save(u=u[:20_000], d=d[:20_000])
    advice, floor = Advice(FILES), db(H, [0.01]) + 7
    assert advice["conjugate branch"] == pytest.approx(
        10 * np.log10(1 + np.sum(abs(G) ** 2) / 1e-4), abs=0.3
    )
    assert figures(advice.row("(the defaults)"))[1:] == pytest.approx([floor] * 2, abs=0.5)
    assert "have no reference" in advice.lines["predicted"]
    assert figures(next(row for row in advice.rows if row[0] == "*"))[1] > floor - 0.5
    assert advice["non-circularity"] < 0.02
    assert advice["over the defaults"] >= 0
    assert advice.lines["limited by"].startswith("noise")


@pytest.mark.exhaustive
def test_an_amplifier_gets_the_distortion_model_and_run_hints_at_it():
    u = noise(20_000)
    save(u=u, d=through(u - 0.03 * u * abs(u) ** 2) + noise(u.size, 1, 0.003))
    advice = Advice(f"{FILES} --taps 8")
    assert "--nonlinear" in advice.command
    assert advice.result() > 49
    assert "distortion" in advice.row("  --taps 8")
    assert re.search("limited by +distortion.*--nonlinear", puaclms(f"run {FILES}").stderr)
    assert "limited by" not in puaclms(f"run {FILES} --samples 2000").stderr


def searched(u, d):
    d = (d + noise(u.size, 1, 0.01)).astype(np.complex64)
    return study(u, d, Goal(None, None, None, u.size, None), lambda _: None)


@pytest.mark.exhaustive
def test_a_far_path_gets_a_long_filter():
    u = noise(20_000)
    search = searched(u, through(u) + 0.1 * delayed(u, 90)).search
    assert search.limit(search.defaults) == "length"
    assert search.choice.status["taps"] == 128  # and not the longer ones, which are as deep
    assert search.choice.last_tenth_db > 39


@pytest.mark.exhaustive
def test_offsets_are_tried_and_rule_the_theory_out():
    u = noise(12_000)
    found = searched(u, through(u) * np.exp(0.02j * np.arange(u.size)))
    off = next(each for each in found.search.trials if each.options.get("carrier_offset") == 0)
    assert found.search.limit(off) == "drift"
    assert found.search.choice.last_tenth_db > 39 > off.last_tenth_db + 10
    assert "one carrier" in found.objection


def test_a_fixed_step_is_shown_to_suffer_under_a_wanted_signal():
    u, d = radio(12_000)
    fixed, usual = (under_a_talker(u, d, None, each) for each in ({"step_control": False}, {}))
    assert fixed == pytest.approx(10 * np.log10((2 - 0.1) / 0.1), abs=1.5)  # its misadjustment
    assert usual > fixed + 10


@pytest.mark.exhaustive
def test_only_the_start_of_an_endless_pair_is_read():
    u, d = radio(4096)
    save(u=u, d=d)
    advice = Advice("--reference u.cf32,loop --desired d.cf32,loop --taps 8 --within 10k")
    assert "of 10,000 samples" in advice.lines["predicted"]
    advice.result("--samples", "10k")


@pytest.mark.exhaustive
def test_a_reference_alone_and_the_warnings():
    save(u=np.tile([1, 2], 5000) * noise(10_000).real)
    advice = Advice("--reference u.cf32 --target-db 90")
    assert advice["non-circularity"] == 1
    assert "stochastic" in advice.command
    assert "cyclostationary (its power repeats every 2 samples)" in advice.warnings
    assert "out of reach" in advice.warnings


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("u", "d", "options", "cause"),
    [
        (noise(9000), noise(9000, 1), "--taps 8", "unrelated"),
        (noise(99), noise(99), "", "needs 1024"),
        (np.zeros(9000), noise(9000), "", "reference is silent"),
        (noise(9000), noise(9000), "--budget 3mul", "raise the budget"),
        (noise(9000), noise(9000), "--budget 50%", "needs the sample rate"),
    ],
)
def test_what_cannot_be_designed_is_named(u, d, options, cause):
    save(u=u, d=d)
    assert cause in refusal(f"design {FILES} {options}")
