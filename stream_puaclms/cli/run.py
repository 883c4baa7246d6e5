"""`puaclms run`."""

import gc
import sys
from contextlib import ExitStack
from itertools import filterfalse
from pathlib import Path
from threading import Event
from typing import Annotated, Any

from typer import Option

from .. import _checks as check
from .._errors import InputError
from .display import print_json, progress, say_summary, without_scores
from .options import numeric, with_settings
from .stopping import leave, on_stop

_SWITCH_SECONDS = 0.0005  # for which another thread may keep the interpreter from the stream


def prepare_to_stream() -> None:
    """Keep the interpreter from pausing the stream. This affects the whole process."""
    gc.freeze()  # or a full collection would go through all that the start has made, for 150 ms
    sys.setswitchinterval(_SWITCH_SECONDS)


@with_settings
def run(
    reference: Annotated[
        list[str] | None, Option(metavar="SRC", help="What was sent. Repeatable.")
    ] = None,
    desired: Annotated[
        list[str] | None, Option(metavar="SRC", help="What was received. Repeatable.")
    ] = None,
    paired: Annotated[
        str | None,
        Option("--input", metavar="SRC", help="One stream of (reference, desired) pairs."),
    ] = None,
    error: Annotated[
        str | None, Option(metavar="SINK", help="Where the cleaned signal goes.")
    ] = None,
    estimate: Annotated[
        str | None, Option(metavar="SINK", help="Where the estimated echo goes.")
    ] = None,
    channel: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Save the identified channel: .npz for data; .wav for the impulse response; "
            ".png, .svg or .pdf for a plot. Repeatable.",
        ),
    ] = None,
    telemetry: Annotated[
        str | None, Option(metavar="ADDRESS", help="Bind a PUB socket for telemetry.")
    ] = None,
    telemetry_rate: Annotated[float, numeric("HZ", "Telemetry messages a second.")] = 10.0,
    control: Annotated[
        str | None, Option(metavar="ADDRESS", help="Bind a REP socket for `puaclms control`.")
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="FILE", help="Resume from this file, and save to it.")
    ] = None,
    state_interval: Annotated[float, numeric("SECONDS", "Time between saves.")] = 10.0,
    samples: Annotated[int | None, numeric("N", "Stop after this many samples.")] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the summary as JSON on standard output.")
    ] = False,
    **settings: Any,
) -> None:
    """Cancel the reference's echo, and identify the channel.

    \b
    Sources: rx.sigmf-meta  rx.wav  rx.cf32  rx.bin,format=cs16  rx.npy  rx.csv  -
             rx.mat,name=x  rx.flac  rx.sdriq  packet.cf32,loop
             sub:tcp://127.0.0.1:5555,tags,key=iq  pull:...  req:...
             audio:default,channels=1-4  audio:default,duplex  noise:mono
    Sinks:   out.sigmf-meta  out.wav  out.cf32  out.npy  out.mat  -  audio:default
             pub:tcp://127.0.0.1:5556  push:...  rep:...
    Several: stereo.wav,real  array.npy,iq  (each channel is a signal, or each I and Q)

    \b
    Example: puaclms run --reference tx.cf32 --desired rx.cf32 --error out.cf32
    """
    on_stop(leave)
    from .assembly import Job, assemble
    from .response import is_wav, save_channel

    limit = None if samples is None else check.integer("--samples", samples, 0, 2**62)
    job = Job(
        reference or [], desired or [], paired, error, estimate, channel or [],
        telemetry, telemetry_rate, control, state, state_interval, as_json, limit,
    )  # fmt: skip
    with ExitStack() as stack:
        runner = assemble(job, settings, stack)
        prepare_to_stream()
        stopped = Event()

        def stop() -> None:
            stopped.set()
            runner.stop()

        on_stop(stop)
        length = min((n for n in (runner.pairs.length, limit) if n is not None), default=None)
        with progress(length) as runner.monitor.on_stats:
            summary = runner.run(limit)
        if not summary["samples"] and limit != 0 and not stopped.is_set():
            sources = runner.pairs.sources
            empty = [each for each in sources if each.length == 0] or sources
            names = " and ".join(dict.fromkeys(each.spec.name for each in empty))
            raise InputError(
                f"{names}: the input ended before its first sample; nothing was written"
            )
    for path in filterfalse(is_wav, job.channel):
        save_channel(runner.canceller, path)
    if runner.pairs.misread or 2 * summary["non_finite"] > summary["samples"]:
        summary = without_scores(summary)
    if as_json:
        print_json(summary)
    else:
        from ..design.limits import hint

        score = summary["linear_cancellation_db"]
        limit_hint = None if score is None else hint(runner.canceller, score)
        say_summary(summary, runner.canceller.channel(), runner.pairs.info.real, limit_hint)
    for path in filter(is_wav, job.channel):  # last, since it fails if the response is not known
        save_channel(runner.canceller, path)
