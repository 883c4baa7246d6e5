"""`puaclms demo`."""

import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .._errors import InputError, StreamError, require
from .._threads import in_background
from .display import say
from .stopping import compiling, leave, on_stop
from .watch import BrowserOption, PortOption, serve_page

if TYPE_CHECKING:
    from ..demo.rig import Rig

CHANGE_SECONDS = 5


def demo(
    watch: Annotated[
        bool, Option("--watch", help="Run on, with a changing channel, and show the live page.")
    ] = False,
    save: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Write the recordings of the manual's examples instead."),
    ] = None,
    port: PortOption = 0,
    browser: BrowserOption = True,
) -> None:
    """Cancel the signal of one simulated radio at another, through real sockets."""
    on_stop(leave)
    if save is not None:
        if watch:
            raise InputError("give only one of --save and --watch")
        _save(save)
        return
    if watch:
        require("bokeh", "watch")
    from ..canceller.canceller import Canceller
    from ..demo.report import report
    from ..demo.rig import Rig

    # Here, where the wait can be explained.
    compiling(lambda: Canceller(dtype="complex64", nonlinear=True))
    with Rig("--nonlinear", "--update-taps", "16", *["--budget", "50%"] * watch) as rig:
        if watch:
            in_background(lambda: _transmit_for_ever(rig))
            serve_page(rig.telemetry, rig.control, port, browser)
        else:
            say(f"puaclms run {' '.join(rig.options)}")
            print("\n".join(report(rig)))


def _save(folder: Path) -> None:
    from ..demo.recordings import save

    for names, meaning in save(folder):
        print(f"{' '.join(names)}\n    {meaning}")


def _transmit_for_ever(rig: "Rig") -> None:
    from ..demo.link import Link
    from ..demo.rig import SAMPLE_RATE

    link, per_second = Link(), 50
    rig.subscriber.receive()  # once telemetry flows, the page misses no event
    with suppress(StreamError):  # the page says that the data is stale
        for n in count(1):
            rig.exchange(link.transmit(SAMPLE_RATE // per_second))
            time.sleep(-time.monotonic() % (1 / per_second))
            if n % (CHANGE_SECONDS * per_second) == 0:
                link.move()
