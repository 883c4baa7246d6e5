"""From the options of `run` to a runner. Everything is checked before any file is touched."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._errors import InputError, require
from .._files import claimed, replacing
from .._settings import Settings
from ..io import outputs, registry
from ..io.base import Sink
from ..io.formats.writing import check_writable
from ..io.pairing import Pairs
from ..io.spec import parse
from ..telemetry.events import Events
from .display import say_event
from .response import check_rate, is_wav
from .stopping import compiling

if TYPE_CHECKING:
    from ..runner import Runner

PLOTS = (".png", ".svg", ".pdf")


class Job(NamedTuple):
    references: list[str]
    desired: list[str]
    paired: str | None
    error: str | None
    estimate: str | None
    channel: list[Path]
    telemetry: str | None
    telemetry_rate: float
    control: str | None
    state: Path | None
    state_interval: float
    as_json: bool
    samples: int | None


@contextmanager
def as_bad_input() -> Iterator[None]:
    """Before the run, a file that cannot be opened is the user's to mend."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}" if error.filename else str(error)
        ) from error


def check_plot(path: Path, also: tuple[str, ...] = ()) -> None:
    if path.suffix.lower() not in PLOTS + also:
        raise InputError(f"{path}: the name must end in one of {', '.join(also + PLOTS)}")
    if path.suffix.lower() in PLOTS:
        require("matplotlib", "plot")
    check_writable(path, str(path))


def save_whole(save: Callable[[Path], None], path: Path) -> None:
    """Let `save` write a draft, so that a failure leaves an old file as it is."""
    with replacing(path) as file, TemporaryDirectory() as folder:
        save(draft := Path(folder, path.name))
        file.write(draft.read_bytes())


def assemble(job: Job, settings: dict[str, Any], stack: ExitStack) -> "Runner":
    check.number("--telemetry-rate", job.telemetry_rate)
    check.number("--state-interval", job.state_interval)
    # What may be in seconds or in hertz has to wait for the sources to give the rate.
    later: dict[str, Any] = {"memory": None, "carrier_offset": None}
    if isinstance(settings["taps"], str):
        later["taps"] = check.MAX_TAPS
    resolved = Settings().changed(settings | later).resolved()
    events = Events()
    events.listeners.append(say_event)
    with as_bad_input():
        pairs = registry.open_pairs(
            job.references, job.desired, job.paired, resolved.sample_rate, events, stack
        )
        settings = settings | {"sample_rate": pairs.info.sample_rate}
        Settings().changed(settings).resolved()
        wanted = {outputs.ERROR: job.error, outputs.ESTIMATE: job.estimate}
        sinks = {
            which: registry.open_sink(text, pairs.info, events, stack, pairs.live)
            for which, text in wanted.items()
            if text is not None
        }
        _check_outputs(job, pairs, list(sinks.values()))
        _check_ending(job, pairs, list(sinks.values()))
        if job.state:
            stack.enter_context(claimed(job.state))
    publisher = control = None
    if job.telemetry is not None:  # importing ZeroMQ would add a tenth to a short run on files
        from ..telemetry.publisher import Publisher

        publisher = stack.enter_context(Publisher(job.telemetry))
    if job.control is not None:
        from ..telemetry.control import ControlServer

        control = stack.enter_context(ControlServer(job.control))

    share = resolved.budget and resolved.budget.unit == "%"
    awaits_rate = (
        share and not pairs.info.sample_rate and any(source.tagged for source in pairs.sources)
    )
    budget = settings.pop("budget") if awaits_rate else None

    def build() -> "Runner":
        from ..canceller.canceller import Canceller
        from ..canceller.state import storage
        from ..runner import Runner, Services

        info = pairs.info
        dtype = "float32" if info.real else "complex64"
        canceller = Canceller(dtype=dtype, **settings)
        if info.references > 1 or info.channels > 1:  # an empty chunk gives it the counts
            shape = (0, info.channels) if info.channels > 1 else (0,)
            canceller.push(np.zeros((0, info.references), dtype), np.zeros(shape, dtype))
        if job.state and job.state.exists():
            storage.resume(canceller, job.state)
            events("resumed", f"resumed from {job.state}", sample=canceller.position)
        saver = storage.Saver(canceller, job.state, job.state_interval) if job.state else None
        services = Services(publisher, job.telemetry_rate, control, saver, budget)
        return Runner(pairs, canceller, sinks, events, services)

    return compiling(build)


def _check_outputs(job: Job, pairs: Pairs, sinks: list[Sink]) -> None:
    if sum(parse(text).kind == "-" for text in (job.error, job.estimate) if text) + job.as_json > 1:
        raise InputError("only one of --error, --estimate and --json can use standard output")
    for path in job.channel:
        check_plot(path, also=(".npz", ".wav"))
        if is_wav(path):
            check_rate(path, pairs.info.sample_rate)
    if job.state:
        check_writable(job.state, str(job.state))
    read = [path for source in pairs.sources for path in source.paths]
    written = [
        *(path for sink in sinks for path in sink.paths),
        *job.channel,
        *filter(None, [job.state]),
    ]
    for i, path in enumerate(written):
        if any(_same_file(path, other) for other in read):
            raise InputError(f"{path}: it is both an input and an output; write to another file")
        if any(_same_file(path, other) for other in written[:i]):
            raise InputError(f"{path}: it is given for two outputs; name another file")


def _check_ending(job: Job, pairs: Pairs, sinks: list[Sink]) -> None:
    """A loop that nothing ends is of use only to a listener; into a file it fills the disk."""
    looped = [source for source in pairs.sources if "loop" in source.spec.options]
    endless = job.samples is None and all(source.endless for source in pairs.sources)
    heard = (sinks or job.telemetry) and not any(sink.paths for sink in sinks)
    if looped and endless and not heard:
        raise looped[-1].spec.error(
            "with ,loop here no signal ends, so the run never would; drop it, or give --samples"
        )


def _same_file(a: Path, b: Path) -> bool:
    if a.exists() and b.exists():
        return a.samefile(b) and a.is_file()
    return a.resolve() == b.resolve()
