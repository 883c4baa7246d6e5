"""`puaclms design`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import _checks as check
from .._errors import InputError
from .._settings import Settings
from .display import printable, say, say_event
from .options import numeric
from .stopping import compiling

SAMPLES = 2**20  # read from the start of a recorded pair
LIVE_SAMPLES = 2**18  # of a live source, or of a reference alone
FEWEST_SAMPLES = 1024


def design(
    reference: Annotated[
        list[str] | None,
        Option(metavar="SRC", help="What was sent. Repeatable. One may be given alone."),
    ] = None,
    desired: Annotated[
        list[str] | None, Option(metavar="SRC", help="What was received. Repeatable.")
    ] = None,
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
        str | None,
        Option(
            metavar="N|TIME",
            help="Consider only this length. Default with --reference alone: 32.",
        ),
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
    """Try settings on a recording, recommend some, and say what limits them.

    \b
    Example: puaclms design --reference tx.cf32 --desired rx.cf32
    """
    from ..design import advice, assumptions, fit, report, study
    from ..design.plot import plot as draw
    from ..design.search import SAMPLES_FOR_A_TAP
    from ..theory.statistics import measure
    from .assembly import check_plot, save_whole

    if reference is None and paired is None:
        raise InputError("give --reference, with or without --desired, or --input")
    Settings(budget=budget, sample_rate=sample_rate).resolved()
    target_db = None if target_db is None else check.number("--target-db", target_db)
    within = None if within is None else check.integer("--within", within, 1, 2**40)
    noise = 1 / (1 + 10 ** (check.number("--snr-db", snr_db, below=200, zero=True) / 10))
    if plot:
        check_plot(plot)
    (u, *received), rate = _read(reference or [], desired or [], paired, sample_rate)
    head, real = u[: study.FITTED].astype(complex if u.dtype.kind == "c" else float), u.dtype == "f"
    length = None
    if taps is not None:
        length = Settings(check.number_or_text(taps), sample_rate=rate).resolved().taps
        supported = len(u) // (SAMPLES_FOR_A_TAP * u[0].size)
        longest = min(supported, check.MAX_TAPS if received else advice.MAX_TAPS)
        check.integer("--taps, for this recording,", length, 1, longest)
    goal = study.Goal(length, budget, target_db, within or len(u), rate)
    sources: dict[str, Any] = {"reference": reference, "desired": desired, "input": paired}

    chosen: Any
    if received:
        goal = goal._replace(horizon=min(max(goal.horizon, FEWEST_SAMPLES), len(u)))
        if within not in (None, goal.horizon):
            say(f"warning: the trials run on {goal.horizon:,} samples, not on {within:,}")
        with _progress() as trying:
            found = compiling(lambda: study.study(u, received[0], goal, trying))
        theory, trials, chosen = found.theory, found.search.trials, found.search.choice
        reached, lines = chosen.last_tenth_db, report.measured(found, real, goal)
        print(*map(printable, report.table(found)), "", sep="\n")
    else:
        image = 10 ** (-report.ASSUMED_IMAGE_DB / 10)
        assumed = fit.assume(head - head.mean(), length or study.USUAL_TAPS, noise, image)
        theory, trials = study.predict([assumed], real, goal), []
        if not theory.choice:
            raise study.over_budget(assumed.taps, budget)
        chosen, sources["desired"] = theory.choice, "RECEIVED"
        reached, lines = chosen.reached_db, report.theoretical(chosen, real, goal)

    if "step_control" in chosen.options:  # these are warnings about the theory's fixed step
        for warning in assumptions.warnings(head):
            say(f"warning: {warning}")
    if target_db is not None and reached < target_db:
        say(f"warning: {target_db:g} dB is out of reach; this is the closest")
    if head.ndim == 1:
        circularity = measure(head - head.mean(), 1).non_circularity
        lines = {"non-circularity": f"{circularity:.3f} (0 is circular, 1 is real)", **lines}
    for name, value in lines.items():
        if value:
            print(f"{name:<18}{value}")
    options = sources | {"sample_rate": sample_rate} | chosen.options
    print("\n" + printable(f"puaclms run {report.flags(options)}"))
    if plot:
        designs = theory.designs if theory else []
        save_whole(lambda path: draw(designs, trials, chosen, goal.horizon, path), plot)


@contextmanager
def _progress() -> Iterator[Callable[[dict[str, Any]], None]]:
    """On a terminal, a line that names the trial in hand."""
    from ..design.report import flags

    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting") as status:
        yield lambda options: status.update(Text(f"trying {flags(options) or 'the defaults'}"))


def _read(
    references: list[str], desired: list[str], paired: str | None, rate: float | None
) -> tuple[list[Any], float | None]:
    import numpy as np

    from ..io import registry
    from ..telemetry.events import Events
    from .assembly import as_bad_input

    events, blocks, count = Events(), [], 0
    events.listeners.append(say_event)
    with ExitStack() as stack, as_bad_input():
        stream: Any
        if not desired and paired is None:
            stream = registry.open_signal(references[0], rate, events, stack)
            if len(references) > 1 or stream.counts != [1]:
                raise InputError("the theory is for one reference; for several, give --desired too")
            sources, info = [stream.source], stream.source.info
            rate, most = rate or info.sample_rate or info.inferred_rate, LIVE_SAMPLES
        else:
            stream = registry.open_pairs(references, desired, paired, rate, events, stack)
            sources, rate = stream.sources, stream.info.sample_rate
            paths = stream.info.references * stream.info.channels  # each adds to a trial's time
            most = LIVE_SAMPLES if stream.live else max(SAMPLES // paths, LIVE_SAMPLES)
        for source in sources:
            source.start()
        with suppress(EOFError):
            while count < most:
                if block := stream.read():
                    blocks.append(block.signals)
                    count += block.size
    if count < FEWEST_SAMPLES:
        raise InputError(f"the recording has {count} samples, and a design needs {FEWEST_SAMPLES}")
    kind = np.complex64 if any(map(np.iscomplexobj, blocks[0])) else np.float32
    signals = [np.concatenate(parts)[:most].astype(kind) for parts in zip(*blocks, strict=True)]
    for name, signal in zip(("reference", "desired signal"), signals, strict=False):
        if not np.isfinite(signal).all() or (signal == signal[0]).all():
            raise InputError(
                f"the {name} is silent, or holds NaN or infinite samples; use a clean recording"
            )
    return signals, rate
