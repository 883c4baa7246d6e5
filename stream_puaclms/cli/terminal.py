"""`puaclms watch --terminal`."""

import os
import select
import sys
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
    feed = Feed(address)
    with _keyboard() as typed, Live(auto_refresh=False, screen=True) as live:
        console = live.console
        while True:
            view = feed.view()
            if console.is_terminal:
                lines = screen(view, console.width, console.height)
                live.update(Text("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)
            else:
                line = status_line(view.history[-1][1]) if view.live else view.condition
                print(printable(line), flush=True)
            if b"q" in typed(0.25 if console.is_terminal else 1).lower():
                return


def screen(view: View, width: int, height: int) -> list[str]:
    lines = [f"{printable(view.condition)}   (q quits)"]
    if view.history:
        lines += [status_line(view.history[-1][1]), *view.impairments, *view.doubts]
    columns, rows = max(8, width - _MARGIN), int(np.clip((height - len(lines) - 8) // 3, 2, 6))
    if recent := view.history[-columns:]:
        depth = np.nan_to_num([stats["cancellation_db"] for _, stats in recent])
        ends = f"{-recent[0][0]:.0f} s ago", f"{-recent[-1][0]:.0f} s"
        lines += _chart("cancellation", depth, 0, max(10, _round_up(depth.max())), rows, ends)
    if (channel := view.channel) and channel.band:
        lags, h, g = channel.impulse_response()
        top, ends = _round_up(magnitude_db(np.r_[h, g]).max()), (f"lag {lags[0]}", f"{lags[-1]}")
        for name, taps in [("|h|", h)] + [("|g|", g)] * bool(g.any()):
            peaks = _fitted(magnitude_db(taps), columns)
            lines += _chart(f"{name} by tap", peaks, top - _RANGE_DB, top, rows, ends)
    return lines + [printable(event) for event in view.events[-max(1, height - len(lines)) :]]


def _round_up(level_db: float) -> float:
    return float(10 * np.ceil(level_db / 10))


def _fitted(values: np.ndarray, columns: int) -> np.ndarray:
    """Few values are widened, and of many each column keeps the largest."""
    if values.size <= columns:
        return np.repeat(values, columns // values.size)
    return np.array([part.max() for part in np.array_split(values, columns)])


def _chart(
    title: str, levels_db: np.ndarray, low: float, high: float, rows: int, ends: tuple[str, str]
) -> list[str]:
    """Bars with a scale at their left. Below them is the title, between the two ends' labels."""
    steps = len(_BARS) - 1
    heights = np.interp(levels_db, [low, high], [0, rows * steps]).round().astype(int)
    scale = {rows - 1: f"{high:z.0f} dB", 0: f"{low:z.0f} dB"}
    lines = [
        f"{scale.get(row, ''):>{_MARGIN - 2}} │"
        + "".join(_BARS[level] for level in np.clip(heights - row * steps, 0, steps))
        for row in reversed(range(rows))
    ]
    between = f"  {title}  ".center(levels_db.size - len(ends[0]) - len(ends[1]), "─")
    return [*lines, f"{'└':>{_MARGIN}}{ends[0]}{between}{ends[1]}"]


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
