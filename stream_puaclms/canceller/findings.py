"""What the stages have found, in the users' terms."""

from collections.abc import Generator
from typing import Any

from .bank import Bank
from .channel import Channel
from .common.decibels import decibels
from .pipeline import Pipeline


def status(bank: Bank, sample_rate: float | None) -> dict[str, Any]:
    """Of all the channels together."""
    first, streams, each = bank.first, bank.leader.streams, list(map(of_channel, bank.pipelines))
    image, is_locked = (
        streams.alignment.receiver_image,
        any(x["alignment"] == "locked" for x in each),
    )
    return {
        "method": first.method.name,
        "schedule": first.method.status()["schedule"],
        "step": sum(x["step"] for x in each) / len(each),
        "duty": sum(x["duty"] for x in each) / len(each),
        "delay": first.delay,
        "alignment": "locked" if is_locked else each[0]["alignment"],
        "carrier_offset": (carrier := streams.carrier_offset),
        "carrier_offset_hz": carrier * sample_rate if sample_rate else None,
        "clock_offset_ppm": streams.clock_offset * 1e6,
        "receiver_image_rejection_db": decibels(1, abs(image) ** 2)
        if image  # else it is too small to measure, or there is no offset
        else None,
        "non_finite": bank.unusable,
        "rollbacks": sum(x["rollbacks"] for x in each),
        "frozen": first.frozen,
    }


def of_channel(pipeline: Pipeline) -> dict[str, Any]:
    method = pipeline.method.status()
    return {
        "alignment": _alignment(pipeline),
        "delays": pipeline.delays.tolist(),
        "step": 0.0 if pipeline.frozen else method["step"],
        "duty": 0.0 if pipeline.frozen else method.get("duty", 1.0) * pipeline.periodic_share,
        "rollbacks": pipeline.guard.rollbacks,
    }


def _alignment(pipeline: Pipeline) -> str:
    if not pipeline.problem.seeks_delay:
        return "fixed"
    if pipeline.locked:
        return "locked"
    return "unrelated" if pipeline.scheduler.adoption.beliefs.unrelated else "searching"


def describe(
    pipeline: Pipeline, r: int, sample_rate: float | None
) -> Generator[None, None, Channel]:
    """The path from reference r, in steps. It reads the pipeline only in the first."""
    (h,), (g,), dc, terms = pipeline.present_weights().only(r)
    known: dict[str, Any] = {}
    if len(h) > 1:
        known = {"h3": h[1], "g3": g[1], "terms": None if terms is None else terms[0]}
    if (streams := pipeline.streams).carrier_offset:
        known["carrier_offset"] = streams.carrier_offset
        known["receiver_image"] = streams.alignment.receiver_image
        known["receiver_dc"] = streams.alignment.receiver_dc
    if streams.clock_offset:
        known["clock_offset_ppm"] = streams.clock_offset * 1e6
    linear = h[0].astype(pipeline.dtype), g[0].astype(pipeline.dtype)
    delay, misadjustment = int(pipeline.delays[r]), pipeline.method.status()["misadjustment"]
    weights = pipeline.reported_weights()
    if spectra := (yield from pipeline.survey.spectra(streams.past, weights, misadjustment, r)):
        known |= {
            "spectrum": spectra.reference,
            "variance": spectra.variance,
            "non_circularity": spectra.non_circularity if pipeline.dtype.kind == "c" else None,
        }
    return Channel(*linear, dc, delay, sample_rate, **known)
