"""What the terminal shows. Text from files, peers and users is never markup or an escape code."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..telemetry.paths import counts
from ..telemetry.wording import counted, images, offsets

if TYPE_CHECKING:
    from ..canceller.channel import Channel

Message = dict[str, Any]


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str) -> None:
    """One line on standard error, which leaves standard output to samples and JSON."""
    print(printable(text), file=sys.stderr, flush=True)


def say_event(event: Message) -> None:
    where = "" if event["kind"] == "warning" else f" at sample {event['sample']:,}"
    say(f"{event['kind'].replace('_', '-')}{where}: {event['message']}")


def print_json(message: Message) -> None:
    from ..telemetry.schema import for_json

    print(json.dumps(message, default=for_json), flush=True)


def status_line(stats: Message) -> str:
    parts = [
        f"{stats['cancellation_db']:.1f} dB",
        f"M {stats['update_taps']}/{stats['taps']}",
        f"delay {stats['delay']}",
    ]
    parts += [printable(stats["method"])] if stats["method"] else []
    parts += [f"load {stats['load']:.0%}", f"dropped {stats['dropped']:,}"]
    parts += [name for name in ("frozen", "bypass") if stats[name]]
    if stats["waiting_for"] and not stats["samples_per_second"]:
        parts.append(f"waiting for {printable(stats['waiting_for'])}")
    return ", ".join(parts)


@contextmanager
def progress(length: int | None) -> Iterator[Callable[[Message], None]]:
    """A bar for a recording, or a status line for a live stream.

    In a log, only stalls are noted.
    """
    if not sys.stderr.isatty():
        yield _stall_logger()
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    lead = (
        [bars.BarColumn(16), bars.TaskProgressColumn(), bars.TimeRemainingColumn()]
        if length
        else [bars.SpinnerColumn()]
    )
    text = bars.TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    with bars.Progress(
        *lead, text, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=length)

        def show(stats: Message) -> None:
            count = "" if length else f"{stats['samples']:,} samples, "
            bar.update(task, completed=stats["samples"], description=count + status_line(stats))

        yield show


def _stall_logger() -> Callable[[Message], None]:
    last = None

    def show(stats: Message) -> None:
        nonlocal last
        stalled = None if stats["samples_per_second"] else stats["waiting_for"]
        if stalled and stalled != last:
            say(f"waiting for {stalled}")
        last = stalled

    return show


def _suppressor(summary: Message) -> str:
    late, rate = summary["latency_samples"], summary["sample_rate"]
    latency = f"{1000 * late / rate:.1f} ms" if rate else f"{late} samples, taking 16 kHz"
    return f"{summary['linear_cancellation_db']:.1f} dB without it; it adds a latency of {latency}"


def _known_band(channel: "Channel", real: bool) -> str | None:
    """Nothing if it is all of the band, or none."""
    frequency, known = channel.known(max(4 * channel.h.size, 512))
    if real:
        frequency, known = frequency[frequency >= 0], known[frequency >= 0]
    if known.all() or not known.any():
        return None
    first, last = known.nonzero()[0][[0, -1]]
    low, high, filled = frequency[first], frequency[last], known[first : last + 1].mean()
    text = f"{low:.3g} to {high:.3g} cycles a sample"
    if channel.sample_rate:
        text = f"{_hertz(low)} to {_hertz(high)}"
    return text + (f", but only {100 * filled:.2g}% of that" if filled < 0.99 else "")


def _hertz(frequency: float) -> str:
    for size, unit in (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"):
        if abs(frequency) >= 0.9995 * size:
            return f"{frequency / size:.3g} {unit}"
    return f"{frequency:.3g} Hz"


def without_scores(summary: Message) -> Message:
    """For a run whose samples were unusable: every figure in dB or degrees is nil."""
    figures = dict.fromkeys(key for key in summary if key.endswith(("_db", "_degrees")))
    parts = summary.keys() & {"channels", "paths"}
    return summary | figures | {key: list(map(without_scores, summary[key])) for key in parts}


def _listed(noun: str, values: list[int | None]) -> str:
    shown = ", ".join("unknown" if value is None else str(value) for value in values)
    return f"{noun}{'s' * (len(values) > 1)} {shown}"


def _one_path(summary: Message, channel: "Channel", real: bool) -> dict[str, str | None]:
    doubt = channel._doubt
    return {
        **({} if real else images(summary)),
        **offsets(summary),
        "delay": f"{summary['delay']} ({summary['alignment']})",
        "strongest path": f"not known: {doubt}" if doubt else f"at lag {summary['bulk_delay']}",
        "known band": _known_band(channel, real),
    }


def _several_paths(summary: Message, first: "Channel", real: bool) -> dict[str, str | None]:
    """A line for each desired signal, with its lags by reference."""
    lines: dict[str, str | None] = {"signals": counted(*counts(summary))}
    for desired, each in enumerate(summary["channels"]):
        score = "no score"
        if summary["cancellation_db"] is not None:
            score = f"{each['cancellation_db']:.1f} dB"
        lags = [path["bulk_delay"] for path in each["paths"]]
        lines[f"desired {desired}"] = (
            f"{score} ({each['alignment']}); {_listed('delay', each['delays'])}; "
            f"strongest at {_listed('lag', lags)}"
        )
    of_first = {**({} if real else images(summary)), "known band": _known_band(first, real)}
    lines |= offsets(summary)
    return lines | {name: text and f"{text}, on the first path" for name, text in of_first.items()}


def say_summary(summary: Message, channel: "Channel", real: bool, limit: str | None) -> None:
    """`channel` is the first path."""
    score = summary["cancellation_db"]
    describe = _several_paths if "channels" in summary else _one_path
    lines = {
        "samples": f"{summary['samples']:,}",
        "cancellation": "no score, as the samples are unusable"
        if score is None
        else f"{score:.1f} dB in the last tenth" + ", but bypassed" * summary["bypass"],
        "suppressor": _suppressor(summary) if summary["suppress"] and score is not None else None,
        "limited by": limit,
        **describe(summary, channel, real),
        "taps": f"{summary['taps']}, updating {summary['update_taps']}, by {summary['method']}",
        "speed": f"{summary['ns_per_sample']:.1f} ns a sample",
        "dropped": f"{summary['dropped']:,}",
    }
    for name in "unsent", "unconfirmed", "malformed", "non_finite", "rollbacks":
        lines[name.replace("_", "-")] = f"{summary[name]:,}" if summary[name] else None
    for name, value in lines.items():
        if value:
            say(f"{name:<16}{value}")
