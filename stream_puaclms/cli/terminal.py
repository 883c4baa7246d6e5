"""`puaclms watch --terminal`."""

import os
import select
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from rich.live import Live
from rich.text import Text

from ..canceller.common.decibels import magnitude_db
from ..watch.feed import Feed, View
from .display import printable, status_line

_BARS = " ▁▂▃▄▅▆▇█"
_MARGIN = 9  # columns for the scale, as in "-120 dB │"
_RANGE_DB = 60  # of the taps


def show(address: str) -> None:
    feed, reference, desired = Feed(address), 0, 0
    with _keyboard() as typed, Live(auto_refresh=False, screen=True) as live:
        console = live.console
        while True:
            view = feed.view(reference, desired)
            if console.is_terminal:
                lines = screen(view, console.width, console.height)
                live.update(Text("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)
            else:
                print(printable(_log_line(view)), flush=True)
            keys = typed(0.25 if console.is_terminal else 1).lower()
            if b"q" in keys:
                return
            reference, desired = reference + keys.count(b"r"), desired + keys.count(b"d")


def _log_line(view: View) -> str:
    if not view.live:
        return view.condition
    return "; ".join([status_line(view.history[-1][1]), *view.channels])


def screen(view: View, width: int, height: int) -> list[str]:
    """Text is wrapped and never cropped, since a number that is cut reads as another."""
    lines = _wrapped(_heading(view), width)
    columns, rows = max(8, width - _MARGIN), int(np.clip((height - len(lines) - 8) // 3, 2, 6))
    if recent := view.own_history[-columns:]:
        depth = np.nan_to_num([stats["cancellation_db"] for _, stats in recent])
        ends = f"{-recent[0][0]:.0f} s ago", f"{-recent[-1][0]:.0f} s"
        top = max(10, _round_up(depth.max()))
        lines += _chart(depth, 0, top, rows) + _axis("cancellation", ends, depth.size, width)
    if (channel := view.channel) and channel.band:
        lags, h, g = channel.impulse_response()
        top, ends = _round_up(magnitude_db(np.r_[h, g]).max()), (f"lag {lags[0]}", f"{lags[-1]}")
        for name, taps in [("|h|", h)] + [("|g|", g)] * bool(g.any()):
            peaks = _fitted(magnitude_db(taps), columns)
            lines += _chart(peaks, top - _RANGE_DB, top, rows)
            lines += _axis(f"{name} by tap", ends, peaks.size, width)
    room = max(1, height - len(lines))
    return lines + _wrapped(view.events[-room:], width)[-room:]


def _heading(view: View) -> list[str]:
    lines = [f"{view.condition}   (q quits)"]
    if not view.history:
        return lines
    stats = view.history[-1][1]
    lines.append(status_line(stats | {"delay": view.own_history[-1][1]["delay"]}))
    if channels := stats.get("channels"):
        scores = (f"{n}:{each['cancellation_db']:.1f}" for n, each in enumerate(channels))
        lines.append(f"dB by desired signal  {'  '.join(scores)}")
        lines.append(f"showing reference {view.reference} to desired {view.desired}   (r, d: next)")
    return lines + view.impairments + view.doubts


def _wrapped(texts: list[str], width: int) -> list[str]:
    wrap = textwrap.TextWrapper(max(width, 20), subsequent_indent="  ", break_on_hyphens=False).wrap
    return [line for text in texts for line in wrap(printable(text))]


def _round_up(level_db: float) -> float:
    return float(10 * np.ceil(level_db / 10))


def _fitted(values: np.ndarray, columns: int) -> np.ndarray:
    """Few values are widened, and of many each column keeps the largest."""
    if values.size <= columns:
        return np.repeat(values, columns // values.size)
    return np.array([part.max() for part in np.array_split(values, columns)])


def _chart(levels_db: np.ndarray, low: float, high: float, rows: int) -> list[str]:
    """Bars with a scale at their left."""
    steps = len(_BARS) - 1
    heights = np.interp(levels_db, [low, high], [0, rows * steps]).round().astype(int)
    scale = {rows - 1: f"{high:z.0f} dB", 0: f"{low:z.0f} dB"}
    return [
        f"{scale.get(row, ''):>{_MARGIN - 2}} │"
        + "".join(_BARS[level] for level in np.clip(heights - row * steps, 0, steps))
        for row in reversed(range(rows))
    ]


def _axis(title: str, ends: tuple[str, str], bars: int, width: int) -> list[str]:
    """The title between the labels of the two ends."""
    between = f"  {title}  ".center(bars - len(ends[0]) - len(ends[1]), "─")
    line = f"{'└':>{_MARGIN}}{ends[0]}{between}{ends[1]}"
    return [line] if len(line) <= width else _wrapped([f"{title}, {ends[0]} to {ends[1]}"], width)


@contextmanager
def _keyboard() -> Iterator[Callable[[float], bytes]]:
    """A function that waits up to some seconds for keys, which need no Enter and are not echoed."""

    def nothing(seconds: float) -> bytes:
        time.sleep(seconds)
        return b""

    def typed(seconds: float) -> bytes:
        if not select.select([0], [], [], seconds)[0]:
            return b""
        return os.read(0, 64) or b"q"  # the terminal has gone

    if not _has_keyboard():
        yield nothing
        return
    import termios
    import tty

    before = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield typed
    finally:
        with suppress(termios.error):
            termios.tcsetattr(0, termios.TCSAFLUSH, before)


def _has_keyboard() -> bool:
    """A job in the background would be stopped if it touched the terminal."""
    try:
        return sys.platform != "win32" and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:  # the input is not our terminal
        return False
