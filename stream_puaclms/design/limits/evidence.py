"""What the model of each cause gains on unseen samples, and which cause that bears out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...canceller.canceller import Canceller
from ...canceller.common.decibels import decibels
from ...canceller.fast.clock import FASTEST
from ...canceller.fast.frames import KEPT_ERRORS
from ...canceller.pipeline import Pipeline
from ...canceller.slow.blas import one_thread
from ...canceller.slow.estimators.drift import WIDE, width
from ...canceller.slow.estimators.fourier import blocks
from . import distortion, echo, movement, offsets
from .stretch import BLOCK, LONGEST, SHORTEST, Stretch, as_it_ran, held_still, power

CLEAR_DB, ABSENT_DB = 1.2, 0.5  # a quarter of the error, and a tenth
MOVING_DB = 1.5  # moving weights have the most freedom, and gain the most by chance
NEARLY = 0.7  # of the largest gain
STALE = 1.5  # fixed weights leave this many times the running error if the channel has moved
SILENT = 1e-3  # of the reference's earlier power
ROUNDING = 1e-11  # of the desired power: an error this small is the arithmetic's own

# The simplest come first, since a later model can mimic an earlier: moving weights follow drift.
# Convergence is last, as the others' gains are over what better weights would give.
CAUSES = "distortion", "length", "drift", "phase noise", "a changing channel", "convergence"


class Evidence(NamedTuple):
    error: float  # its power
    gains_db: dict[str, float]  # by cause
    window: echo.Window | None  # that would hold the echo, with its first lag as a delay
    like_noise: bool  # some echo is removed, and the error does not rise and fall with it
    is_silent: bool  # the reference is, and so nothing is removed
    is_narrow: bool  # it is a tone at each moment, so that any echo looks like a moving gain


def examine(canceller: Canceller) -> Evidence | None:
    """Of the last few thousand samples. None if they are too few, silent or damaged."""
    return weigh(canceller._pipeline)


class _Trial(NamedTuple):
    """One stretch, with the errors that a model of a cause must beat."""

    held: Stretch  # the present weights, held still
    fitted: Stretch  # the best fixed ones
    running: Stretch  # the filter as it ran; only the end of that is kept
    scored: float  # the power of its error over all the unseen samples
    is_testable: bool  # under a sweep no fixed model foretells, and any moving one seems right

    @property
    def fixed(self) -> float:
        return self.fitted.unseen(self.fitted.error)

    @property
    def is_stale(self) -> bool:
        return self.fixed > STALE * self.scored


def weigh(pipeline: Pipeline, score_db: float | None = None) -> Evidence | None:
    """Given the cancellation in the last tenth of the stream, it is of that tenth."""
    tenth = pipeline.position // 10 - pipeline.position % pipeline.frame.size  # in whole frames
    judged = min(max(KEPT_ERRORS if score_db is None else tenth, SHORTEST // 4), LONGEST)
    with np.errstate(all="ignore"), one_thread:
        if not (held := held_still(pipeline, judged)):
            return None
        running, desired = as_it_ran(pipeline, held), held.unseen(held.desired)
        error = power(running.error)
        scored = error if score_db is None else desired * 10 ** (-score_db / 10)
        if not (min(scored, error) > ROUNDING * desired and np.isfinite(power(held.error) + error)):
            return None
        trial = _Trial(held, echo.refitted(held), running, scored, _band_was_seen(held))
        gains, window = _fixed_causes(trial)
        if trial.is_testable:
            undrifted = _without_offsets(pipeline, held, judged)
            gains["drift"] = decibels(min(scored, trial.fixed), undrifted)
        others, is_understood = _passing_causes(trial, gains["length"])
        if pipeline.problem.seeks_delay and window and window.taps <= pipeline.taps:
            gains["length"] = 0.0  # such a move has been tried on far more samples
        cancels, u = decibels(desired, scored) > CLEAR_DB, held.at_lags(0, 0)
        is_related = _follows_level(trial.fitted) or _is_coherent(held.estimate, running.error)
        return Evidence(
            scored,
            _best(gains, others),
            window and window._replace(first=window.first + pipeline.delay),
            like_noise=cancels and is_understood and not is_related,
            is_silent=not cancels and bool(u[:, held.seen :].var() <= SILENT * u.var()),
            is_narrow=width(_short_spectra(held, BLOCK)[held.seen // BLOCK :]) < WIDE,
        )


def _fixed_causes(trial: _Trial) -> tuple[dict[str, float], echo.Window | None]:
    """The gains of distortion and of length, and the window for the latter."""
    held, running = trial.held, trial.running
    gains, window = _fixed_models(trial.fitted, trial.scored)
    if held.unseen(held.error) > held.unseen(held.desired):  # its model is built from the weights
        gains["distortion"] = 0.0
    if trial.is_testable and trial.is_stale:  # movement would hide a fixed cause
        late_gains, late_window = _fixed_models(echo.refitted(running), power(running.error))
        window = late_window if late_gains["length"] > gains["length"] else window
        gains = _best(gains, late_gains)
    return gains, window


def _passing_causes(trial: _Trial, length_db: float) -> tuple[dict[str, float], bool]:
    """The gains of convergence and of movement, and whether steady weights explain the error."""
    held, fitted, running, scored, is_testable = trial
    error, is_matched = power(running.error), abs(decibels(trial.fixed, scored)) < ABSENT_DB
    if not scored / 4 < error < 4 * scored:  # the end is a pause, or comes after a talker
        if not (is_testable and decibels(trial.fixed, scored) > ABSENT_DB):
            return {}, is_matched
        whole = held.last((held.error.size - held.seen) // BLOCK * BLOCK)
        return _moving_models([whole], min(scored, movement.steady(whole))) or {}, is_matched
    steady = movement.steady(fitted.last(running.error.size))
    # The present weights have seen the end, so they must fit the earlier samples too.
    past_db = 0.0 if trial.is_stale else _gain_on_the_past(fitted, scored)
    convergence_db = decibels(error, steady) if past_db > 0 else 0.0
    if convergence_db >= CLEAR_DB:
        is_sure = past_db > ABSENT_DB and convergence_db > length_db
        return {"convergence": convergence_db if is_sure else 0.0}, False
    bases = [held.last(running.error.size), running]
    gains = _moving_models(bases, min(error, steady)) if is_testable else {}
    if gains is None:
        return {}, False
    # Moving weights can take a few dB off a narrow band without knowing its channel.
    is_chasing = trial.is_stale and scored > held.unseen(held.desired) / 10
    is_steady = is_testable and not is_chasing and decibels(error, steady) < ABSENT_DB
    return gains | {"convergence": convergence_db}, is_steady or is_matched


def least_cancelled(pipelines: Sequence[Pipeline], score_db: float) -> tuple[int, float]:
    """That desired signal, and its own score, given the score of all together in the last tenth.

    The error is shared out among them as it has been lately.
    """
    if len(pipelines) == 1:
        return 0, score_db
    stop = pipelines[0].position
    start = stop - min(stop // 10 + 1, LONGEST)
    desired = [float(each.streams.past.desired(start, stop).var()) for each in pipelines]
    lately = [each.meter.latest().filtered for each in pipelines]
    scores = [
        score_db + decibels(own, sum(desired)) - decibels(left, sum(lately))
        for own, left in zip(desired, lately, strict=True)
    ]
    return int(np.argmin(scores)), min(scores)


def cause(examined: Sequence[Evidence | None]) -> str | None:
    """The key of FINDINGS that these stretches bear out, if any. Loud errors count for most."""
    if not (found := [each for each in examined if each]):
        return None
    weights = [each.error for each in found]
    gains = {
        name: float(np.average([each.gains_db[name] for each in found], weights=weights))
        for name in CAUSES
    }
    best = max(gains.values())
    if best >= CLEAR_DB:
        if gains["length"] < best:  # more taps can also follow a narrow band's drift
            gains["length"] = 0.0
        name = next(name for name in CAUSES if gains[name] >= max(CLEAR_DB, NEARLY * best))
        if name != "a changing channel":
            return name
        # Distortion varies with the level, so moving weights can gain more than its own model.
        if gains["distortion"] >= CLEAR_DB:
            return "distortion"
        is_sure = gains[name] >= MOVING_DB and not all(each.is_narrow for each in found)
        return name if is_sure else None
    like_noise = np.average([each.like_noise for each in found], weights=weights) > 0.5
    return "noise" if like_noise and best < ABSENT_DB else None


def _best(*gains: dict[str, float]) -> dict[str, float]:
    return {name: max(0.0, *(each.get(name, 0.0) for each in gains)) for name in CAUSES}


def _fixed_models(stretch: Stretch, running: float) -> tuple[dict[str, float], echo.Window | None]:
    """Each must beat both the best fixed weights and the running filter."""
    longer, window = echo.lengthened(stretch) or (stretch.error, None)
    undistorted, linear = map(stretch.unseen, distortion.undistorted(stretch))
    simpler = min(stretch.unseen(stretch.error), running)
    gains = {
        "distortion": decibels(min(simpler, linear), undistorted),
        "length": decibels(simpler, stretch.unseen(longer)),
    }
    return gains, window


def _without_offsets(pipeline: Pipeline, held: Stretch, judged: int) -> float:
    """The error's power with the remaining carrier and clock offsets followed."""
    now, left = pipeline.streams.alignment, []
    for with_clock in [True, False] if np.iscomplexobj(held.error) else [True]:
        carrier, clock = offsets.remaining(held, with_clock)
        alignment = now._replace(
            carrier_offset=now.carrier_offset + carrier,
            clock_offset=float(np.clip(now.clock_offset + clock, -FASTEST, FASTEST)),
        )
        fitted = echo.refitted(held_still(pipeline, judged, alignment) or held)
        left.append(fitted.unseen(fitted.error))
    return min(left)


def _moving_models(bases: list[Stretch], simpler: float) -> dict[str, float] | None:
    """The first base has fixed weights, and any other the running ones. None if it is in doubt.

    Fixed weights are the better start for random movement, and running ones for steady.
    """
    models = {"drift": movement.drift, "a changing channel": movement.fading}
    if simpler < power(bases[0].desired) / 10:  # else a fast phase may be a large offset
        models["phase noise"] = movement.jitter
    gains, suffices = {}, {}
    for name, model in models.items():
        left, decoys = zip(*map(model, bases), strict=True)
        gains[name] = decibels(min(simpler, *decoys), min(left))
        suffices[name] = STALE * left[0] < decoys[0] and left[0] < STALE * simpler
    # If fixed weights and a moving phase match the running filter, then moving weights may only
    # undo the harm that chasing that phase has done.
    is_phase = suffices["drift"] or suffices.get("phase noise")
    of_phase, of_weights = (
        max(gains["drift"], gains.get("phase noise", 0)),
        gains["a changing channel"],
    )
    return None if is_phase and of_weights >= max(CLEAR_DB, of_phase / NEARLY) else gains


def _gain_on_the_past(stretch: Stretch, running: float) -> float:
    """The running error over the earlier one, in dB. A louder past may leave more."""
    level = power(stretch.desired[: stretch.seen]) / stretch.unseen(stretch.desired)
    return decibels(running * max(level, 1), power(stretch.error[: stretch.seen]))


def _short_spectra(stretch: Stretch, size: int) -> np.ndarray:
    """The references' power, as [block, frequency]."""
    u = stretch.at_lags(0, 0)
    u = u[:, : u.shape[1] // size * size].reshape(len(u), -1, size)
    return np.sum(abs(np.fft.fft(u * np.hanning(size))) ** 2, axis=0)


def _band_was_seen(stretch: Stretch) -> bool:
    """Whether most of the unseen references' power is at frequencies that came before."""
    density = _short_spectra(stretch, 64)
    seen, unseen = (part.mean(axis=0) for part in np.split(density, [stretch.seen // 64]))
    return bool(unseen[unseen > 100 * seen].sum() < unseen.sum() / 4)


def _is_coherent(estimate: np.ndarray, error: np.ndarray) -> bool:
    """Whether a gain for each frequency makes most of the error out of the estimate."""
    y, e = (
        np.fft.fft(blocks(x, BLOCK, BLOCK // 2) * np.hanning(BLOCK))
        for x in (estimate[-error.size :], error)
    )
    explained = abs(np.sum(e * y.conj(), axis=0)) ** 2 / np.sum(abs(y) ** 2, axis=0)
    return bool(np.nansum(explained) > np.sum(abs(e) ** 2) / 2)


def _follows_level(stretch: Stretch) -> bool:
    """Whether a fair part of the error is in proportion to the echo, in nearly all loud blocks."""
    count = max(stretch.error.size - stretch.seen, SHORTEST) // BLOCK * BLOCK
    heard, left = (
        np.mean(abs(x[-count:].reshape(-1, BLOCK)) ** 2, axis=1)
        for x in (stretch.estimate, stretch.error)
    )
    ratios = ((left - np.quantile(left, 0.1)) / heard)[heard >= min(heard.mean(), heard.max())]
    return bool(np.quantile(ratios, 0.1) * heard.mean() > 0.2 * left.mean())
