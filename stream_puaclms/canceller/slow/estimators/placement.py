"""Where the window of taps should lie over the response."""

import numpy as np

from ...fast.history import DESIRED, REFERENCE
from ..view import View
from .correlation import evidence

WORTHWHILE = 4.0  # the window moves only to gain this many times the energy that it drops
_WEAK = 0.01  # of the mean power
_EDGE = 16  # taps, at most: the reach of a path's own side lobes
_CLEAR = 4.0  # the evidence for a path that holds about a twentieth of the error
_SAMPLES = 4096  # of recent error, in which to look for paths outside the window


def scores_by_lag(view: View, recent: np.ndarray, first: int, last: int) -> np.ndarray:
    """The evidence for each lag from first to last, in a signal that ends now."""
    stop, ahead = view.position, max(0, -view.delay)
    start = max(0, stop - recent.size - max(last, 0))
    lead = stop - start - recent.size
    return evidence(
        view.streams.recall(REFERENCE, start, stop + ahead), recent, first - lead, last - lead
    )


def first_delay(lags: np.ndarray, scores: np.ndarray, taps: int) -> int:
    """The delay whose window covers the most evidence, with some room before it."""
    significant = np.where(scores >= max(1, scores.max() / 100), scores, 0)
    sums = np.cumsum(np.pad(significant, (taps, taps - 1)))
    covered = sums[taps:] - sums[:-taps]
    best = np.flatnonzero(covered >= 0.999 * covered.max())
    room = min((best[-1] - best[0]) // 2, max(8, taps // 16))
    return int(lags[0] - taps + 1 + best[-1] - room)


def energy_centre(energy: np.ndarray) -> float:
    return float(np.average(np.arange(energy.size), weights=energy)) if energy.any() else 0.0


def better_delay(view: View, may_wait: bool, last_shift: int) -> int:
    """A delay that suits what the filter has learnt, or the present one.

    Going below zero adds latency, so it takes a path before the window, seen in the error, and
    `may_wait`, which says that the output can be held back. A heavy edge alone does not undo
    `last_shift`, or a response longer than the taps would rock the window to and fro.
    """
    delay, energy = view.delay, _energy_in_band(view)
    paths = _outside_paths(view)
    earlier = any(shift < 0 for shift, _ in paths)
    lowest = -np.inf if delay < 0 or (earlier and may_wait) else min(delay, view.streams.reach)
    for shift in _towards_heavy_edge(view, energy):
        if shift * last_shift >= 0 and max(delay + shift, lowest) != delay:
            return int(max(delay + shift, lowest))
    for shift, gain in paths:
        dropped = energy[:shift] if shift > 0 else energy[shift:]
        if delay + shift >= lowest and WORTHWHILE * dropped.sum() < gain:
            return delay + shift
    return delay


def _energy_in_band(view: View) -> np.ndarray:
    """The energy of each tap, within the reference's band. Outside it the weights are arbitrary."""
    size, stop = 2 * max(view.taps, 64), view.position - view.delay
    weights = view.weights()
    segments = view.streams.recall(
        REFERENCE, stop - max(_SAMPLES, size) // size * size, stop
    ).reshape(-1, size)
    power = np.mean(abs(np.fft.fft(segments * np.hanning(size))) ** 2, axis=0)
    if not power.any():
        return weights.energy
    band = power / (power + _WEAK * power.mean())
    h, g = weights.h[0], weights.g[0]
    taps = np.fft.ifft(np.fft.fft([h, g.conj()] if segments.imag.any() else [h + g], size) * band)[
        :, : view.taps
    ]
    return np.sum(abs(taps) ** 2, axis=0)


def _towards_heavy_edge(view: View, energy: np.ndarray) -> list[int]:
    """Shifts towards an edge that the main path is near, as the response goes on beyond it."""
    edge = min(view.taps // 8, _EDGE)
    noticeable = energy.sum() * view.frame.left / 2
    return [
        size * sign
        for size in (2 * edge, edge, edge // 2)
        for sign, ordered in ((1, energy), (-1, energy[::-1]))
        if size
        and np.argmax(ordered) >= view.taps - 2 * edge
        and ordered[-edge:].sum() > max(noticeable, WORTHWHILE * ordered[: size + edge // 2].sum())
    ]


def _outside_paths(view: View) -> list[tuple[int, float]]:
    """The shift to the clearest path on either side of the window, and that path's energy."""
    stop, delay, taps = view.position, view.delay, view.taps
    start, reach = max(0, stop - _SAMPLES), max(taps, 64)
    error = view.streams.recall(DESIRED, start, stop) - view.estimate(
        view.weights(), delay, start, stop
    )
    scores = scores_by_lag(view, error, delay - reach, delay + taps + reach)
    paths = []
    for first, margin in (-taps, -1), (taps, 2 - taps):
        side = scores[reach + first : reach + first + taps]
        if side.max() >= _CLEAR:
            tap = first + int(np.argmax(side))
            known = min(stop, stop + max(0, -delay) + delay + tap) - start
            u = view.streams.recall(
                REFERENCE, start - delay - tap, start - delay - tap + max(known, 0)
            ).astype(complex)
            if u.any():
                paths.append((tap + margin, abs(np.vdot(u, error[: u.size]) / np.vdot(u, u)) ** 2))
    return paths
