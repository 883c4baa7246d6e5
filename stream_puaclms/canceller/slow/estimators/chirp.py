"""A carrier offset under a repeated chirp.

Within one chirp an offset is the same as a delay, so the filter cancels it, and is only surprised
where the chirp starts again. That edge arrives at the true lag, whatever the offset. At that lag,
d·conj(u) is one steady tone across the chirps.
"""

import numpy as np

from ...fast.past import Alignment, phasors
from .. import hypothesis as claims
from ..excerpt import Excerpt
from ..hypothesis import Hypothesis
from ..work import CALLS_NS, PASS_NS, Work, slices
from . import carrier, receiver
from .correlation import correlate, known_reference
from .fourier import power
from .search import lag_range

SPAN = 2**16  # samples that are looked at; they should hold two chirps or more
REACH = 4096  # samples by which an offset can seem to move the response
STRETCH = 4096  # samples that are compared with those a period before
SHARP = 300.0  # an edge has this many times the mean power of the signal's `_edges`


def propose(excerpt: Excerpt) -> Work[list[Hypothesis]]:
    problem, present = excerpt.problem, excerpt.alignment
    if not (edges := (yield from _match_edges(excerpt))):
        return []
    lag, gaps = edges
    offset, resolution = (yield from _offset_at(excerpt, lag)), 0.25 / excerpt.size
    offset += yield from _rest_of_offset(excerpt, lag, offset, gaps)
    if abs(offset) < resolution:
        offset = 0.0
    if abs(offset - present.carrier_offset) < resolution:
        return []
    claim = claims.CARRIER if offset else claims.NO_CARRIER
    alignment = yield from receiver.with_carrier(excerpt, present, offset)
    # A quick tracker would wander off together with the weights, as nothing holds it but the edges.
    found = Hypothesis(claim, alignment, spread=resolution / 8, is_steady=True)
    if not problem.seeks_delay:
        return [found]
    room = min(problem.taps // 4, max(8, problem.taps // 16))  # for what comes before the path
    delay = max(lag - room, problem.min_delay if lag < 0 else max(problem.min_delay, 0))
    return [found._replace(alignment=alignment.at(delay), lag=lag)]


def _match_edges(excerpt: Excerpt) -> Work[tuple[int, np.ndarray] | None]:
    """The lag, and how long before the last edge a few others came. None if there is no edge."""
    delay, (first, last) = excerpt.alignment.delay, lag_range(excerpt)
    first, last = max(first, delay - REACH), min(last, delay + REACH)
    if first > last:
        return None
    reference, origin = yield from known_reference(excerpt, first, last)
    sent = yield from _edges(reference)
    is_sharp = abs(sent.view(float)).max() ** 2 > SHARP * np.vdot(sent, sent).real / sent.size
    yield CALLS_NS + PASS_NS * sent.size
    if not is_sharp:
        return None
    received = yield from _edges((yield from excerpt.desired(Alignment(0))))
    (sums,) = abs((yield from correlate(sent, [received], first - origin, last - origin)))
    # Short chirps give a peak in each period. Take the earliest that needs no waiting.
    peaks = first + np.flatnonzero(sums >= 0.8 * sums.max())
    places = np.flatnonzero((heights := power(sent)) > heights.max() / 2)
    yield CALLS_NS + 2 * PASS_NS * sent.size
    if not (peaks.size and places.size):
        return None
    return int(peaks[peaks >= min(0, peaks[-1])][0]), places[-1] - places[-9:-1]


def _offset_at(excerpt: Excerpt, lag: int) -> Work[float]:
    coarse = (yield from carrier.strongest_tone(excerpt, [lag])).offset
    desired = yield from excerpt.desired(Alignment(0))
    tone = yield from excerpt.reference(excerpt.start, excerpt.stop, Alignment(lag))
    for part, cost in slices(tone.size, 10 * PASS_NS):
        time = np.arange(part.start, part.stop)
        # The taper keeps the other paths' tones from pulling at this one.
        taper = np.sin(np.pi / tone.size * time.astype(np.float32)) ** 2
        shifted = tone[part] * phasors(2 * np.pi * (coarse * time % 1))
        tone[part] = taper * desired[part] * shifted.conj()
        yield cost + CALLS_NS
    yield 2 * CALLS_NS + PASS_NS * tone.size
    return float(coarse + carrier.fine_frequency(tone))


def _rest_of_offset(excerpt: Excerpt, lag: int, offset: float, gaps: np.ndarray) -> Work[float]:
    """If a gap is the reference's period, the phase that it adds to d is exact for any channel."""
    stop = min(excerpt.stop, excerpt.past.raw_references.stop + lag)
    u, d = excerpt.past.raw_references.part(0), excerpt.past.raw_desired
    for gap in gaps[(gaps > 16) & (gaps + STRETCH <= stop - excerpt.start)].tolist():
        now, before = (u.read(at - lag - STRETCH, at - lag) for at in (stop, stop - gap))
        sent = np.vdot(before.astype(complex), now)
        yield 2 * CALLS_NS + 6 * PASS_NS * STRETCH
        if abs(sent) > 0.9 * np.vdot(now.astype(complex), now).real:
            now, before = (d.read(at - STRETCH, at).astype(complex) for at in (stop, stop - gap))
            turn = np.vdot(before - before.mean(), now - now.mean()) / sent
            return float(np.angle(turn * np.exp(-2j * np.pi * offset * gap))) / (2 * np.pi * gap)
    return 0.0


def _edges(x: np.ndarray) -> Work[np.ndarray]:
    """The change of x[n]·conj(x[n − 1]), which is next to nothing while the frequency glides."""
    result = np.zeros(x.size, complex)
    for part, cost in slices(max(x.size - 2, 0), 4 * PASS_NS):
        near = x[part.start : part.stop + 2]
        result[2:][part] = np.diff(near[1:] * near[:-1].conj())
        yield cost
    return result
