"""`puaclms demo`."""

import time
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .._errors import StreamError, require
from .._threads import in_background
from .display import say
from .stopping import compiling, leave, on_stop
from .watch import BrowserOption, PortOption, serve_page

if TYPE_CHECKING:
    from ..demo.rig import Rig

MESSAGE, MESSAGES = 256, 256
CHANGE_SECONDS = 5


def demo(
    watch: Annotated[
        bool, Option("--watch", help="Run on, with a changing channel, and show the live page.")
    ] = False,
    port: PortOption = 0,
    browser: BrowserOption = True,
) -> None:
    """Cancel a simulated radio's echo through real sockets."""
    on_stop(leave)
    if watch:
        require("bokeh", "watch")
    from ..canceller.canceller import Canceller
    from ..demo.rig import Rig

    compiling(lambda: Canceller(dtype="complex64"))  # here, where the wait can be explained
    with Rig("--update-taps", "16", *["--budget", "25%"] * watch) as rig:
        if watch:
            in_background(lambda: _transmit_for_ever(rig))
            serve_page(rig.telemetry, rig.control, port, browser)
        else:
            _show(rig)


def _transmit_for_ever(rig: "Rig") -> None:
    from ..demo.radio import SAMPLE_RATE, Radio

    radio, per_second = Radio(), 50
    rig.subscriber.receive()  # once telemetry flows, the page misses no event
    with suppress(StreamError):  # the page says that the data is stale
        for n in count(1):
            rig.exchange(radio.transmit(SAMPLE_RATE // per_second))
            time.sleep(-time.monotonic() % (1 / per_second))
            if n % (CHANGE_SECONDS * per_second) == 0:
                radio.move()


def _latest_telemetry(rig: "Rig", sample: int) -> dict[str, Any]:
    """The stats and the weights, once they have reached this sample."""
    latest: dict[str, Any] = {}
    while any(latest.get(topic, {}).get("sample", -1) < sample for topic in ("stats", "weights")):
        rig.check()
        latest.update(filter(None, [rig.subscriber.receive(0.2)]))
    return latest


def _show(rig: "Rig") -> None:
    import numpy as np

    from ..canceller.decibels import decibels
    from ..demo.radio import DC, DELAY, Radio, best_linear_error

    say(f"puaclms run {' '.join(rig.options)}")
    radio = Radio()
    pairs = radio.transmit(MESSAGE * MESSAGES)
    error = np.concatenate([rig.exchange(part) for part in np.split(pairs, MESSAGES)])
    telemetry, signal = _latest_telemetry(rig, len(pairs)), float(np.var(pairs[:, 1]))

    def cancellation(left: np.ndarray) -> float:
        return decibels(signal, float(np.mean(abs(left) ** 2)))

    print(
        "A simulated radio: 16-QAM, five paths, I/Q imbalance, "
        "DC and noise.\n\n samples  cancellation"
    )
    for stop in 512, 768, 1024, 1280, 1536, 2048, 4096, 16_384, len(pairs):
        depth = cancellation(error[stop - MESSAGE : stop])
        print(f"{stop:>8,}  {depth:5.1f} dB  {'#' * round(depth)}")

    weights, (h, g) = telemetry["weights"], radio.channel
    print(
        f"\n{'lag':>4}"
        + "".join(f"{name:>17}" for name in ("true h", "identified h", "true g", "identified g"))
    )
    for path in np.flatnonzero(h):
        tap = DELAY + path - weights["delay"]
        print(
            f"{DELAY + path:>4}"
            + "".join(
                f"{complex(w):>17.4f}"
                for w in (h[path], weights["h"][tap], g[path], weights["g"][tap])
            )
        )
    print(f"{'DC':>4}{DC:>17.4f}{complex(*weights['dc']):>17.4f}\n")

    true_rejection = decibels(float(np.sum(abs(h) ** 2)), float(np.sum(abs(g) ** 2)))
    print(
        f"image rejection              {telemetry['stats']['image_rejection_db']:.1f} dB "
        f"identified, {true_rejection:.1f} dB true"
    )
    print(f"this filter                  {cancellation(error[-8192:]):.1f} dB of cancellation")
    print(
        f"best strictly linear filter  {cancellation(best_linear_error(pairs[-8192:])):.1f} dB: "
        "it cannot remove the image"
    )
