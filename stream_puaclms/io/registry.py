"""Which module serves which source or sink."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from .._errors import InputError
from . import signals
from .base import Info, Report, Sink, Source
from .formats import catalogue
from .formats.writing import FileSink
from .looping import LoopedSource
from .pairing import OneStream, Pairs, check_count
from .separate import SeparateStreams
from .signals import Signals
from .spec import Spec, parse
from .transports.audio import AudioSink, AudioSource
from .transports.duplex import DuplexSignals, DuplexSource
from .transports.noise import NoiseSource
from .transports.pipe import PipeSink, PipeSource

_SOCKET = ("tags", "key", "bind", "connect")


def _zeromq(name: str) -> Callable[..., Any]:
    """Imported on first use, since a run on files should not wait for it."""
    return lambda *given: getattr(import_module(".transports.zeromq", __package__), name)(*given)


# Kinds; the class; its own options. Files have their own table, in `formats.catalogue`.
_SOURCES: list[tuple[str, Callable[..., Source], tuple[str, ...]]] = [
    ("sub pull req", _zeromq("ZmqSource"), (*_SOCKET, "format", "vlen")),
    ("audio", AudioSource, ("vlen",)),
    ("noise", NoiseSource, ("level",)),
    ("pipe", PipeSource, ("format", "vlen")),
]
_SINKS: list[tuple[str, Callable[..., Sink], tuple[str, ...]]] = [
    ("pub push rep", _zeromq("ZmqSink"), (*_SOCKET, "format")),
    ("audio", AudioSink, ("channels", "vlen")),
    ("pipe", PipeSink, ("format",)),
]


def _key(spec: Spec) -> str:
    if spec.kind != "file":
        return "pipe" if spec.kind == "-" else spec.kind
    if "://" in spec.address:
        raise spec.error(
            "say which kind of socket: sub:, pull: or req: for a source; pub:, push: or rep: "
            "for a sink"
        )
    return "pipe" if Path(spec.address).is_fifo() else "file"


def _source_class(spec: Spec, report: Report) -> tuple[Callable[..., Source], tuple[str, ...]]:
    if (key := _key(spec)) == "file":
        found = catalogue.for_reading(spec, report)
        return found.source, ("format", "loop", *found.options)
    if "loop" in spec.options:
        raise spec.error("only a file can be repeated; drop ,loop, or record this to a file first")
    for names, make, options in _SOURCES:
        if key in names.split():
            return make, options
    raise spec.error(f"{key} sends samples; a source is sub:, pull: or req:")


def _sink_class(spec: Spec) -> tuple[Callable[..., Sink], tuple[str, ...]]:
    if (key := _key(spec)) == "file":
        return catalogue.for_writing(spec), ("format",)
    for names, make, options in _SINKS:
        if key in names.split():
            return make, options
    raise spec.error(f"{key} receives samples; a sink is pub:, push: or rep:")


def _open_signals(
    spec: Spec, roles: int, rate: float | None, report: Report, stack: ExitStack
) -> Signals:
    make, options = _source_class(spec, report)
    spec.allow((*options, *signals.OPTIONS, *(["references"] if roles == 2 else [])))
    source = make(spec, report, roles, *[rate] * (spec.kind == "audio"))
    stack.callback(source.close)
    if "loop" in spec.options:
        source = LoopedSource(source, lambda: make(spec, lambda *_, **__: None, roles))
        stack.callback(source.close)
    return Signals(source, roles)


def open_signal(text: str, sample_rate: float | None, report: Report, stack: ExitStack) -> Signals:
    """A reference alone. The stack closes it."""
    return _open_signals(parse(text, "reference"), 1, sample_rate, report, stack)


def open_pairs(
    references: Sequence[str],
    desired: Sequence[str],
    paired: str | None,
    sample_rate: float | None,
    report: Report,
    stack: ExitStack,
) -> Pairs:
    if paired is not None and not references and not desired:
        return OneStream(
            _open_signals(parse(paired), 2, sample_rate, report, stack), sample_rate, report
        )
    if paired is not None or not references or not desired:
        raise InputError(
            "give both --reference and --desired, or --input alone for a stream of pairs"
        )
    check_count(len(references), "references")
    check_count(len(desired), "desired signals")
    first = [parse(text, "reference") for text in references]
    second = [parse(text, "desired") for text in desired]
    if sum(spec.kind == "-" for spec in first + second) > 1:
        raise InputError("standard input can carry only one stream; use --input - for pairs")
    sent = [_open_signals(spec, 1, sample_rate, report, stack) for spec in first]
    rate = sample_rate or next(filter(None, (x.source.info.sample_rate for x in sent)), None)
    pairs: Pairs
    if card := _duplex_card(second):
        duplex = DuplexSource(card, report, sent, rate)
        stack.callback(duplex.close)
        pairs = OneStream(DuplexSignals(duplex), sample_rate, report)
        received = [Signals(duplex, 1)]
    else:
        received = [_open_signals(spec, 1, rate, report, stack) for spec in second]
        pairs = SeparateStreams(sent, received, sample_rate, report)
    _warn_of_stereo(sent + received, report)
    return pairs


def _duplex_card(desired: list[Spec]) -> Spec | None:
    for spec in desired:
        if spec.kind == "audio" and not {"duplex", "play"}.isdisjoint(spec.options):
            spec.allow(("duplex", "play", "vlen", *signals.OPTIONS))
            if len(desired) > 1:
                raise spec.error(
                    "a duplex card must be the only --desired; "
                    "take several of its inputs as in ,channels=1-4,real"
                )
            return spec
    return None


def _warn_of_stereo(streams: list[Signals], report: Report) -> None:
    """Beside a real signal, two channels are more likely left and right than I and Q."""
    if any(stream.real for stream in streams):
        for source in (stream.source for stream in streams if stream.may_be_stereo):
            report(
                "warning",
                f"{source.spec.name}: took its two channels as I and Q; "
                "if they are left and right, add ,real",
            )


def open_sink(text: str, info: Info, report: Report, stack: ExitStack, live: bool = False) -> Sink:
    """The stack closes it, and keeps an old file if it unwinds with an error."""
    spec = parse(text)
    make, options = _sink_class(spec)
    spec.allow(options)
    sink = make(spec, info, report)
    stack.callback(sink.close)
    if isinstance(sink, FileSink):
        sink.live = live
        stack.push(lambda error, *_: sink.finish(failed=error is not None))
    return sink
