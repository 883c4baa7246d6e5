import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from commands import puaclms, refusal, save
from signals import G, H, band_limited, db, noise, radio, through

FILES = "--reference u.cf32 --desired d.cf32"
pytestmark = pytest.mark.usefixtures("folder")


def design(line):
    """The figures by their labels, the printed command, and the warnings."""
    result = puaclms(f"design {line}")
    *table, _, command = result.stdout.decode().splitlines()
    return (
        {
            row[:18].strip(): float(re.search(r"-?[\d.,]+", row[18:])[0].replace(",", ""))
            for row in table
        },
        command,
        result.stderr,
    )


@pytest.mark.parametrize("source", [noise, band_limited])
@pytest.mark.parametrize(("goal", "delay"), [("--budget 60mul", 500), ("--target-db 25", 77)])
def test_the_printed_line_runs_and_does_as_predicted(source, goal, delay):
    u = source(30_000)
    save(u=u, d=through(u, delay=delay) + noise(u.size, 1, 0.01) + 0.1)
    figures, command, warnings = design(f"{FILES} {goal} --plot p.png")
    result = json.loads(puaclms("", *shlex.split(command)[1:], "--json").stdout)
    assert result["cancellation_db"] == pytest.approx(figures["predicted"], abs=1)
    assert figures["cost"] <= 60
    assert figures["predicted"] >= 25
    assert not warnings
    assert Path("p.png").stat().st_size


def test_it_says_what_the_conjugate_branch_buys():
    u, d = radio(30_000, -300, floor=0.01)
    save(u=u, d=d)
    figures, command, _ = design(FILES)
    assert figures["conjugate branch"] == pytest.approx(
        10 * np.log10(1 + np.sum(abs(G) ** 2) / 1e-4), abs=0.3
    )
    assert figures["error floor"] == pytest.approx(db(H, [0.01]) + 7, abs=0.5)
    assert figures["non-circularity"] < 0.02
    assert "--delay -30" in command


def test_a_reference_alone_and_the_warnings():
    save(u=np.tile([1, 2], 5000) * noise(10_000).real)
    figures, command, warnings = design("--reference u.cf32 --target-db 90")
    assert figures["non-circularity"] == 1
    assert "stochastic" in command
    assert "cyclostationary (its power repeats every 2 samples)" in warnings
    assert "out of reach" in warnings


@pytest.mark.parametrize(
    ("u", "d", "options", "cause"),
    [
        (noise(9000), noise(9000, 1), "", "unrelated"),
        (noise(99), noise(99), "", "needs 1024"),
        (np.zeros(9000), noise(9000), "", "reference is silent"),
        (noise(9000), noise(9000), "--budget 3mul", "raise the budget"),
    ],
)
def test_what_cannot_be_designed_is_named(u, d, options, cause):
    save(u=u, d=d)
    assert cause in refusal(f"design {FILES} {options}")
