"""Redraw the paper's result figures and its cost table: python -m tools.paper"""

import argparse
from functools import cache

import numpy as np
from matplotlib.figure import Figure

from stream_puaclms import multiplications, theory

from .report import DOCS, publish, table

# The paper leaves these unstated.
TAPS, NOISE, SIZES = 8, 0.01, (8, 4, 2, 1)
_PARTS = np.random.default_rng(0).normal(size=(2, TAPS, 2)) @ np.array([1, 1j])
CHANNEL = tuple(_PARTS / np.linalg.norm(_PARTS))

PROCESS, MU, TRIALS, SAMPLES = theory.Process(), 0.02, 100, 12_000
SCHEDULES = ("sequential", "stochastic")


def db(value: np.ndarray) -> np.ndarray:
    return 10 * np.log10(value)


def predict(size: int, schedule: str, mu: float = MU) -> theory.Prediction:
    return theory.predict(*PROCESS.statistics(TAPS), mu, size, schedule, NOISE)


@cache
def simulate(
    size: int, schedule: str, samples: int, mu: float = MU, independent: bool = False
) -> theory.Simulation:
    return theory.simulate(
        PROCESS,
        CHANNEL,
        mu,
        size,
        schedule,
        NOISE,
        samples=samples,
        trials=TRIALS,
        independent=independent,
    )


def save(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(DOCS / "images" / f"paper-{name}.png", dpi=90)


def two_panels(title: str, x_label: str) -> tuple[Figure, np.ndarray]:
    figure = Figure((10, 3.8), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, 2)
    for axes, name in zip(panels, ("EMSE", "MSD"), strict=True):
        axes.set(xlabel=x_label, ylabel=f"{name} (dB)")
    return figure, panels


def scatter() -> None:
    u, figure = PROCESS.generate(3000), Figure((10, 3.6), layout="constrained")
    noise = np.random.default_rng(1).normal(scale=(NOISE / 2) ** 0.5, size=(u.size, 2)) @ np.array(
        [1, 1j]
    )
    d = np.convolve(u, CHANNEL[0], "same") + np.convolve(u.conj(), CHANNEL[1], "same") + noise
    for axes, (name, x) in zip(
        figure.subplots(1, 3),
        {"reference u": u, "desired d": d, "noise": noise}.items(),
        strict=True,
    ):
        axes.plot(x.real, x.imag, ".", markersize=2)
        axes.set(
            title=f"{name}: non-circularity {theory.measure(x, 1).non_circularity:.2f}",
            xlabel="real",
            ylabel="imaginary",
        )
        axes.set_aspect("equal", "datalim")
    save(figure, "scatter")


def curves(schedule: str) -> None:
    figure, (emse, msd) = two_panels(
        f"{schedule.capitalize()} updates: simulation in colour, theory dashed", "sample"
    )
    for size in SIZES:
        run = simulate(size, schedule, SAMPLES)
        emse.plot(db(run.emse_curve.value), linewidth=0.5, alpha=0.7)
        msd.plot(run.msd_samples, db(run.msd_curve.value), linewidth=2.5, label=f"M = {size}")
        for axes, curve in zip(
            (emse, msd), predict(size, schedule).learning_curves(SAMPLES, CHANNEL), strict=True
        ):
            axes.plot(db(curve), "k--", linewidth=1, zorder=3)
    msd.legend()
    save(figure, schedule)


def comparison() -> None:
    axes = (figure := Figure((7, 3.8), layout="constrained")).subplots()
    for colour, size in enumerate(SIZES[1:], 1):
        for schedule, style in zip(SCHEDULES, (f"C{colour}-", "k:"), strict=True):
            run = simulate(size, schedule, SAMPLES)
            label = (
                f"sequential, M = {size}"
                if schedule == "sequential"
                else "stochastic" * (size == 1)
            )
            axes.plot(run.msd_samples, db(run.msd_curve.value), style, label=label)
    axes.set(title="The two schedules, simulated", xlabel="sample", ylabel="MSD (dB)")
    axes.legend()
    save(figure, "compared")


def against_step() -> None:
    figure, panels = two_panels(
        "Steady state, sequential: theory, and simulation with 95% intervals", "step μ"
    )
    fine, steps = np.linspace(0.002, 0.026, 25), (0.003, 0.005, 0.01, 0.015, 0.02, 0.025)
    for colour, size in enumerate((8, 2)):
        predictions = [predict(size, "sequential", mu) for mu in fine]
        runs = [simulate(size, "sequential", int(600 / mu), mu) for mu in steps]
        for axes, name, closed in zip(
            panels, ("emse", "msd"), ("emse_energy", "msd_small_step"), strict=True
        ):
            axes.plot(
                fine,
                db([getattr(p, name) for p in predictions]),
                f"C{colour}",
                label=f"exact, M = {size}",
            )
            value, margin = np.transpose([getattr(run, name) for run in runs])
            axes.errorbar(
                steps, db(value), db(1 + margin / value), fmt=f"C{colour}o", markersize=4, capsize=3
            )
            if colour:
                axes.plot(
                    fine, db([getattr(p, closed) for p in predictions]), "k:", label="closed form"
                )
                axes.legend()
    save(figure, "step")


def agreement() -> str:
    def gap(mean: tuple[float, float], expected: float) -> str:
        return f"{db(mean[0] / expected):+.3f} ± {db(1 + mean[1] / mean[0]):.3f}"

    rows = []
    for size, schedule in [
        (8, "full"),
        *((size, schedule) for size in (2, 1) for schedule in SCHEDULES),
    ]:
        name = schedule.replace("full", "sequential")
        p, row = predict(size, name), []
        expected = p.learning_curves(SAMPLES, CHANNEL)[0].reshape(-1, 100).mean(axis=1)
        for independent in False, True:
            steady = simulate(size, name, 80_000, MU, independent)
            along = db(
                simulate(size, name, SAMPLES, MU, independent)
                .emse_curve.value.reshape(-1, 100)
                .mean(axis=1)
                / expected
            )
            row += [
                gap(steady.emse, p.emse),
                gap(steady.msd, p.msd),
                f"{along[np.argmax(abs(along))]:+.2f}",
            ]
        rows.append(
            [
                f"{size}, {schedule}",
                f"{db(p.emse):.2f}",
                f"{db(p.msd):.2f}",
                f"{p.mu_max_mean_square:.4f}",
                *row,
            ]
        )
    gaps = ["EMSE", "MSD", "worst along the EMSE curve"]
    return "\n\n".join(
        [
            table(
                ["Theory for M", "EMSE, dB", "MSD, dB", "mean-square bound on μ"],
                [row[:4] for row in rows],
            ),
            table(["Delay line, less theory, dB", *gaps], [row[:1] + row[4:7] for row in rows]),
            table(
                ["Independent regressors, less theory, dB", *gaps],
                [row[:1] + row[7:] for row in rows],
            ),
        ]
    )


def costs() -> str:
    cases = [
        ("full", "16N + 2", "16N", (64,)),
        ("sequential", "8(N + M) + 2", "8(N + M)", (64, 8)),
        ("stochastic", "8(N + M) + 4", "8(N + M) + 2", (64, 8, "stochastic")),
        ("periodic, on average", "8(N + M) + 2M/N", "8(N + M)", (64, 8, "periodic")),
    ]
    rows = [[*formulas, *multiplications(*arguments)[::-1]] for *formulas, arguments in cases]
    return table(
        ["Update", "The paper's ×", "The paper's +", "× at N = 64, M = 8", "Ours: 4(N + M) + 2"],
        rows,
    )


def main() -> None:
    argparse.ArgumentParser("python -m tools.paper", description=__doc__).parse_args()
    scatter()
    for schedule in SCHEDULES:
        curves(schedule)
    comparison()
    against_step()
    publish("theory.md", "agreement", agreement(), write=True)
    publish("theory.md", "costs", costs(), write=True)


if __name__ == "__main__":
    main()
