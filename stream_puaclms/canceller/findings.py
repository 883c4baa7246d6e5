"""What the stages have found, in the users' terms."""

from collections.abc import Generator
from typing import Any

from .channel import Channel
from .common.decibels import decibels
from .pipeline import Pipeline


def status(pipeline: Pipeline, sample_rate: float | None) -> dict[str, Any]:
    method, image = pipeline.method.status(), pipeline.streams.alignment.receiver_image
    return {
        "method": pipeline.method.name,
        "schedule": method["schedule"],
        "step": 0.0 if pipeline.frozen else method["step"],
        "duty": 0.0 if pipeline.frozen else method.get("duty", 1.0),
        "delay": pipeline.delay,
        "alignment": _alignment(pipeline),
        "carrier_offset": (carrier := pipeline.streams.carrier_offset),
        "carrier_offset_hz": carrier * sample_rate if sample_rate else None,
        "clock_offset_ppm": pipeline.streams.clock_offset * 1e6,
        "receiver_image_rejection_db": decibels(1, abs(image) ** 2)
        if image  # else it is too small to measure, or there is no offset
        else None,
        "non_finite": pipeline.unusable,
        "rollbacks": pipeline.guard.rollbacks,
        "frozen": pipeline.frozen,
    }


def _alignment(pipeline: Pipeline) -> str:
    if not pipeline.problem.seeks_delay:
        return "fixed"
    if pipeline.locked:
        return "locked"
    return "unrelated" if pipeline.scheduler.adoption.beliefs.unrelated else "searching"


def describe(pipeline: Pipeline, sample_rate: float | None) -> Generator[None, None, Channel]:
    """In steps. It reads the pipeline only in the first."""
    h, g, dc, terms = pipeline.present_weights()
    known: dict[str, Any] = {"h3": h[1], "g3": g[1], "terms": terms} if len(h) > 1 else {}
    if (streams := pipeline.streams).carrier_offset:
        known["carrier_offset"] = streams.carrier_offset
        known["receiver_image"], known["receiver_dc"] = streams.alignment[-2:]
    if streams.clock_offset:
        known["clock_offset_ppm"] = streams.clock_offset * 1e6
    linear = h[0].astype(pipeline.dtype), g[0].astype(pipeline.dtype)
    delay, misadjustment = pipeline.delay, pipeline.method.status()["misadjustment"]
    weights = pipeline.reported_weights()
    if spectra := (yield from pipeline.survey.spectra(streams.past, weights, misadjustment)):
        known |= {
            "spectrum": spectra.reference,
            "variance": spectra.variance,
            "non_circularity": spectra.non_circularity if pipeline.dtype.kind == "c" else None,
        }
    return Channel(*linear, dc, delay, sample_rate, **known)
