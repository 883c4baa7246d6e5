"""A cause in words, with the option to try."""

import math

from ..._settings import AUDIO_RATE, Resolved
from ...canceller.canceller import Canceller
from .echo import Window
from .evidence import Evidence, cause, least_cancelled, weigh

FINDINGS = {
    "convergence": "the same taps would leave less error with better weights",
    "distortion": "the error follows powers of the signal's amplitude",
    "length": "the error holds echo at lags outside the taps",
    "drift": "the echo's phase or delay keeps moving",
    "phase noise": "the echo's phase jitters faster than a filter can follow",
    "a changing channel": "the response moves faster than the weights follow",
    "noise": "the error does not follow the reference",
}


def hint(canceller: Canceller, cancellation_db: float) -> str | None:
    """For the summary of a run with this score in its last tenth.

    Of several desired signals, it is about the one that is cancelled least.
    """
    pipelines = canceller._bank.pipelines
    index, score_db = least_cancelled(pipelines, cancellation_db)
    line = _line(weigh(pipelines[index], score_db), canceller._settings)
    if line and len(pipelines) > 1:
        return f"{line} (desired {index}, which is cancelled least)"
    return line


def _line(evidence: Evidence | None, settings: Resolved) -> str | None:
    if evidence and evidence.is_silent:
        return "silence: the reference is silent at the end; stop sooner with --samples"
    if not (evidence and (name := cause([evidence]))):
        return None
    if name == "noise":
        return f"noise or another input: {FINDINGS[name]}"
    if name == "length" and (window := evidence.window):
        is_longer = window.taps > settings.taps
        finding = "the response outlasts the taps" if is_longer else FINDINGS[name]
        return f"{name}: {finding}; try {_placement(settings, window)}"
    return f"{name}: {FINDINGS[name]}; {_remedy(name, settings)}"


def _remedy(name: str, settings: Resolved) -> str:
    if name == "phase noise":
        return "it takes a cleaner oscillator"
    if settings.frozen and name != "distortion":
        return "try without --frozen"
    if settings.plain:
        return "try without --plain"
    if name == "distortion":
        return "lower the level" if settings.nonlinear else "lower the level, or try --nonlinear"
    if name == "drift":
        offsets = {"carrier": settings.carrier_offset, "clock": settings.clock_offset}
        fixed = [f"--{kind}-offset auto" for kind, value in offsets.items() if value is not None]
        return f"try {' '.join(fixed)}" if fixed else "share a clock, if you can"
    if brakes := _brakes(settings):
        return f"try without {' and '.join(brakes)}"
    return "try a longer run, or fewer --taps" if name == "convergence" else "try fewer --taps"


def _placement(settings: Resolved, window: Window) -> str:
    rate, taps, options = settings.sample_rate, window.taps, []
    if settings.delay is None and settings.references * settings.channels > 1:
        taps = max(taps, 2 * settings.taps)  # one --delay would move the other paths too
    if taps > settings.taps and rate and rate <= AUDIO_RATE and taps >= rate / 100:
        options.append(f"--taps {math.ceil(1000 * taps / rate)}ms")
    elif taps > settings.taps:
        options.append(f"--taps {taps}")
    if settings.delay is not None or not options:
        options.append(f"--delay {window.first}")
    return " ".join(options)


def _brakes(settings: Resolved) -> list[str]:
    """The options in force that keep the weights from adapting as they would by default."""
    is_on = {
        "--budget": settings.budget is not None,
        "--update-taps": settings.update_taps < settings.taps,
        "--memory": settings.memory is not None,
        "--leakage": settings.leakage > 0,
        "--no-step-control": not settings.step_control,
        "--mu": settings.mu != (1 if settings.step_control else 0.1),
    }
    options = [option for option, on in is_on.items() if on]
    return options or ["--method"] * (settings.method != "auto")
