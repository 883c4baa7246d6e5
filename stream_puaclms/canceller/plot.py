"""A picture of a channel."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import require
from .decibels import magnitude_db

if TYPE_CHECKING:
    from .channel import Channel


def frequency_unit(sample_rate: float | None) -> tuple[float, str]:
    """What to divide frequencies by, and the unit that this gives."""
    if not sample_rate:
        return 1.0, "cycles per sample"
    units = (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")
    return next(((size, name) for size, name in units if sample_rate >= 2 * size), (1.0, "Hz"))


def draw(channel: "Channel") -> Any:
    """A Matplotlib figure."""
    has_image = bool(channel.g.any())
    figure = require("matplotlib.figure", "plot").Figure(
        (8, 5 + 2.5 * has_image), layout="constrained"
    )
    axes = figure.subplots(2 + has_image)
    (scale, unit), (frequency, h, g) = frequency_unit(channel.sample_rate), channel.response()
    shown = frequency >= (-np.inf if np.iscomplexobj(channel.h) else 0)
    x, unknown = frequency[shown] / scale, ~channel.known()[1][shown]
    for name, taps, response in [("|h|", channel.h, h), ("|g|", channel.g, g)][: 1 + has_image]:
        axes[0].plot(channel.lags, magnitude_db(taps), marker="." * (taps.size <= 128), label=name)
        axes[1].plot(x, magnitude_db(response)[shown], label=name.upper())
    axes[0].set(
        title=f"Impulse response, bulk delay {channel.bulk_delay} samples", xlabel="lag (samples)"
    )
    axes[1].set_title("Frequency response")
    if channel.variance is not None:
        uncertainty = magnitude_db(channel.uncertainty()[1])[shown]
        axes[1].plot(x, np.where(unknown, np.nan, uncertainty), ":", c="grey", label="uncertainty")
    if has_image:
        axes[2].plot(x, channel.image_rejection()[1][shown], color="C2")
        axes[2].set_title(
            f"Image rejection, {channel.image_rejection_db:.1f} dB overall"
            if channel.image_separable
            else "Image rejection: this reference cannot tell h from g"
        )
    for each in axes[1:]:
        each.set(xlabel=f"frequency ({unit})", xlim=(x[0], x[-1]))
        if unknown.any():
            across = each.get_xaxis_transform()
            each.fill_between(
                x,
                0,
                1,
                unknown,
                transform=across,
                fc="0.85",
                alpha=0.8,
                zorder=3,
                label="not known",
            )
    axes[0].legend(), axes[1].legend()
    for each in axes:
        each.set_ylabel("dB")
        each.grid(alpha=0.3)
    return figure
