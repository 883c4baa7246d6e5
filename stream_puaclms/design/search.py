"""Which settings to try on a recording, and which of them to recommend.

One thing is varied at a time, from the choice so far, so there are about twenty trials.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from .._errors import InputError
from .._settings import METHODS, Settings
from .advice import CLOSE_DB
from .trial import Options, Trial

LENGTHS = (8, 32, 128, 512, 2048, 8192)  # then half and twice the choice
SAMPLES_FOR_A_TAP = 16
CLEAR_DB = 1.2  # a trial that is this much deeper has removed a quarter of the error
_OFFSETS = "carrier_offset", "clock_offset"


class Search:
    """`given` holds what the user has fixed. With only that, it is the trial of the defaults."""

    def __init__(
        self, run: Callable[[Options], Trial], given: Options, target_db: float | None
    ) -> None:
        self._run, self._given, self._target_db = run, given, target_db
        self.trials: list[Trial] = []

    @property
    def defaults(self) -> Trial | None:
        """None if they do not fit the budget."""
        return next((each for each in self.trials if each.options == self._given), None)

    @property
    def deepest(self) -> Trial:
        return max(self.trials, key=lambda each: each.depth_db)

    @property
    def choice(self) -> Trial:
        """The cheapest that meets the target. Else, of those that are no worse than the defaults,
        the cheapest that is about as deep as the best.
        """
        target, floor = self._target_db, self.defaults.last_tenth_db if self.defaults else -np.inf
        good = [t for t in self.trials if target is not None and t.last_tenth_db >= target]
        if not good:
            good = [each for each in self.trials if each.last_tenth_db >= floor]
            best = max(each.depth_db for each in good)
            good = [each for each in good if each.depth_db >= best - CLOSE_DB]
        return min(good, key=lambda t: (t.multiplications, len(t.options), -t.depth_db))

    def add(self, options: Options) -> None:
        """Try these, unless that has been done, or they cannot run within what was given."""
        options = self._complete(options)
        if all(each.options != options for each in self.trials):
            with suppress(InputError):
                if (trial := self._run(options)).status["update_taps"]:
                    self.trials.append(trial)

    def _complete(self, options: Options) -> Options:
        """With what was given, without what goes without saying, and in the settings' order."""
        usual, asked = asdict(Settings()), asdict(Settings(**options | self._given))
        return {k: v for k, v in asked.items() if v != usual[k] or k in self._given}

    def explore(self, samples: int, references: int = 1) -> None:
        longest = min(samples // (SAMPLES_FOR_A_TAP * references), LENGTHS[-1])
        self.add({})
        self.add({"nonlinear": True})
        # Distortion hides what length would gain, so the lengths are tried with the better model.
        distorts = self.defaults and self.deepest.depth_db > self.defaults.depth_db + CLEAR_DB
        for taps in LENGTHS:
            if taps <= longest:
                self.add({"taps": taps, "nonlinear": bool(distorts)})
        for taps in 4, 2, 1:
            if not self.trials:
                self.add({"taps": taps})
        if not self.trials:
            return
        if "taps" not in self._given:
            self._vary_length(longest, samples)
        self._vary(nonlinear=not self.choice.options.get("nonlinear"))
        start = self.choice
        for method in METHODS[1:]:
            if method != start.status["method"]:
                self.add(start.options | {"method": method})
        self._vary_offsets()
        self._place(self.choice.options, samples)
        for subsets in 2, 4, 8:
            before = self.choice
            self._vary(update_taps=-(-before.status["taps"] // subsets))
            if self.choice is before:
                break

    def _vary(self, **changes: object) -> None:
        options = self.choice.options | changes
        if options.get("update_taps") != self.choice.status["taps"]:
            self.add(options)

    def _vary_length(self, longest: int, samples: int) -> None:
        start = self.choice
        if (taps := 2 * start.status["taps"]) <= longest:
            self.add(start.options | {"taps": taps})
        shorter = self._complete(start.options | {"taps": max(1, start.status["taps"] // 2)})
        self.add(shorter)
        if self.choice.options != shorter:
            self._place(shorter, samples)

    def _vary_offsets(self) -> None:
        """Off, which shows what following them buys, and known from the first sample."""
        if not (start := self.choice).has_offsets:
            return
        status = start.status
        carrier = float(f"{status['carrier_offset_hz'] or status['carrier_offset']:.6g}")
        found = carrier, round(status["clock_offset_ppm"], 1)
        known = {name: value for name, value in zip(_OFFSETS, found, strict=True) if value}
        self.add(start.options | dict.fromkeys(known, 0))
        self.add(start.options | known)

    def _place(self, options: Options, samples: int) -> None:
        """If auto left the taps where they miss echo that the deepest trial found, fix them."""
        deepest, taps = self.deepest, options.get("taps", Settings.taps)
        tried = next((each for each in self.trials if each.options == options), None)
        if not tried or tried.depth_db >= deepest.depth_db - CLOSE_DB:
            return
        if deepest.paths > 1:  # each has a place of its own, which one delay cannot give
            return
        energy = abs(deepest.channel.h) ** 2 + abs(deepest.channel.g) ** 2
        if energy.size > taps:
            first = deepest.channel.delay + np.argmax(np.convolve(energy, np.ones(taps), "valid"))
            walked = samples * deepest.status["clock_offset_ppm"] / 1e6
            self.add(options | {"delay": int(first) - round(walked)})

    def limit(self, trial: Trial) -> str | None:
        """What its error shows, or else what a deeper trial that differs in one thing shows."""
        if trial.limit not in (None, "noise"):
            return trial.limit
        deeper = [each for each in self.trials if each.depth_db > trial.depth_db + CLEAR_DB]
        for other in sorted(deeper, key=lambda each: -each.depth_db):
            names = trial.options.keys() | other.options.keys()
            differs = {name for name in names if trial.options.get(name) != other.options.get(name)}
            if differs == {"taps"} and other.status["taps"] > trial.status["taps"]:
                return "length"
            if differs == {"nonlinear"} and "nonlinear" in other.options:
                return "distortion"
            if differs <= {*_OFFSETS} and other.has_offsets:
                return "drift"
        return None if deeper else trial.limit
