"""Pictures of a channel and of a learning curve."""

from collections.abc import Sequence
from functools import partial
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._errors import require
from ..._files import replacing
from ..common.decibels import magnitude_db

if TYPE_CHECKING:
    from ..channel import Channel
    from ..curve import LearningCurve

_DPI = 110
_MOST_DETAILED = 16  # paths; of more than these, a picture shows only the impulse responses
_DEPTH_DB = 60  # that the picture of the weights shows
_ROWS = 256  # of that picture, at most
_BRIEF = 0.03  # it leaves out lags that the taps covered for less than this share of the time


def frequency_unit(sample_rate: float | None) -> tuple[float, str]:
    """What to divide frequencies by, and the unit that this gives."""
    if not sample_rate:
        return 1.0, "cycles per sample"
    units = (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")
    return next(((size, name) for size, name in units if sample_rate >= 2 * size), (1.0, "Hz"))


def _figure(height: float, width: float = 8) -> Any:
    """It belongs to no window, so nothing has to close it. A notebook shows it without pyplot."""
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    figure._repr_png_ = partial(_png, figure)
    return figure


def _png(figure: Any) -> bytes:
    figure.savefig(picture := BytesIO(), format="png", dpi=_DPI)
    return picture.getvalue()


def save(figure: Any, path: Any) -> Any:
    """Save the figure if there is a path, and return it."""
    if isinstance(path, str | PathLike) and Path(path).suffix:
        with replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:], dpi=_DPI)
    elif path is not None:
        figure.savefig(path, dpi=_DPI)  # an open file, or a name that Matplotlib completes
    return figure


class Curves(NamedTuple):
    """What the pictures of a channel show, in dB. It is NaN where it is not known."""

    lags: np.ndarray
    taps: np.ndarray  # [h or g, lag]
    frequency: np.ndarray
    known: np.ndarray
    responses: np.ndarray  # [H or G, frequency]
    rejection: np.ndarray


def curves(channel: "Channel") -> Curves:
    (lags, *taps), (frequency, *responses) = channel.impulse_response(), channel.response()
    known = channel.known()[1]
    mirrored = np.roll(known[::-1], 1 - known.size % 2)  # where G is known
    has_image = bool(channel.g.any())
    drawn = np.array([known, mirrored & has_image])
    rejection = channel.image_rejection()[1]
    return Curves(
        lags,
        np.where(drawn.any(axis=1, keepdims=True), magnitude_db(np.array(taps)), np.nan),
        frequency,
        known,
        np.where(drawn, magnitude_db(np.array(responses)), np.nan),
        np.where(known & has_image & channel.image_separable, rejection, np.nan),
    )


def draw(channel: "Channel") -> Any:
    """A Matplotlib figure."""
    has_image = bool(channel.g.any())
    figure = _figure(5 + 2.5 * has_image)
    _draw_path(figure.subplots(2 + has_image), channel)
    return figure


def draw_paths(paths: Sequence[Sequence["Channel"]]) -> Any:
    """A figure with a row for each path, given as [desired][reference]."""
    named = {(r, d): channel for d, row in enumerate(paths) for r, channel in enumerate(row)}
    if len(named) > _MOST_DETAILED:
        return _draw_overview(paths)
    columns = 2 + any(channel.g.any() for channel in named.values())
    figure = _figure(2.6 * len(named), 5.5 * columns)
    rows = figure.subplots(len(named), columns, sharey="col", squeeze=False)
    for axes, ((reference, desired), channel) in zip(rows, named.items(), strict=True):
        _draw_path(axes, channel)
        axes[0].set_ylabel(f"reference {reference} to desired {desired}\ndB")
    return figure


def _draw_overview(paths: Sequence[Sequence["Channel"]]) -> Any:
    """|h| on one scale, in a row for each desired signal and a column for each reference."""
    figure = _figure(0.8 + 1.4 * len(paths), 0.8 + 2.2 * len(paths[0]))
    grid, top = figure.subplots(len(paths), len(paths[0]), squeeze=False), -np.inf
    for (desired, reference), axes in np.ndenumerate(grid):
        channel = paths[desired][reference]
        if channel._doubt:
            axes.text(0.5, 0.5, "not known", ha="center", transform=axes.transAxes)
        else:
            lags, h, _ = channel.impulse_response()
            axes.plot(lags, level := magnitude_db(h), linewidth=1)
            top = max(top, level.max())
        axes.set_xticks(channel.lags[[0, -1]])
        axes.set_title(f"reference {reference}" * (desired == 0))
        axes.set_ylabel(f"desired {desired}" * (reference == 0))
        axes.tick_params(left=reference == 0, labelleft=reference == 0)
    for axes in grid.flat if np.isfinite(top) else ():
        axes.set_ylim(top - _DEPTH_DB, top + 5)
    figure.suptitle("Impulse responses: |h| in dB, by lag in samples")
    return figure


def _draw_path(axes: np.ndarray, channel: "Channel") -> None:
    """The impulse response, the frequency response and, on any third axes, the image rejection."""
    has_image, found = bool(channel.g.any()), curves(channel)
    scale, unit = frequency_unit(channel.sample_rate)
    shown = found.frequency >= (-np.inf if np.iscomplexobj(channel.h) else 0)
    x, unknown = found.frequency[shown] / scale, ~found.known[shown]
    for row, name in enumerate(["|h|", "|g|"][: 1 + has_image]):
        axes[0].plot(found.lags, found.taps[row], marker="." * (channel.h.size <= 128), label=name)
        axes[1].plot(x, found.responses[row][shown], label=name.upper())
    title = f"Impulse response, bulk delay {channel.bulk_delay} samples"
    if doubt := channel._doubt:
        title = f"Impulse response not known:\n{doubt}"
    margin = max(channel.h.size / 50, 0.5)
    axes[0].set(
        title=title, xlabel="lag (samples)", xlim=(found.lags[0] - margin, found.lags[-1] + margin)
    )
    axes[1].set_title("Frequency response")
    if channel.variance is not None:
        uncertainty = np.where(unknown, np.nan, magnitude_db(channel.uncertainty()[1])[shown])
        axes[1].plot(x, uncertainty, ":", c="grey", label="uncertainty")
    if has_image:
        axes[2].plot(x, found.rejection[shown], color="C2")
        if not channel.image_separable:
            axes[2].set_title("Image rejection: this reference cannot tell h from g")
        elif channel.band:
            axes[2].set_title(f"Image rejection, {channel.image_rejection_db:.1f} dB overall")
        else:
            axes[2].set_title("Image rejection not known")
    for each in axes[1:]:
        each.set(xlabel=f"frequency ({unit})", xlim=(x[0], x[-1]))
        if unknown.any():
            across = each.get_xaxis_transform()
            each.fill_between(x, 0, 1, unknown, transform=across, fc="0.88", label="not known")
    axes[0].legend(loc="upper right"), axes[1].legend()
    for each in axes:
        each.set_ylabel("dB")
        each.grid(alpha=0.3)
        if not found.known.any():
            each.tick_params(left=False, labelleft=False)


def draw_curve(curve: "LearningCurve", title: str) -> Any:
    """A Matplotlib figure, of a curve with one path."""
    figure = _figure(6)
    powers, weights = figure.subplots(2, sharex=True)
    dot = "." * (curve.samples.size < 30)
    powers.plot(curve.samples, curve.desired_db, marker=dot, color="grey", label="desired")
    powers.plot(curve.samples, curve.error_db, marker=dot, label="error")
    powers.set(title=title, ylabel="power (dB)")
    powers.legend(), powers.grid(alpha=0.3)

    covered = np.count_nonzero(curve.h, axis=0)
    shown = covered >= _BRIEF * covered.max()
    h, lags = abs(curve.h[:, shown]), curve.lags[shown]
    # A row shows the strongest of its lags, so that no path falls between two pixels.
    rows = np.arange(0, lags.size, -(-lags.size // _ROWS))
    level, lags = magnitude_db(np.maximum.reduceat(h, rows, axis=1)).T, lags[rows]
    mesh = weights.pcolormesh(
        np.r_[0, curve.samples],
        np.arange(rows.size + 1) - 0.5,
        level,
        vmin=level.max() - _DEPTH_DB,
        vmax=level.max(),
        rasterized=True,
    )
    for jump in np.flatnonzero(np.diff(lags) > np.diff(rows)):
        weights.axhline(jump + 0.5, color="white")
    weights.yaxis.get_major_locator().set_params(integer=True)
    weights.yaxis.set_major_formatter(lambda y, _: lags[int(y)] if 0 <= y < lags.size else "")
    weights.xaxis.set_major_formatter("{x:,.0f}")
    weights.set(title="Weights", xlabel="samples", ylabel="lag (samples)")
    figure.colorbar(mesh, ax=weights, label="|h| (dB)")
    return figure
