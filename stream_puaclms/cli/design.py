"""`puaclms design`."""

import shlex
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .. import _checks as check
from .._errors import InputError
from .._settings import Settings
from .display import printable, say, say_event
from .options import numeric

if TYPE_CHECKING:
    from ..design.advice import Design

SAMPLES = 2**18  # read from the start of the recording
FEWEST_SAMPLES = 1024
ASSUMED_IMAGE_DB = 25


def design(
    reference: Annotated[
        str | None, Option(metavar="SRC", help="What was sent. It may be given alone.")
    ] = None,
    desired: Annotated[str | None, Option(metavar="SRC", help="What was received.")] = None,
    paired: Annotated[
        str | None, Option("--input", metavar="SRC", help="One recording of pairs.")
    ] = None,
    budget: Annotated[str | None, Option(metavar="COST", help="600mul, 40ns or 50%.")] = None,
    target_db: Annotated[
        float | None, numeric("DB", "The cancellation to reach, at the least cost.")
    ] = None,
    within: Annotated[
        int | None,
        numeric("N", "Samples allowed for converging. Default: as many as were read."),
    ] = None,
    taps: Annotated[
        int | None,
        numeric("N", "Consider only this length. Default with --reference alone: 32."),
    ] = None,
    snr_db: Annotated[
        float, numeric("DB", "Echo over noise, assumed with --reference alone.")
    ] = 40.0,
    sample_rate: Annotated[
        float | None, numeric("HZ", "Samples per second, where no source says.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the trade-off: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Recommend settings for a recording, and predict how they will do.

    \b
    Example: puaclms design --reference tx.cf32 --desired rx.cf32 --budget 200mul
    """
    from ..design import advice, assumptions, fit
    from ..theory.statistics import measure
    from .assembly import check_plot, save_whole

    if reference is None and paired is None:
        raise InputError("give --reference, with or without --desired, or --input")
    Settings(budget=budget, sample_rate=sample_rate).resolved()
    target_db = None if target_db is None else check.number("--target-db", target_db)
    if plot:
        check_plot(plot)
    sources = {"--reference": reference, "--desired": desired, "--input": paired}
    signals, rate = _read(reference, desired, paired, sample_rate)
    u, real = signals[0], signals[0].dtype.kind == "f"
    horizon = u.size if within is None else check.integer("--within", within, 1, 2**40)
    longest = min(advice.MAX_TAPS, u.size // 16)
    lengths = (
        advice.lengths(u.size, real)
        if taps is None
        else [check.integer("--taps, for this recording,", taps, 1, longest)]
    )
    if len(signals) == 2:
        equations = fit.LeastSquares(u, signals[1], fit.find_peak(*signals), max(lengths[-1], 4))
        fits = [equations.fit(length) for length in lengths]
    else:
        noise = 1 / (1 + 10 ** (check.number("--snr-db", snr_db, below=200, zero=True) / 10))
        fits = [
            fit.assume(u - u.mean(), taps or Settings.taps, noise, 10 ** (-ASSUMED_IMAGE_DB / 10))
        ]

    designs, affordable = advice.explore(
        fits, real, horizon, lambda n: _largest_update(n, real, budget, rate)
    )
    if not affordable:
        raise InputError(f"even {fits[0].taps} taps cannot adapt within {budget}; raise the budget")
    chosen = advice.choose(affordable, target_db)
    for warning in assumptions.warnings(u):
        say(f"warning: {warning}")
    if min(each.residual for each in fits) > 0.1 and len(signals) == 2:
        say(
            "warning: no fixed filter removes 10 dB here; if the channel drifts, "
            "as with two clocks, tracking will do better than predicted: try run with only --taps"
        )
    if target_db is not None and chosen.reached_db < target_db:
        say(
            f"warning: {target_db:g} dB is out of reach; this is the closest. "
            "--nonlinear or a longer --within may help"
        )
    _describe(chosen, measure(u - u.mean(), 1).non_circularity, real, horizon, rate)
    print("\n" + printable(_command(sources | {"--sample-rate": sample_rate}, chosen)))
    if plot:
        from ..design.plot import plot as draw

        save_whole(lambda path: draw(designs, chosen, horizon, path), plot)


def _read(
    reference: str | None, desired: str | None, paired: str | None, rate: float | None
) -> tuple[list[Any], float | None]:
    import numpy as np

    from ..io import registry
    from ..telemetry.events import Events
    from .assembly import as_bad_input

    events, blocks, count = Events(), [], 0
    events.listeners.append(say_event)
    with ExitStack() as stack, as_bad_input():
        stream: Any
        if reference is not None and desired is None and paired is None:
            stream = registry.open_signal(reference, rate, events, stack)
            sources, info = [stream.source], stream.source.info
            rate = rate or info.sample_rate or info.inferred_rate
        else:
            stream = registry.open_pairs(reference, desired, paired, rate, events, stack)
            sources, rate = stream.sources, stream.info.sample_rate
        for source in sources:
            source.start()
        with suppress(EOFError):
            while count < SAMPLES:
                if block := stream.read():
                    blocks.append(block.signals)
                    count += block.size
    if count < FEWEST_SAMPLES:
        raise InputError(f"the recording has {count} samples, and a design needs {FEWEST_SAMPLES}")
    kind = np.result_type(*blocks[0], float)
    signals = [np.concatenate(parts)[:SAMPLES].astype(kind) for parts in zip(*blocks, strict=True)]
    for name, signal in zip(("reference", "desired signal"), signals, strict=False):
        if not np.isfinite(signal).all() or not signal.var():
            raise InputError(
                f"the {name} is silent, or holds NaN or infinite samples; use a clean recording"
            )
    return signals, rate


def _largest_update(taps: int, real: bool, budget: str | None, rate: float | None) -> int:
    from ..canceller.budget import OverBudgetError, plan

    try:
        return plan(
            Settings(taps, budget=budget, sample_rate=rate).resolved(),
            "float32" if real else "complex64",
        )[1]
    except OverBudgetError:
        return 0


def _describe(
    chosen: "Design", non_circularity: float, real: bool, horizon: int, rate: float | None
) -> None:
    from ..canceller.decibels import decibels

    fit, settling = chosen.fit, chosen.samples_to_converge
    best, linear = decibels(1, fit.residual), decibels(1, fit.linear_residual)
    basis = (
        f"assuming an image {ASSUMED_IMAGE_DB} dB down" if fit.delay is None else "by least squares"
    )
    gain = f"{max(0, best - linear):.1f} dB: {best:.1f} dB against {linear:.1f} dB strictly linear"
    size = f"{fit.taps} taps, updating {chosen.update_taps}"
    seconds = f" ({settling / rate:.3g} s)" if rate else ""
    lines = {
        "non-circularity": f"{non_circularity:.3f} (0 is circular, 1 is real)",
        "conjugate branch": "buys nothing for real signals" if real else f"buys {gain}, {basis}",
        "recommended": f"{size}, stochastic schedule, normalised step {chosen.mu:g}",
        "cost": f"{chosen.multiplications} multiplications a sample",
        "error floor": f"{chosen.floor_db:.1f} dB below the desired signal",
        "predicted": f"{chosen.reached_db:.1f} dB after {horizon:,} samples",
        "time to converge": f"{settling:,} samples{seconds}, to within 3 dB of the floor",
    }
    for name, value in lines.items():
        print(f"{name:<18}{value}")


def _command(given: dict[str, Any], chosen: "Design") -> str:
    options = given | {
        "--taps": chosen.fit.taps,
        "--update-taps": chosen.update_taps,
        "--schedule": "stochastic",
    }
    options |= {"--mu": chosen.mu, "--delay": chosen.fit.delay}
    if chosen.fit.delay is None:
        options["--desired"] = "RECEIVED"
    words = [str(word) for option in options.items() if option[1] is not None for word in option]
    return shlex.join(["puaclms", "run", *words, "--no-step-control"])
