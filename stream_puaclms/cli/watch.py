"""`puaclms watch`."""

from typing import Annotated

from typer import Argument, Option

from .._errors import InputError, require
from .display import print_json, printable, say, status_line
from .stopping import leave, on_stop

PortOption = Annotated[
    int,
    Option(
        min=0,
        max=65_535,
        metavar="N",
        show_default=False,
        help="The page's port on 127.0.0.1. Default: a free one.",
    ),
]
BrowserOption = Annotated[bool, Option(help="Open the page in a browser.")]

_BARS = " ▁▂▃▄▅▆▇█"


def watch(
    address: Annotated[str, Argument(help="The address given to `run --telemetry`.")],
    control: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="The filter's control address, to steer it from the page."),
    ] = None,
    terminal: Annotated[
        bool, Option("--terminal", help="Show it in the terminal instead.")
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print each message as a line of JSON instead.")
    ] = False,
    port: PortOption = 0,
    browser: BrowserOption = True,
) -> None:
    """Show a running filter's telemetry as a live page.

    \b
    Example: puaclms watch tcp://127.0.0.1:5557 --control tcp://127.0.0.1:5558
    """
    on_stop(leave)
    if terminal + as_json + (control is not None) > 1:
        raise InputError(
            "give only one of --terminal, --json and --control; "
            "`puaclms control` steers from a terminal"
        )
    if as_json:
        _print_lines(address)
    elif terminal:
        _show_in_terminal(address)
    else:
        serve_page(address, control, port, browser)


def serve_page(address: str, control: str | None, port: int, browser: bool) -> None:
    require("bokeh", "watch")
    import webbrowser

    from .._threads import in_background
    from ..watch.server import PageServer

    server = PageServer(address, control, port)
    say(f"watching at {server.url} (Ctrl-C stops)")
    if browser:
        in_background(lambda: webbrowser.open(server.url))
    on_stop(server.stop)
    server.run()


def _print_lines(address: str) -> None:
    from ..telemetry.subscriber import Subscriber

    with Subscriber(address) as telemetry:
        try:
            for topic, message in telemetry:
                print_json({"topic": topic} | {str(key): value for key, value in message.items()})
        except BrokenPipeError:  # as with `| head`
            leave()


def _show_in_terminal(address: str) -> None:
    import time

    import numpy as np
    from rich.live import Live
    from rich.text import Text

    from ..canceller.decibels import magnitude_db
    from ..watch.feed import Feed

    def bars(values: np.ndarray, low: float, high: float) -> str:
        return "".join(
            _BARS[round(level)] for level in np.interp(values, [low, high], [0, len(_BARS) - 1])
        )

    feed = Feed(address)
    with Live(auto_refresh=False, screen=True) as live:
        while True:
            view, width = feed.view(), max(8, live.console.width - 15)
            lines = [printable(view.condition), ""]
            if view.history:
                depth = np.array([stats["cancellation_db"] for _, stats in view.history[-width:]])
                lines += [
                    status_line(view.history[-1][1]),
                    *view.impairments,
                    "",
                    f"cancellation  {bars(depth, 0, max(10, depth.max()))}",
                ]
            if channel := view.channel:
                top = magnitude_db(np.r_[channel.h, channel.g]).max()
                for name, taps in ("|h|", channel.h), ("|g|", channel.g):
                    peaks = np.array(
                        [
                            part.max()
                            for part in np.array_split(magnitude_db(taps), min(width, taps.size))
                        ]
                    )
                    lines.append(f"{name} by tap    {bars(peaks, top - 60, top)}")
            lines += ["", *map(printable, view.events[-10:])]
            live.update(Text("\n".join(lines)), refresh=True)
            if not live.console.is_terminal:
                print(lines[2] if view.history and view.live else lines[0], flush=True)
            time.sleep(0.25 if live.console.is_terminal else 1)
