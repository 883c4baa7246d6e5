"""`--channel FILE`: the identified paths as an archive, a plot, or a WAV file for audio tools."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, StreamError
from .._files import replacing
from ..io.base import Info
from ..io.formats import wav
from ..telemetry.paths import counts, paths
from .display import say

if TYPE_CHECKING:
    from ..canceller.canceller import Canceller
    from ..canceller.channel import Channel

_NEGLIGIBLE = 1e-4  # of the response's energy: so little may be left out without a word


def is_wav(path: Path) -> bool:
    return path.suffix.lower() == ".wav"


def check_rate(path: Path, rate: float | None) -> None:
    if not rate:
        raise InputError(
            f"{path}: a WAV file needs the sample rate; give --sample-rate, or save a .npz"
        )
    if not 1 <= round(rate) < 2**32:
        raise InputError(f"{path}: WAV cannot hold a sample rate of {rate:g}; save a .npz")


def save_channel(canceller: "Canceller", path: Path) -> None:
    """Any `--channel` file. A WAV file fails if the response is not known, so save those last."""
    from ..canceller.report import archive, plot

    status, is_archive = canceller.status(), path.suffix.lower() == ".npz"
    found = [canceller.channel(**each) for each in paths(status)]
    references, _ = counts(status)
    rows = [found[start : start + references] for start in range(0, len(found), references)]
    if is_wav(path):
        _save_responses(dict(zip(map(_name, paths(status)), found, strict=True)), path)
    elif not canceller.position and path.exists():
        say(f"warning: {path}: no samples came; the old file is kept")
    elif len(found) == 1:
        (found[0].save if is_archive else found[0].plot)(path)
    elif is_archive:
        archive.write(archive.stacked(rows), path)
    else:
        plot.save(plot.draw_paths(rows), path)


def _name(path: dict[str, int]) -> str:
    return "reference {reference} to desired {desired}".format(**path) if path else ""


def _save_responses(named: dict[str, "Channel"], path: Path) -> None:
    """Sample n is h at lag n, so that convolving the reference with the file gives the estimate.

    Each path is a channel of the file, or two for I and Q.
    """
    channels = list(named.values())
    doubts = {name: doubt for name, channel in named.items() if (doubt := channel._doubt)}
    if len(doubts) == len(named):
        doubt = next(iter(doubts.values()))
        raise StreamError(f"{path}: not written, since the response is not known: {doubt}")
    check_rate(path, rate := channels[0].sample_rate)
    for name, doubt in doubts.items():
        say(f"warning: {path}: {name} is left silent, since it is not known: {doubt}")
    known = {
        n: each.impulse_response()
        for n, (name, each) in enumerate(named.items())
        if name not in doubts
    }
    first = min((lags[0] for lags, h, _ in known.values() if _matters(h[lags < 0], h)), default=0)
    if first:
        say(f"warning: {path}: the response begins before lag 0, so the file starts at lag {first}")
    if any(_matters(g, h) for _, h, g in known.values()):
        say(f"warning: {path}: it holds h, but not the image response g; for both, save a .npz")
    is_real = not np.iscomplexobj(channels[0].h)
    length = max(lags[-1] for lags, _, _ in known.values()) + 1 - first
    samples = np.zeros((length, len(named)), "<f4" if is_real else "<c8")
    for column, (lags, h, _) in known.items():
        samples[lags[lags >= first] - first, column] = h[lags >= first]
    with replacing(path) as file:
        file.write(
            wav.header(Info(real=is_real, channels=len(named)), round(rate or 0), len(samples))
        )
        file.write(samples.tobytes())


def _matters(part: np.ndarray, whole: np.ndarray) -> bool:
    energy, total = (np.sum(abs(each.astype(complex)) ** 2) for each in (part, whole))
    return bool(energy > _NEGLIGIBLE * total)
