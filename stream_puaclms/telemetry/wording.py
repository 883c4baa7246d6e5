"""What `stats` says of the two radios or sound cards, in words, for the summary and for `watch`.

A key that is missing, as from an older filter, or nil gives no line.
"""

from typing import Any


def impairments(stats: dict[str, Any], real: bool) -> dict[str, str]:
    """Texts by their labels. Real signals have no image, and an offset of zero is left out."""
    return ({} if real else images(stats)) | offsets(stats)


def counted(references: int, signals: int) -> str:
    return (
        f"{references} reference{'s' * (references > 1)}, "
        f"{signals} desired signal{'s' * (signals > 1)}"
    )


def images(stats: dict[str, Any]) -> dict[str, str]:
    if (rejection := stats.get("image_rejection_db")) is None:
        return {}
    gain, phase = stats.get("gain_imbalance_db"), stats.get("phase_imbalance_degrees")
    receiver = stats.get("receiver_image_rejection_db")
    whose = "" if receiver is None else " (transmitter)"
    lines = {"image rejection": f"{rejection:.1f} dB{whose}"}
    if stats.get("image_separable") is False:
        lines["image rejection"] = (
            "unknown: this reference equals its own conjugate, so h and g cannot be told apart"
        )
    elif gain is not None and phase is not None:
        lines["I/Q imbalance"] = f"{gain:+.2f} dB, {phase:+.2f} degrees{whose}"
    if receiver is not None:
        lines["receiver image"] = f"rejected by {receiver:.1f} dB"
    return lines


def offsets(stats: dict[str, Any]) -> dict[str, str]:
    lines = {}
    if cycles := stats.get("carrier_offset"):
        text, hertz = f"{cycles:+.4g} cycles a sample", stats.get("carrier_offset_hz")
        lines["carrier offset"] = f"{hertz:+,.1f} Hz ({text})" if hertz else text
    if ppm := stats.get("clock_offset_ppm"):
        lines["clock offset"] = f"{ppm:+.1f} ppm"
    return lines
