"""`puaclms watch`."""

from typing import Annotated

from typer import Argument, Option

from .._errors import InputError, require
from .display import print_json, say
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


def watch(
    address: Annotated[str, Argument(help="The address given to `run --telemetry`.")],
    control: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="The filter's control address, to steer it from the page."),
    ] = None,
    terminal: Annotated[
        bool, Option("--terminal", help="Show it in the terminal instead; q quits.")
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
        from .terminal import show

        show(address)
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
