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
        bool,
        Option(
            "--terminal",
            help="Show it in the terminal instead; q quits, and r and d choose the path.",
        ),
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print each message as a line of JSON instead.")
    ] = False,
    topic: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="With --json, only stats, weights, error or event. Repeatable."
        ),
    ] = None,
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
    if topic and not as_json:
        raise InputError("--topic chooses what --json prints; add --json")
    if as_json:
        _print_lines(address, topic)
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


def _print_lines(address: str, topics: list[str] | None) -> None:
    from ..telemetry.schema import STALE_SECONDS, TOPICS
    from ..telemetry.subscriber import Subscriber

    wanted = set(topics or TOPICS)
    for name in wanted.difference(TOPICS):
        raise InputError(f"--topic must be one of {', '.join(TOPICS)}, not {name!r:.40}")
    with Subscriber(address, wanted | {"stats"}) as telemetry:  # those come even in a pause
        try:
            while True:
                if not (received := telemetry.receive(STALE_SECONDS)):
                    say(f"waiting for telemetry from {address}; is that the filter's --telemetry?")
                topic, message = received or next(iter(telemetry))
                if topic in wanted:
                    print_json({"topic": topic} | {str(key): message[key] for key in message})
        except BrokenPipeError:  # as with `| head`
            leave()
