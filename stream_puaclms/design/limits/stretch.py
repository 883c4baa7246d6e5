"""The last samples of a stream, as the models of the causes get them."""

from typing import NamedTuple

import numpy as np

from ...canceller.fast.frames import KEPT_ERRORS
from ...canceller.fast.past import Alignment
from ...canceller.model import terms
from ...canceller.pipeline import Pipeline

SHORTEST = 2048  # samples
LONGEST = 2**15  # that are judged; up to twice as many before them are fitted
REACH = 2**14  # lags on each side of the taps at which to look for more echo
BLOCK = 256


class Stretch(NamedTuple):
    """desired = estimate + error. Lags count from the first tap."""

    references: np.ndarray  # [reference, time], from taps + reach before the error to reach after
    estimate: np.ndarray
    error: np.ndarray
    h: np.ndarray  # [reference, tap]
    seen: int  # models are fitted to so many samples, and judged on the rest

    @property
    def taps(self) -> int:
        return self.h.shape[1]

    @property
    def reach(self) -> int:
        return (self.references.shape[1] - self.error.size - self.taps) // 2

    @property
    def desired(self) -> np.ndarray:
        return self.estimate + self.error

    def at_lags(self, first: int, last: int) -> np.ndarray:
        """The references that these lags need. The first last − first samples only lead in."""
        origin = self.taps + self.reach
        return self.references[:, origin - last : origin + self.error.size - first]

    def unseen(self, error: np.ndarray) -> float:
        return power(error[self.seen :])

    def leaving(self, error: np.ndarray) -> "Stretch":
        return self._replace(estimate=self.desired - error, error=error)

    def last(self, count: int) -> "Stretch":
        """Its last quarter is unseen."""
        cut = self.reach - min(self.reach, count // 2)
        references = self.references[:, self.error.size - count + cut : -cut or None]
        parts = references, self.estimate[-count:], self.error[-count:]
        return Stretch(*parts, self.h, 3 * count // 4)


def held_still(
    pipeline: Pipeline, judged: int, alignment: Alignment | None = None
) -> Stretch | None:
    """With the error of the present weights. None if the usable samples are too few."""
    past, taps, weights = pipeline.streams.past, pipeline.taps, pipeline.weights()
    stop = pipeline.position - pipeline.position % pipeline.frame.size
    kept = pipeline.streams.kept - int(abs(pipeline.delays).max()) - taps - pipeline.frame.size
    start = stop - max(0, min(judged + 2 * LONGEST, stop * 7 // 8, kept * 3 // 4))
    damaged = np.flatnonzero(np.isnan(past.desired(start, stop, missing=np.nan)))
    start += int(damaged[-1]) + 1 if damaged.size else 0
    if stop - start < 2 * SHORTEST:
        return None
    reach = min(REACH, (stop - start) // 2)
    u = past.references(start - taps - reach, stop + reach, alignment)
    y = weights.apply(u[:, reach + 1 - terms.REACH : -reach])
    u, d, y = map(_centred, (u, past.desired(start, stop, alignment), y))
    return Stretch(u, y, d - y, weights.h[:, 0], d.size - min(judged, d.size // 2))


def as_it_ran(pipeline: Pipeline, held: Stretch) -> Stretch:
    """The end of that stretch, with the running filter's error."""
    count = min(max(held.error.size - held.seen, SHORTEST), KEPT_ERRORS) // BLOCK * BLOCK
    return held.last(count).leaving(_centred(pipeline.running_error(count)))


def power(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real / x.size)


def _centred(x: np.ndarray) -> np.ndarray:
    x = x.astype(np.result_type(x, float))
    return x - x.mean(axis=-1, keepdims=True)
