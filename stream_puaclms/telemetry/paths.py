"""A path leads from one reference to one desired signal. Both are counted from 0."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..canceller.channel import Channel

Path = dict[str, int]  # as arguments of `Canceller.channel`, and as keys of a message


def counts(status: dict[str, Any]) -> tuple[int, int]:
    """Of references and of desired signals, from `Canceller.status` or from `stats`."""
    return status.get("references", 1), len(status.get("channels", ())) or 1


def paths(status: dict[str, Any]) -> list[Path]:
    """The first desired signal's come first. The only path of a single pair needs no name."""
    references, signals = counts(status)
    if references == signals == 1:
        return [{}]
    return [{"reference": r, "desired": d} for d in range(signals) for r in range(references)]


def imbalance(channel: "Channel") -> dict[str, Any]:
    gain_db, phase_degrees, _ = channel.imbalance
    return {
        "image_separable": channel.image_separable,
        "gain_imbalance_db": gain_db,
        "phase_imbalance_degrees": phase_degrees,
    }
