"""What the stages have found, in the users' terms."""

from collections.abc import Generator
from typing import Any

from .channel import Channel
from .common.decibels import decibels
from .engine import Engine
from .fast.meter import figures
from .pipeline import Pipeline

DEAF = 0.9  # with this share of the output lacking its reference, nothing is being cancelled


def status(engine: Engine) -> dict[str, Any]:
    """Of all the channels together, and with several signals of each too."""
    bank, settings, sums = engine.bank, engine.settings, [each.latest() for each in engine.meters]
    channels = [
        own.figures(settings.bypass) | _of_channel(pipeline)
        for own, pipeline in zip(sums, bank.pipelines, strict=True)
    ]
    alignment, streams = channels[0]["alignment"], bank.leader.streams
    if any(each["alignment"] == "locked" for each in channels):
        alignment = "searching" if engine.late_share > DEAF else "locked"
    image, rate = streams.alignment.receiver_image, settings.sample_rate
    return {
        "taps": settings.taps,
        "update_taps": engine.update_taps,
        "mu": settings.mu,
        "method": bank.first.method.name,
        "schedule": bank.first.method.status()["schedule"],
        "step": sum(each["step"] for each in channels) / bank.channels,
        "duty": sum(each["duty"] for each in channels) / bank.channels,
        "delay": bank.first.delay,
        "alignment": alignment,
        "carrier_offset": streams.carrier_offset,
        "carrier_offset_hz": streams.carrier_offset * rate if rate else None,
        "clock_offset_ppm": streams.clock_offset * 1e6,
        # It is 0 if it is too small to measure, or if there is no offset.
        "receiver_image_rejection_db": decibels(1, abs(image) ** 2) if image else None,
        "non_finite": bank.unusable,
        "rollbacks": sum(each["rollbacks"] for each in channels),
        "frozen": bank.first.frozen,
        **figures(sums, settings.bypass),
        "budget": engine.asked.budget,
        "budget_ns": engine.governor.budget_ns if engine.governor else None,
        "bypass": settings.bypass,
        "suppress": settings.suppress,
        "latency_samples": engine.suppressor.latency if engine.suppressor else 0,
        "sample_rate": rate,
        **({} if bank.is_single else {"references": bank.references, "channels": channels}),
    }


def _of_channel(pipeline: Pipeline) -> dict[str, Any]:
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
