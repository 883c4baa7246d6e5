"""What the reference has excited so far, and whether the present weights still explain it.

A sweep shows each frequency only once, so the last samples cannot say what is known. But a linear
channel maps a sum of stretches of the reference to the same sum of the desired signal. So the past
is kept as one such sum, a *fold*, with random signs. Any weights can be tried on it: what they
leave has the spectrum of what they would leave of all those stretches.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ..._settings import AUDIO_RATE, Resolved
from ...core.recursion import Snapshot
from ..common.records import CHANGED, COLLAPSED, ONSET, as_plain, from_plain
from ..fast.past import Past
from ..fast.streams import Streams
from ..model.terms import REACH
from ..model.weights import Weights
from .spectra import (
    FEWEST_BINS,
    OVERLAP,
    QUIET,
    Spectra,
    coherence,
    moving_mean,
    own_share,
    resampled,
    welch,
    without_mean,
)

BINS_PER_TAP = 4  # then tones that are too far apart to determine the taps show gaps between them
SHORTEST, LONGEST = 4096, 16_384  # samples in a stretch; a longer one would hold up the stream
LONGEST_GAP = 2**23  # samples between stretches
NEW = 0.1  # of a stretch's power: with more at new frequencies, the reference is on the move
MISFIT = 0.01  # |ΔH|² over |H|², beyond which the past was of another channel


class Fold(NamedTuple):
    """Sums over stretches."""

    references: np.ndarray  # [reference, time]; they lead in by taps + REACH − 1 samples
    desired: np.ndarray  # NaN where a reference is not all there
    spectra: np.ndarray  # [reference, bin]
    squares: np.ndarray  # [reference]: the mean of u²
    stretches: int = 1

    @property
    def powers(self) -> np.ndarray:
        return self.spectra.mean(axis=1) / self.stretches

    def plus(self, other: "Fold") -> "Fold":
        # Any sequence without a period will do. It keeps a periodic signal from piling up.
        combine = np.add if self.stretches**2 * math.sqrt(2) % 1 < 0.5 else np.subtract
        return Fold(
            combine(self.references, other.references),
            combine(self.desired, other.desired),
            self.spectra + other.spectra,
            self.squares + other.squares,
            self.stretches + other.stretches,
        )

    def shifted(self, shifts: np.ndarray) -> "Fold | None":
        """For delays that are so much longer, unless that leaves less than half of it."""
        desired = self.desired.copy()
        for shift in shifts:
            desired[np.s_[:shift] if shift >= 0 else np.s_[shift:]] = np.nan
        if np.isnan(desired).mean() > 0.5:
            return None
        references = np.array(list(map(np.roll, self.references, shifts)))
        return self._replace(references=references, desired=desired)


class Survey:
    """It keeps three folds, since the stages' news of a change may be true or false.

    They are `whole`, from the start; `young`, from the last such news; and `loud`, the last stretch
    that was not a pause. Only when the channel is asked for is it decided which of them still hold.
    """

    def __init__(self, settings: Resolved, dtype: np.dtype, frame_size: int, channel: int) -> None:
        self._references, taps = settings.references, settings.taps
        self._taps, self._dtype, self._lead = taps, dtype, taps + REACH - 1
        self._bins = min(max(BINS_PER_TAP << (taps - 1).bit_length(), FEWEST_BINS), LONGEST)
        self._size, step = max(self._bins, SHORTEST), self._bins // OVERLAP
        self._hop = (self._size - self._bins) // step * step + step  # so that segments join up
        self._folds: dict[str, Fold] = {}
        self._frame_size, self._may_skip = frame_size, True
        self._next = self._hop  # the position at which the next stretch ends
        self._gap = self._changed_at = 0
        # The channels look in different frames, so that no call has the work of them all.
        self._turns = max(1, min(settings.channels, self._hop // frame_size))
        self._turn = channel % self._turns

    def configure(self, sample_rate: float | None) -> None:
        """An audio stream is seen whole, and a faster one with gaps."""
        self._may_skip = not sample_rate or sample_rate > AUDIO_RATE

    @property
    def due(self) -> int:
        """The position at which `review` has a stretch to add."""
        frame = -(-self._next // self._frame_size)
        return (frame + (self._turn - frame) % self._turns) * self._frame_size

    def review(self, reasons: int, streams: Streams) -> None:
        """One slice of work at most. Behind the scheduler's long jobs it would miss a sweep."""
        position = streams.frame_start
        if reasons & (CHANGED | COLLAPSED):
            self._suspect_change(position)
        if reasons & ONSET:  # the signal may be brief
            self._next = min(self._next, position + self._hop)
        if self.due <= position:
            self._look(streams.past)

    def _look(self, past: Past) -> None:
        """The gaps double for as long as the reference stays at frequencies that were seen."""
        held = past.raw_desired.samples.size - int(abs(past.alignment.delays).max()) - self._lead
        stop = min(max(self._next, past.origin - held + self._size + past.frame_size), past.origin)
        stretch, whole = self._stretch(past, stop, 0), self._folds.get("whole")
        unseen = stretch.spectra * (stretch.spectra > (4 * whole.spectra if whole else 0))
        is_new = np.any(unseen.sum(axis=1) > NEW * stretch.spectra.sum(axis=1))
        skips = self._may_skip and not is_new
        self._gap = min(2 * self._gap + self._hop, LONGEST_GAP) if skips else 0
        self._next = stop + self._hop + self._gap
        if not stretch.spectra.any():
            return
        if self._are_loud(stretch).any():
            self._folds["loud"] = stretch
        is_young = 0 < self._changed_at <= stop - self._size
        for name in ("whole", "young") if is_young else ("whole",):
            self._folds[name] = self._folds[name].plus(stretch) if name in self._folds else stretch

    def _suspect_change(self, position: int) -> None:
        self._changed_at = position
        self._folds.pop("young", None)

    def move(self, shifts: np.ndarray, position: int) -> None:
        """The streams are aligned anew, with delays that are so much longer."""
        self._suspect_change(position)
        moved = {name: fold.shifted(shifts) for name, fold in self._folds.items()}
        self._folds = {name: fold for name, fold in moved.items() if fold}
        if "whole" not in self._folds:  # begin again, with as much as the ring still holds
            self._folds, self._next, self._gap = {}, self._hop, 0

    def _are_loud(self, stretch: Fold) -> np.ndarray:
        whole = self._folds.get("whole")
        return stretch.powers > (QUIET * whole.powers if whole else 0)

    def _stretch(self, past: Past, stop: int, missing: float) -> Fold:
        start = stop - self._size
        references = past.references(start - self._lead, stop).astype(self._dtype, copy=False)
        desired = past.desired(start, stop, missing=missing).astype(self._dtype, copy=False)
        spectra, squares = [], []
        for row, delay in zip(references, past.alignment.delays.tolist(), strict=True):
            u = without_mean(row[self._lead :], max(0, delay - start))
            spectra.append(welch(u, self._bins))
            squares.append(complex(np.einsum("i,i", u, u)) / u.size)
        return Fold(references, desired, np.array(spectra), np.array(squares))

    def spectra(
        self, past: Past, weights: Weights, misadjustment: float, r: int
    ) -> Generator[None, None, Spectra | None]:
        """How well the weights of reference r are known, unless it has always been silent.

        It takes milliseconds, so it yields now and then. The stream may go on after the first step.
        """
        folds = [self._folds[name] for name in ("whole", "young") if name in self._folds]
        folds = [fold for fold in folds if fold.powers[r] > 0]
        now, latest = self._stretch(past, past.origin, np.nan), int(past.alignment.delays.max())
        now.desired[: max(0, latest + self._taps - past.origin + self._size)] = np.nan
        stretches = [now] if now.powers[r] > 0 and not np.isnan(now.desired).all() else []
        if "loud" in self._folds and not (stretches and self._are_loud(now)[r]):
            is_heard = self._folds["loud"].powers[r] > 0
            stretches += [self._folds["loud"]] if is_heard else folds[-1:]
        if not (stretches and weights.are_finite):
            return None
        yield
        unknowns = self._references * self._taps * (1 + (self._dtype.kind == "c"))
        noisiness = max(misadjustment, unknowns / past.origin)
        recent = yield from self._judge(stretches[0], weights, noisiness, r)
        for stretch in stretches[1:]:
            recent = recent.merged((yield from self._judge(stretch, weights, noisiness, r)))

        linear = Weights(weights.h[:, :1], weights.g[:, :1], 0j)
        h, g = abs(np.fft.fft([linear.h[r, 0], linear.g[r, 0]], max(self._bins, self._taps))) ** 2
        usual = recent.reference @ resampled(h + g, self._bins)
        for fold in folds:
            # The recursion stirs the weights only where the reference now is.
            level = fold.spectra[r] / fold.stretches
            stirred = np.minimum(recent.reference, level) / np.maximum(
                recent.reference, level + 1e-300
            )
            least = unknowns / (fold.stretches * self._hop)
            stirring = np.maximum(least, misadjustment * stirred)
            older = yield from self._judge(fold, linear, stirring, r)
            is_clear = older.bias > 10 * recent.variance
            if not recent.reference[is_clear] @ older.bias[is_clear] > MISFIT * usual:
                return recent.merged(older)
        return recent

    def _judge(
        self, fold: Fold, weights: Weights, noisiness: float | np.ndarray, r: int
    ) -> Generator[None, None, Spectra]:
        """`noisiness` is the power of the weights' noise in the estimate, over the noise's own."""
        error = fold.desired - weights.apply(fold.references)
        yield
        usable = np.isfinite(error)
        error = np.where(usable, error - error[usable].sum() / max(usable.sum(), 1), 0)
        u, spectrum = fold.references[r, REACH:].astype(error.dtype), fold.spectra[r]
        left = resampled(welch(error, FEWEST_BINS), self._bins) / max(usable.mean(), 1e-9)
        yield
        share = resampled(coherence(u - u.mean(), error, self._taps), self._bins)
        yield
        # A long filter's stretch is a single segment, whose spectrum has dips by chance.
        power = moving_mean(spectrum, BINS_PER_TAP * (self._bins > 4 * FEWEST_BINS))
        ratio = left / np.maximum(power, 1e-12 * power.mean())
        own = resampled(own_share(fold.references, r), self._bins) if self._references > 1 else 1
        return Spectra(
            spectrum / fold.stretches,
            (noisiness / own + share) * ratio,
            share * ratio,
            min(abs(fold.squares[r]) / spectrum.mean(), 1.0),
            fold.stretches * self._hop,
        )

    def save(self) -> Snapshot:
        folds = {name: as_plain(fold) for name, fold in self._folds.items()}
        return {"folds": folds, "next": self._next, "gap": self._gap, "changed": self._changed_at}

    def load(self, saved: Snapshot, position: int) -> None:
        """With nothing saved, it begins with the input that the ring holds."""
        folds, count = saved.get("folds", {}).items(), self._references
        self._folds = {name: from_plain(Fold, x) for name, x in folds if "references" in x}
        shapes = [(count, self._size + self._lead), (self._size,), (count, self._bins), (count,)]
        for fold in self._folds.values():
            if [each.shape for each in fold[:4]] != shapes or fold.stretches < 1:
                raise ValueError("the survey of the reference has the wrong shape")
        self._gap = min(max(int(saved.get("gap", 0)), 0), LONGEST_GAP)
        latest = position + self._hop + self._gap
        self._next = min(max(int(saved.get("next", 0)), self._hop), latest)
        self._changed_at = min(max(int(saved.get("changed", 0)), 0), position)
