"""The scoreboard: python -m tools.scores FOLDER

docs/scores.md says where the recordings come from and how the folder is laid out.
"""

import argparse
from pathlib import Path

import numpy as np

from ..report import publish, table
from . import changes, designs, hints, recordings, rivals, several, simulations

SEEDS = {"radio": 200, "room": 40, "probe": 40}


def _span(values: np.ndarray) -> str:
    """From the first sample, and the range over the shifted starts."""
    return f"{values[0]:.1f} ({values[1:].min():.1f} to {values[1:].max():.1f})"


def _options(settings: recordings.Settings) -> str:
    words = [f"--{name}" + f" {value}" * (value is not True) for name, value in settings.items()]
    return f"`{' '.join(words)}`" if words else "none"


def radios(folder: Path) -> str:
    rows = []
    for name, settings in recordings.RADIOS:
        score, lms = (
            recordings.radio(folder, name, **settings, **method)
            for method in ({}, {"method": "lms"})
        )
        figures = _span(score.first), _span(score.second), f"{score.loudness.max():.1f}"
        rows.append([name, _options(settings), *figures, f"{lms.first[0]:.1f}"])
    return table(["Recording", "Options", "Score", "Early", "Loudness", "Score of `lms`"], rows)


def rooms(folder: Path) -> str:
    rows, firsts = [], []
    for name in recordings.ROOMS:
        score = recordings.room(folder, name)
        as_iq = recordings.room(folder, name, (0,), np.complex64)
        lms = recordings.room(folder, name, (0,), method="lms")
        firsts.append([each[0] for each in (*score[:2], *as_iq[:2], *lms[:2])])
        others = ("{:.1f}; {:.1f}".format(*firsts[-1][i : i + 2]) for i in (2, 4))
        rows.append([name, *map(_span, score[:2]), f"{score.loudness.max():.1f}", *others])
    means = [f"{mean:.1f}" for mean in np.mean(firsts, axis=0)]
    rows.append(["mean", *means[:2], "", "; ".join(means[2:4]), "; ".join(means[4:])])
    phone = recordings.room(folder, "phone", rumble=True)
    rows.append(["phone", "", "", f"{phone.loudness.max():.1f}", "", ""])
    echo = recordings.room(folder, "echo", rumble=True, taps=1024)
    figures = *map(_span, echo[:2]), f"{echo.loudness.max():.1f}"
    rows.append(["echo, unfiltered, 1024 taps", *figures, "", ""])
    return table(["Room", "Single talk", "Double talk", "Loudness", "As complex64", "`lms`"], rows)


def simulated(_: Path) -> str:
    rows = []
    for kind, count in SEEDS.items():
        for method in "auto", "lms":
            outcomes = [simulations.run(kind, seed, method=method) for seed in range(count)]
            shortfall, loudness, overclaim = np.array([each[1:4] for each in outcomes]).T
            figures = *np.percentile(shortfall, [50, 90, 100]), overclaim.max()
            cells = [f"{figure:.1f}" for figure in figures]
            rows.append([f"{count} {kind}s", f"`{method}`", *cells, np.sum(loudness > 3)])
    head = ["Scenes", "Method", "Over the floor: median", "90th percentile", "Worst"]
    return table([*head, "Worst overclaim", "Scenes louder than 3 dB"], rows)


SECTIONS = {
    "radios": ("scores.md", radios),
    "rooms": ("scores.md", rooms),
    "changes": ("scores.md", changes.recovery),
    "peers": ("scores.md", rivals.on_the_rooms),
    "several-scores": ("scores.md", several.report),
    "simulations": ("scores.md", simulated),
    "hints": ("scores.md", hints.on_the_scenes),
    "design": ("theory.md", designs.on_the_recordings),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.scores", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    for name in arguments.only:
        page, measure = SECTIONS[name]
        publish(page, name, measure(arguments.folder), arguments.write)


if __name__ == "__main__":
    main()
