"""The trade-off between cost, cancellation and time."""

from collections.abc import Sequence
from pathlib import Path

from .._errors import require
from .advice import Design
from .trial import Trial

_MARKS = {"lms": "^", "least-squares": "o", "frequency": "s"}


def plot(
    designs: Sequence[Design],
    trials: Sequence[Trial],
    chosen: Design | Trial,
    horizon: int,
    path: Path,
) -> None:
    """Lines for the theory, and marks for what was measured."""
    figure = require("matplotlib.figure", "plot").Figure((11, 4.2), layout="constrained")
    depth, time = figure.subplots(1, 2, sharex=True)

    def draw(points: Sequence[Design | Trial], style: str, label: str, **look: object) -> None:
        cost = [each.multiplications for each in points]
        reached = [p.last_tenth_db if isinstance(p, Trial) else p.reached_db for p in points]
        if points:
            depth.semilogx(cost, reached, style, label=label, **look)
            time.loglog(cost, [max(1, p.samples_to_converge) for p in points], style, **look)

    for subsets in 1, 2, 4, 8:
        line = [
            d
            for d in designs
            if d.update_taps == -(-d.fit.taps // subsets) and d.fit.taps >= subsets
        ]
        draw(line, ".-", f"theory, M = N/{subsets}".removesuffix("/1"))
    for method, mark in _MARKS.items():
        for nonlinear, colour in (False, "dimgrey"), (True, "purple"):
            alike = [
                t
                for t in trials
                if t.status["method"] == method and ("nonlinear" in t.options) == nonlinear
            ]
            draw(alike, mark, method + ", nonlinear" * nonlinear, color=colour, fillstyle="none")
    draw([chosen], "k*", "recommended", markersize=13)
    depth.set(title=f"Cancellation after {horizon:,} samples", ylabel="dB")
    time.set(title="Samples to come within 3 dB of the floor", ylabel="samples")
    time.legend(*depth.get_legend_handles_labels(), loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in depth, time:
        axes.set_xlabel("multiplications a sample")
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
