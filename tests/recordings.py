"""Reading and writing files as a run does, without the filter."""

import json
import struct
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from signals import noise

from stream_puaclms.io import registry
from stream_puaclms.io.base import Info

X = noise(20_000, level=0.2)
LANES = X.view(np.float32).reshape(-1, 2)


class Reading:
    """One signal; or a pair, from one source or from two."""

    def __init__(self, text, pairs=False, desired=None, rate=None):
        self.warnings, self.lost, blocks = [], 0, []

        def report(kind, message):
            self.warnings.append(message)

        with ExitStack() as stack, suppress(EOFError):
            if pairs or desired:
                given = ([text], [desired], None) if desired else ([], [], text)
                stream = registry.open_pairs(*given, rate, report, stack)
                self.info, sources = stream.info, stream.sources
            else:
                stream = registry.open_signal(text, None, report, stack)
                self.info, sources = stream.source.info, [stream.source]
            for source in sources:
                source.start()
            while True:
                if block := stream.read():
                    blocks.append(block.signals)
                    self.lost += block.lost
        self.samples = np.hstack(blocks).squeeze() if blocks else np.empty(0)
        self.rate = self.info.sample_rate or self.info.inferred_rate

    def check(self, expected, atol=0.0, warning=None):
        np.testing.assert_allclose(self.samples, expected, rtol=0, atol=atol)
        assert np.iscomplexobj(self.samples) == np.iscomplexobj(expected)
        assert len(self.warnings) == bool(warning), self.warnings
        assert all(warning in each for each in self.warnings), self.warnings


def read_roles(references=(), desired=(), paired=None, rate=None):
    """The references, the desired signals and the warnings."""
    warnings, blocks = [], []
    with ExitStack() as stack, suppress(EOFError):
        pairs = registry.open_pairs(
            references, desired, paired, rate, lambda _, said: warnings.append(said), stack
        )
        for source in pairs.sources:
            source.start()
        while True:
            blocks += filter(None, [pairs.read()])
    u, d = (np.concatenate([block.signals[role] for block in blocks]) for role in (0, 1))
    assert (pairs.info.references, pairs.info.channels) == (u[0].size, d[0].size)
    assert pairs.length in (None, len(d))
    return u, d, warnings


def write(text, samples, **info):
    """Returns the warnings."""
    warnings, info = [], Info(not np.iscomplexobj(samples), **info)
    info.channels = samples.shape[1] if samples.ndim == 2 else 1
    with ExitStack() as stack:
        sink = registry.open_sink(text, info, lambda _, message: warnings.append(message), stack)
        sink.start()
        offset = 0
        for part in np.array_split(samples, 3):
            offset += sink.write(part, offset, [])
    return warnings


def write_sigmf(data, datatype="cf32_le", captures=(), **top):
    Path("x.sigmf-data").write_bytes(bytes(data))
    top = {
        f"core:{key}": value
        for key, value in {"datatype": datatype, "version": "1.2.0", **top}.items()
    }
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    Path("x.sigmf-meta").write_text(
        json.dumps({"global": top, "captures": captures, "annotations": []})
    )


def kraken_frame(channels, number=7, kind=0, frequency=433_000_000, padding=2**18):
    """As its recorder saves one: a C structure, the channels in turn, and padding."""
    channels = np.asarray(channels, "<c8")
    header = struct.pack(
        "II16sIIIQQQIQIIQIII", 0x2BF7B95A, kind, b"kraken5", 1, len(channels), 2, frequency,
        2_400_000, 300_000, channels.shape[1], 1_700_000_000_000, 999, number, 5, 3, 32, 0,
    )  # fmt: skip
    return header.ljust(1024, b"\0") + channels.tobytes() + bytes(padding)


def kiwi_wav(codes):
    """16-bit I/Q as a KiwiSDR saves it: a time stamp and a data chunk for each 512 frames."""
    body = struct.pack("<4s4sIHHIIHH", b"WAVE", b"fmt ", 16, 1, 2, 12_001, 48_004, 4, 16)
    for first in range(0, len(codes), 512):
        data = codes[first : first + 512].astype("<i2").tobytes()
        body += struct.pack("<4sI10x4sI", b"kiwi", 10, b"data", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body
