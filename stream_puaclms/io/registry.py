"""Which module serves which source or sink."""

import stat
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from .._errors import InputError
from . import signals
from .base import Info, Report, Sink, Source
from .formats.npy import NpySource
from .formats.raw import RawSink, RawSource
from .formats.sigmf import SigmfSink, SigmfSource
from .formats.text import TextSource
from .formats.wav import WavSink, WavSource
from .formats.writing import FileSink
from .pairing import OneStream, Pairs, TwoStreams
from .signals import Signals
from .spec import Spec, parse
from .transports.audio import AudioSink, AudioSource, DuplexSignals, DuplexSource
from .transports.noise import NoiseSource
from .transports.pipe import PipeSink, PipeSource
from .transports.zeromq import ZmqSink, ZmqSource

_SOCKET = ("tags", "key", "bind", "connect")

# Kinds or file name endings; the class; its own options.
_SOURCES: list[tuple[str, Callable[..., Source], tuple[str, ...]]] = [
    ("sub pull req", ZmqSource, (*_SOCKET, "vlen")),
    ("audio", AudioSource, ("vlen",)),
    ("noise", NoiseSource, ("level",)),
    ("pipe", PipeSource, ("format", "vlen")),
    (".sigmf-meta .sigmf-data .sigmf .sigmf.gz .sigmf.xz .sigmf.zip", SigmfSource, ()),
    (".wav .wave .rf64", WavSource, ()),
    (".npy", NpySource, ()),
    (".csv .tsv .txt", TextSource, ()),
    ("raw", RawSource, ("format", "vlen")),
]
_ENDINGS = [name for names, _, _ in _SOURCES for name in names.split() if name[0] == "."]
_SINKS: list[tuple[str, Callable[..., Sink], tuple[str, ...]]] = [
    ("pub push rep", ZmqSink, _SOCKET),
    ("audio", AudioSink, ("channels", "vlen")),
    ("pipe", PipeSink, ("format",)),
    (".sigmf-meta .sigmf-data", SigmfSink, ()),
    (".wav .wave .rf64", WavSink, ()),
    ("raw", RawSink, ("format",)),
]


def _key(spec: Spec) -> str:
    if spec.kind != "file":
        return "pipe" if spec.kind == "-" else spec.kind
    if "://" in spec.address:
        raise spec.error(
            "say which kind of socket: sub:, pull: or req: for a source; pub:, push: or rep: "
            "for a sink"
        )
    path = Path(spec.address)
    if path.exists() and stat.S_ISFIFO(path.stat().st_mode):
        return "pipe"
    if "format" in spec.options:
        ending = f".{spec.options['format'].lower()}"
        return ending if ending in _ENDINGS else "raw"
    return next((ending for ending in _ENDINGS if path.name.lower().endswith(ending)), "raw")


def _open_signals(
    spec: Spec, count: int, rate: float | None, report: Report, stack: ExitStack
) -> Signals:
    key = _key(spec)
    for names, make, options in _SOURCES:
        if key in names.split():
            spec.allow((*options, *signals.OPTIONS, *["format"] * (key[0] == ".")))
            source = (
                make(spec, report, count, rate) if key == "audio" else make(spec, report, count)
            )
            stack.callback(source.close)
            return Signals(source, count)
    raise spec.error(f"{key} sends samples; a source is sub:, pull: or req:")


def open_signal(text: str, sample_rate: float | None, report: Report, stack: ExitStack) -> Signals:
    """One signal. The stack closes it."""
    return _open_signals(parse(text), 1, sample_rate, report, stack)


def open_pairs(
    reference: str | None,
    desired: str | None,
    paired: str | None,
    sample_rate: float | None,
    report: Report,
    stack: ExitStack,
) -> Pairs:
    if paired is not None and reference is None and desired is None:
        return OneStream(
            _open_signals(parse(paired), 2, sample_rate, report, stack), sample_rate, report
        )
    if paired is not None or reference is None or desired is None:
        raise InputError(
            "give both --reference and --desired, or --input alone for a stream of pairs"
        )
    first, second = parse(reference), parse(desired)
    if first.kind == second.kind == "-":
        raise InputError("standard input can carry only one stream; use --input - for pairs")
    sent = _open_signals(first, 1, sample_rate, report, stack)
    rate = sample_rate or sent.source.info.sample_rate
    if second.kind == "audio" and not {"duplex", "play"}.isdisjoint(second.options):
        second.allow(("duplex", "play", "vlen", *signals.OPTIONS))
        duplex = DuplexSource(second, report, sent, rate)
        stack.callback(duplex.close)
        return OneStream(DuplexSignals(duplex, sent.real), sample_rate, report)
    return TwoStreams(sent, _open_signals(second, 1, rate, report, stack), sample_rate, report)


def open_sink(text: str, info: Info, report: Report, stack: ExitStack, live: bool = False) -> Sink:
    spec = parse(text)
    key = _key(spec)
    for names, make, options in _SINKS:
        if key in names.split():
            spec.allow((*options, *["format"] * (key[0] == ".")))
            sink = make(spec, info, report)
            stack.callback(sink.close)
            if isinstance(sink, FileSink):
                sink.live = live
                stack.push(lambda error, *_, file=sink: file.finish(failed=error is not None))
            return sink
    if key[0] == ".":
        raise spec.error(f"{key} cannot be written; use .sigmf-meta, .wav or .cf32")
    raise spec.error(f"{key} receives samples; a sink is pub:, push: or rep:")
