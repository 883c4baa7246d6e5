"""The trade-off between cost, cancellation and time."""

from pathlib import Path

from .._errors import require
from .advice import Design


def plot(designs: list[Design], chosen: Design, horizon: int, path: Path) -> None:
    figure = require("matplotlib.figure", "plot").Figure((10, 4.2), layout="constrained")
    depth, time = figure.subplots(1, 2, sharex=True)
    for subsets in 1, 2, 4, 8:
        line = [
            d
            for d in designs
            if d.update_taps == -(-d.fit.taps // subsets) and d.fit.taps >= subsets
        ]
        cost, label = [d.multiplications for d in line], f"M = N/{subsets}".removesuffix("/1")
        depth.semilogx(cost, [d.reached_db for d in line], ".-", label=label)
        time.loglog(cost, [max(1, d.samples_to_converge) for d in line], ".-")
    name = f"N = {chosen.fit.taps}, M = {chosen.update_taps}"
    depth.plot(chosen.multiplications, chosen.reached_db, "k*", markersize=13, label=name)
    time.plot(chosen.multiplications, max(1, chosen.samples_to_converge), "k*", markersize=13)
    depth.set(title=f"Cancellation after {horizon:,} samples", ylabel="dB")
    time.set(title="Samples to come within 3 dB of the floor", ylabel="samples")
    depth.legend()
    for axes in depth, time:
        axes.set_xlabel("multiplications a sample")
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
