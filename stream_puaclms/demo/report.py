"""Send the simulated link through the filter, and set what it found beside the truth."""

from collections.abc import Iterator

import numpy as np

from ..canceller.common.decibels import decibels
from ..telemetry.schema import Message
from . import link
from .rig import SAMPLE_RATE, Rig

MESSAGE, MESSAGES = 512, 256
_SETTLED = 8192  # the last samples, over which the final figures are taken

_SCENE = """\
One simulated radio sends, and another listens through five paths. Each has its own
carrier, sample clock and I/Q imbalance, and the amplifier distorts. The filter gets
only the samples, and --nonlinear.
"""


def report(rig: Rig) -> Iterator[str]:
    radios = link.Link()
    pairs = radios.transmit(MESSAGE * MESSAGES)
    error = np.concatenate([rig.exchange(part) for part in np.split(pairs, MESSAGES)])
    received = pairs[:, 1].astype(complex)

    def cancellation(left: np.ndarray) -> float:
        return decibels(float(np.var(received)), float(np.mean(abs(left) ** 2)))

    yield _SCENE
    yield " samples  cancellation"
    for stop in MESSAGE * 2 ** np.arange(MESSAGES.bit_length()):
        depth = cancellation(error[stop - MESSAGE : stop])
        yield f"{stop:>8,}  {depth:z5.1f} dB  {'#' * round(depth)}".rstrip()

    yield f"\n{'':<38}{'true':>9}{'found':>9}"
    for name, digits, true, found in _findings(radios, _latest_telemetry(rig, len(pairs))):
        yield f"{name:<38}{true:9.{digits}f}{np.nan if found is None else found:9.{digits}f}"

    linear = radios.best_linear_error(received[-_SETTLED:])
    yield f"\nthe noise allows             {cancellation(np.array(link.NOISE)):.1f} dB"
    yield f"this filter                  {cancellation(error[-_SETTLED:]):.1f} dB of cancellation"
    yield f"best strictly linear filter  {cancellation(linear):.1f} dB, if it is told the offsets"


def _findings(
    radios: link.Link, telemetry: dict[str, Message]
) -> list[tuple[str, int, float, float | None]]:
    """Rows of a name, the decimals to show, the true value and what was found."""
    stats, weights = telemetry["stats"], telemetry["weights"]
    gain, phase = link.TRANSMITTER
    lag = weights["delay"] + int(np.argmax(abs(weights["h"])))
    return [
        ("lag of the strongest path, samples", 0, radios.delay, lag),
        ("carrier offset, Hz", 1, link.CARRIER_OFFSET * SAMPLE_RATE, stats["carrier_offset_hz"]),
        ("clock offset, ppm", 1, link.CLOCK_OFFSET_PPM, stats["clock_offset_ppm"]),
        ("transmitter's gain imbalance, dB", 2, gain, stats["gain_imbalance_db"]),
        ("transmitter's phase imbalance, degrees", 2, phase, stats["phase_imbalance_degrees"]),
        (
            "receiver's image rejection, dB",
            1,
            _image_rejection_db(*link.RECEIVER),
            stats["receiver_image_rejection_db"],
        ),
    ]


def _image_rejection_db(gain_db: float, phase_degrees: float) -> float:
    q = 10 ** (gain_db / 20) * np.exp(1j * np.deg2rad(phase_degrees))
    return decibels(abs(1 + q) ** 2, abs(1 - q) ** 2)


def _latest_telemetry(rig: Rig, sample: int) -> dict[str, Message]:
    """The stats and the weights, once they have reached this sample."""
    latest: dict[str, Message] = {}
    while any(latest.get(topic, {}).get("sample", -1) < sample for topic in ("stats", "weights")):
        rig.check()
        latest.update(filter(None, [rig.subscriber.receive(0.2)]))
    return latest
