"""The suppressor's gain for each frequency, from short-time spectra.

E, Y and D = E + Y are the powers of the linear stage's error, its estimate and the microphone.
Ŷ is Y held at its peaks for as long as a room rings, and ⟨·⟩ is a mean over the last seconds.

    noise      N = the minimum of the smoothed E over the last seconds (minimum statistics)
    leakage    L = ⟨E − N⟩, with outliers clipped, and hardly learnt while the talker speaks
    residual   R = L·Ŷ/⟨Ŷ⟩ + L·ΣŶ/⟨ΣŶ⟩        at its own frequency, and as distortion from all
    unwanted   U = c·(R + N)                   c, up to 1, is the evidence ⟨ΣD − ΣE⟩ of an echo
    talker     p = 1 / (1 + (θ·ΣU/ΣE)^s)       the probability that somebody speaks
    speech     S = α·G²·E of the last frame + (1 − α)·max(E − U, 0)    (decision-directed)
    gain       G = S / (S + β·U)               Wiener's; β is large unless p is

Noise is attenuated with the echo, so that it does not pump with the far end's words. With a silent
loudspeaker c is 0, and so G is 1. Only ratios of powers enter, so levels do not matter.
"""

import math

import numpy as np

from ...core.recursion import Snapshot
from ..common.records import load_record, record, save_record

# Time constants, in seconds.
RINGING = 0.05  # of Ŷ: a reverberation time of 0.7 s
AVERAGING = 2.0  # of ⟨·⟩: several words
ATTACK = 0.012  # of p as it rises: the echo of a new sound can pass for a talker for one frame
HANGOVER = 0.3  # of p as it falls: a word, to keep its end
SPEECH_MEMORY = 0.05  # gives α; a shorter one lets single bins twinkle
NOISE_SMOOTHING = 0.03  # short enough to reach the floor between words
NOISE_STRETCH, NOISE_STRETCHES = 0.75, 4  # the minimum is over that many: longer than a phrase

# Ratios of powers.
NOISE_BIAS = 2.0  # the mean of smoothed noise over its minimum
OUTLIER = 3.0  # E − N counts up to this many times U, which an echo exceeds in one bin of 20
SEED = 0.01  # and up to this share of Ŷ besides, so that L can grow from nothing
LEARNING_IN_TALK = 0.025  # share of the usual rate; not 0, since a louder echo looks like talk
EVIDENCE = 6.0  # c is 1 once the filter removes one part in this many of what it leaves
CROSS_TERM = 4.0  # ΣD − ΣE counts up to this many times ΣY; the rest is the talker times the echo
TALK_THRESHOLD, TALK_SLOPE = 3.0, 4  # θ and s: p rises from 0.1 to 0.9 over 5 dB
OVERESTIMATE_ALONE, OVERESTIMATE_IN_TALK = 40.0, 0.5  # β; R counts the echo twice
LOWEST_GAIN = 0.03  # of the amplitude: −30 dB, so that the line never sounds dead

_TINY = 1e-200  # only keeps 0/0 away


def _across_bins(power: np.ndarray) -> np.ndarray:
    """Smoothed with the neighbouring frequencies, since one bin of one frame is mostly chance."""
    padded = np.concatenate([power[:1], power, power[-1:]])
    return 0.5 * power + 0.25 * (padded[:-2] + padded[2:])


class Postfilter:
    def __init__(self, bins: int, hop_seconds: float) -> None:
        self._hop_seconds, self._stretch = hop_seconds, math.ceil(NOISE_STRETCH / hop_seconds)
        names = "smoothed_error", "echo", "mean_echo", "leakage", "speech"
        self._record = record(
            frames=0,
            removed=0.0,
            talk=0.0,
            minima=np.zeros((NOISE_STRETCHES, bins)),
            **dict.fromkeys(names, np.zeros(bins)),
        )

    @property
    def _m(self) -> np.void:
        return self._record[0]

    def gain(self, error: np.ndarray, estimate: np.ndarray, desired: np.ndarray) -> np.ndarray:
        """Take the powers of the next frame by frequency."""
        m, smooth = self._m, _across_bins(error)
        m["echo"] = np.maximum(_across_bins(estimate), self._kept(RINGING) * m["echo"])
        noise = self._noise(smooth)
        evidence = self._evidence(desired.sum() - error.sum(), estimate.sum(), noise)
        unwanted = evidence * (self._residual() + noise) + _TINY
        talk = self._talk(error.sum(), unwanted.sum())
        self._learn(np.minimum(smooth - noise, OUTLIER * unwanted + SEED * m["echo"]), talk)

        kept = self._kept(SPEECH_MEMORY)
        speech = kept * m["speech"] + (1 - kept) * np.maximum(error - unwanted, 0)
        overestimate = OVERESTIMATE_ALONE ** (1 - talk) * OVERESTIMATE_IN_TALK**talk
        gain = np.maximum(speech / (speech + overestimate * unwanted), LOWEST_GAIN)
        m["speech"] = gain**2 * error
        return gain

    def _kept(self, time_constant: float) -> float:
        return math.exp(-self._hop_seconds / time_constant)

    def _noise(self, error: np.ndarray) -> np.ndarray:
        m, smoothed = self._m, self._m["smoothed_error"]
        smoothed += (1 - self._kept(NOISE_SMOOTHING)) * (error - smoothed)
        stretch, within = divmod(int(m["frames"]), self._stretch)
        lowest = m["minima"][stretch % NOISE_STRETCHES]
        lowest[:] = np.minimum(lowest, smoothed) if within else smoothed
        m["frames"] += 1
        return NOISE_BIAS * m["minima"].min(axis=0)

    def _evidence(self, removed: float, estimate: float, noise: np.ndarray) -> float:
        m, most = self._m, CROSS_TERM * estimate
        m["removed"] += (1 - self._kept(AVERAGING)) * (
            min(max(removed, -most), most) - m["removed"]
        )
        left = m["leakage"].sum() + noise.sum() + _TINY
        return min(EVIDENCE * max(m["removed"], 0), left) / left

    def _residual(self) -> np.ndarray:
        """Neither part is taken to be stronger than the estimate that it comes from."""
        leakage, echo, mean = self._m["leakage"], self._m["echo"], self._m["mean_echo"]
        own, overall = mean + _TINY, mean.mean() + _TINY
        return (
            np.minimum(leakage, own) / own * echo
            + np.minimum(leakage, overall) / overall * echo.mean()
        )

    def _talk(self, error: float, unwanted: float) -> float:
        bound = TALK_THRESHOLD * unwanted
        heard, bound = (x / (error + bound) for x in (error, bound))
        now = heard**TALK_SLOPE / (heard**TALK_SLOPE + bound**TALK_SLOPE)
        before = self._m["talk"]
        talk = now + self._kept(ATTACK if now > before else HANGOVER) * (before - now)
        self._m["talk"] = talk
        return talk

    def _learn(self, excess: np.ndarray, talk: float) -> None:
        m = self._m
        rate = (1 - self._kept(AVERAGING)) * (1 - talk + LEARNING_IN_TALK * talk)
        m["leakage"] += rate * (np.maximum(excess, 0) - m["leakage"])
        m["mean_echo"] += rate * (m["echo"] - m["mean_echo"])

    def save(self) -> Snapshot:
        return save_record(self._record)

    def load(self, saved: Snapshot) -> None:
        load_record(self._record, saved)
