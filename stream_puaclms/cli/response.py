"""`--channel FILE.wav`: the impulse response, for other audio tools."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, StreamError
from .._files import replacing
from ..io.base import Info
from ..io.formats import wav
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
    found = canceller.channel()
    if is_wav(path):
        save_response(found, path)
    elif canceller.position or not path.exists():
        (found.save if path.suffix.lower() == ".npz" else found.plot)(path)
    else:
        say(f"warning: {path}: no samples came; the old file is kept")


def save_response(channel: "Channel", path: Path) -> None:
    """Sample n is h at lag n, so that convolving the reference with the file gives the estimate."""
    if doubt := channel._doubt:
        raise StreamError(f"{path}: not written, since the response is not known: {doubt}")
    check_rate(path, channel.sample_rate)
    lags, h, g = channel.impulse_response()
    energy, first = abs(h.astype(complex)) ** 2, int(lags[0])
    if energy[lags < 0].sum() > _NEGLIGIBLE * energy.sum():
        say(f"warning: {path}: the response begins before lag 0, so the file starts at lag {first}")
    else:
        h = np.concatenate([np.zeros(max(first, 0), h.dtype), h[lags >= 0]])
    if np.sum(abs(g.astype(complex)) ** 2) > _NEGLIGIBLE * energy.sum():
        say(f"warning: {path}: it holds h, but not the image response g; for both, save a .npz")
    is_real = not np.iscomplexobj(h)
    with replacing(path) as file:
        file.write(wav.header(Info(real=is_real), round(channel.sample_rate or 0), h.size))
        file.write(h.astype("<f4" if is_real else "<c8").tobytes())
