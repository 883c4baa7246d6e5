"""What limits the depth, from the last few thousand samples of a canceller's error.

Each cause predicts something of the error. A prediction is fitted to one half of the samples and
judged on the other, so that chance explains nothing. `run` ends with this, so it is NumPy alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..canceller.canceller import Canceller
from ..canceller.common.decibels import decibels

WINDOW, SHORTEST = 8192, 2048  # samples
REACH = 4096  # lags on each side of the taps at which to look for more echo
CLEAR, ABSENT = 0.25, 0.1  # shares of the error
STALE = 4.0  # the present weights leave this many times the error in the past of a moving channel
ROUNDING = 1e-11  # of the desired power: an error this small is the arithmetic's own
TYPICAL_DB = 3.0
_BLOCK = 256

# An earlier cause can pass for a later one: an amplifier turns the phase, and drift leaves echo.
FINDINGS = {
    "distortion": "the error follows powers of the signal's amplitude",
    "drift": "the echo's phase or delay keeps moving",
    "a changing channel": "weights that fit now did not fit a moment ago",
    "length": "the error holds echo at lags outside the taps",
    "convergence": "the error holds echo that the taps have not learnt yet",
    "noise": "the error does not follow the reference",
}


class Evidence(NamedTuple):
    error: float  # its power
    shares: dict[str, float]  # of the error, that each cause accounts for
    cancellation_db: float
    like_noise: bool  # some echo is removed, and the error does not rise and fall with it


def examine(canceller: Canceller) -> Evidence | None:
    """None if the last samples are too few, silent or damaged."""
    pipeline = canceller._pipeline
    streams, delay, taps = pipeline.streams, pipeline.delay, pipeline.taps
    stop = pipeline.position - pipeline.position % pipeline.frame.size
    kept = streams.kept - abs(delay) - taps - pipeline.frame.size
    count = min(WINDOW, stop // 2, kept) // (2 * _BLOCK) * 2 * _BLOCK
    if count < SHORTEST:
        return None
    start, weights = stop - count, pipeline.weights()
    with np.errstate(all="ignore"):
        u = streams.past.references(start - taps - REACH, stop + REACH)[0].astype(complex)
        d = streams.past.desired(start, stop, missing=np.nan).astype(complex)
        y = pipeline.estimate(weights, start, stop).astype(complex)
        d, y, e = (x - x.mean() for x in (d, y, pipeline.running_error(count).astype(complex)))
        if not (_power(e) > ROUNDING * _power(d) and _power(y) > 0 and np.isfinite(_power(e + y))):
            return None
        shares = _echo(u, e, taps) | _movement(y, d, e, taps)
        shares["distortion"] = _distortion(u[REACH:-REACH], y, e, weights.h[0, 0])
        shares["drift"] = max(shares["drift"], _phase_noise(y, e))
        depth = decibels(_power(d), _power(e))
        like_noise = depth > 1 and not _follows_level(y, e)
        if shares["a changing channel"] and not _is_steady(u[REACH + taps : -REACH]):
            # As speech moves from band to band, so do the weights of a filter that is too short.
            shares["a changing channel"], like_noise = 0.0, False
        return Evidence(_power(e), shares, depth, like_noise)


def cause(examined: Sequence[Evidence | None]) -> str | None:
    """The key of FINDINGS that these stretches bear out, if any. Loud errors count for most."""
    if not (found := [each for each in examined if each]):
        return None
    weights = [each.error for each in found]
    shares = {
        name: np.average([each.shares[name] for each in found], weights=weights)
        for name in found[0].shares
    }
    for name in list(FINDINGS)[:-1]:
        if shares[name] >= max(CLEAR, 0.7 * max(shares.values())):
            return name
    like_noise = np.average([each.like_noise for each in found], weights=weights) > 0.5
    return "noise" if like_noise and max(shares.values()) < ABSENT else None


def hint(canceller: Canceller, cancellation_db: float) -> str | None:
    """For the summary of a run with this score, if the last samples are typical of it."""
    evidence, settings = examine(canceller), canceller._settings
    if not evidence or abs(evidence.cancellation_db - cancellation_db) > TYPICAL_DB:
        return None
    if not (name := cause([evidence])):
        return None
    fixed = settings.carrier_offset is not None or settings.clock_offset is not None
    remedy = {
        "distortion": "lower the level" if settings.nonlinear else "try --nonlinear",
        "drift": "leave the offsets at auto" if fixed else "share a clock, if you can",
        "length": "try more --taps" + ", or another --delay" * (settings.delay is not None),
    }.get(name)
    return f"{name}: {FINDINGS[name]}" + (f"; {remedy}" if remedy and not settings.plain else "")


def _power(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real / x.size)


def _explained(prediction: np.ndarray, e: np.ndarray) -> float:
    """The share of the error that a prediction removes, at its best positive gain."""
    agreement = np.vdot(prediction, e).real / e.size
    return float(agreement**2 / (_power(prediction) * _power(e))) if agreement > 0 else 0.0


def _echo(u: np.ndarray, e: np.ndarray, taps: int) -> dict[str, float]:
    """The correlation of the error with the whitened reference is a filter that predicts it."""
    size, half, lags = 1 << (u.size - 1).bit_length(), e.size // 2, taps + 2 * REACH
    spectrum = np.fft.fft(u - u.mean(), size)
    power = np.mean(abs(spectrum.reshape(_BLOCK, -1)) ** 2, axis=1)
    spectrum /= np.repeat(np.sqrt(power + 1e-4 * power.mean()), size // _BLOCK)
    inside = np.zeros(lags, bool)
    inside[REACH + 1 : REACH + 1 + taps] = True  # element k is the lag REACH + taps − k
    predictions = np.zeros((2, e.size), complex)
    for seen, unseen in (np.s_[:half], np.s_[half:]), (np.s_[half:], np.s_[:half]):
        part = np.zeros_like(e)
        part[seen] = e[seen]
        response = np.fft.ifft(spectrum * np.fft.fft(part, size).conj())[:lags]
        local = np.convolve(abs(response) ** 2, np.ones(16) / 16, "same")
        chance = np.median(local[local > 1e-6 * local.max()]) if local.max() > 0 else np.inf
        response *= np.nan_to_num(1 - chance / local).clip(0) ** 2
        for prediction, chosen in zip(predictions, (~inside, inside), strict=True):
            filtered = np.fft.ifft(spectrum * np.fft.fft(response * chosen, size).conj())
            prediction[unseen] = filtered[unseen.start or 0 :][:half]
    outer, inner = (_explained(each, e) for each in predictions)
    if inner > outer / 5:  # whitening spreads an unlearnt band edge over lags beyond the taps
        return {"length": 0.0, "convergence": min(1.0, inner + outer)}
    return {"length": outer, "convergence": inner}


def _distortion(u: np.ndarray, y: np.ndarray, e: np.ndarray, h: np.ndarray) -> float:
    """An amplifier before the channel, one with memory at the main path, or one after it."""
    columns, main, size = [_beyond_linear(y, 2)], np.argmax(abs(h)), 1 << u.size.bit_length()
    response = np.fft.fft(h, size)
    for order in 1, 2:
        term = _beyond_linear(u - u.mean(), order)
        columns.append(np.fft.ifft(np.fft.fft(term, size) * response)[h.size : u.size])
        columns += [np.roll(term, main + lag)[h.size :] for lag in range(-2, 3)]
    halves = np.split(np.transpose(columns), 2)
    fits = [_solve(x, target) for x, target in zip(halves, np.split(e, 2), strict=True)]
    return _explained(np.concatenate([halves[0] @ fits[1], halves[1] @ fits[0]]), e)


def _beyond_linear(x: np.ndarray, order: int) -> np.ndarray:
    """x·|x|^order, less the part that a gain could supply."""
    x = x / (np.sqrt(_power(x)) or 1)
    term = x * abs(x) ** order
    term -= x * np.vdot(x, term) / x.size
    return (term - term.mean()) * (_power(term) > 1e-6)


def _solve(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    adjoint = columns.conj().T
    gram = adjoint @ columns
    return np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-300), adjoint @ target)


def _movement(y: np.ndarray, d: np.ndarray, e: np.ndarray, taps: int) -> dict[str, float]:
    """`y` is the estimate of the present weights, held still over the past.

    A channel that wanders adds q to their error for each sample of age. A filter that tracks it as
    well as can be is left with a share √(q·taps / P) of its error P. It is drift if a turn and a
    shift of each block undo most of the movement.
    """
    age, slope = 0.75 * e.size, np.fft.ifft(np.fft.fft(y) * 1j * np.fft.fftfreq(y.size, 1.0))
    y, d, slope, old = (x[: e.size // 2].reshape(-1, _BLOCK) for x in (y, d, slope, e))
    excess, usual = _power(d - y) - _power(old), max(_power(old), _power(e))
    if excess < (STALE - 1) * usual:
        return {"drift": 0.0, "a changing channel": 0.0}
    share = min(1.0, float(np.sqrt(excess / usual * taps / age)))
    left = d * np.exp(-1j * np.angle(np.sum(d * y.conj(), axis=1)))[:, None] - y
    shift = np.sum(left * slope.conj(), axis=1).real / (np.sum(abs(slope) ** 2, axis=1) + 1e-300)
    drifts = _power(left - shift[:, None] * slope) - _power(old) < 0.3 * excess
    return {"drift": share * drifts, "a changing channel": share * (not drifts)}


def _phase_noise(y: np.ndarray, e: np.ndarray) -> float:
    """It lies across the echo, while other noise lies as much along it."""
    turned = e * np.exp(-1j * np.angle(y))
    return max(0.0, float(-np.mean(turned**2).real / _power(e)))


def _is_steady(u: np.ndarray) -> bool:
    """Each band has about the same power in each quarter of the samples."""
    spectra = np.fft.fft(u.reshape(4, -1, 16) * np.hanning(16))
    power = np.mean(abs(spectra) ** 2, axis=1)
    power += 1e-3 * power.mean()
    return bool(np.all(power.max(axis=0) < 3 * power.min(axis=0)))


def _follows_level(y: np.ndarray, e: np.ndarray) -> bool:
    echo, left = (np.mean(abs(x.reshape(-1, _BLOCK)) ** 2, axis=1) for x in (y, e))
    quiet, loud = np.array_split(left[np.argsort(echo)], 2)
    return bool(loud.mean() > 1.5 * quiet.mean())
