"""The canceller's settings, declared once.

The library, the command line, the control socket and the GNU Radio block all read this.
"""

import difflib
import math
import re
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from numbers import Real
from typing import Any, NamedTuple

from . import _checks as check
from ._errors import InputError

DELAY_LIMIT = 2**20
METHODS = ("auto", "lms", "least-squares", "frequency")
_MAX_CLOCK_OFFSET_PPM = 1000
_DEFAULT_MAX_DELAY = 65_536
_LOWEST_VOICE_RATE = 4000
_PARTS_OF_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "µs": 1e6}
AUDIO_RATE = 192_000  # the highest


class Budget(NamedTuple):
    amount: float
    unit: str  # "mul", "ns" or "%"


def parse_budget(text: Any) -> Budget:
    pattern = r"(\d+\.?\d*(?:e\d)?|\.\d+) ?(mul|ns|us|µs|%)"
    found = re.fullmatch(pattern, text.strip().lower()) if isinstance(text, str) else None
    if not found or not 0 < float(found[1]) < 1e12:
        raise InputError(f"budget must look like 600mul, 40ns or 50%, not {text!r:.60}")
    amount, unit = float(found[1]), found[2]
    return Budget(amount * 1000, "ns") if unit in ("us", "µs") else Budget(amount, unit)


def _setting(default: Any, text: str, *, live: bool = False) -> Any:
    return field(default=default, metadata={"help": text, "live": live})


@dataclass(frozen=True)
class Settings:
    """What the user asked for. None means a default that `resolved` fills in."""

    taps: int | str = _setting(32, "Filter length N, in samples or as a time such as 128ms.")
    _: KW_ONLY
    update_taps: int | None = _setting(
        None, "Taps that each sample updates, M. Default: all.", live=True
    )
    schedule: str | None = _setting(
        None,
        "sequential, stochastic or periodic. Default: periodic under a budget of time, "
        "else stochastic, or sequential if plain.",
    )
    mu: float | None = _setting(
        None,
        "Largest normalised step, below 2. Default: 1, or 0.1 without step control. "
        "If plain, the paper's step; default 0.1 / taps. On real signals that is a textbook LMS "
        "with a step of 2·mu, so give half the textbook's.",
        live=True,
    )
    delay: int | str | None = _setting(
        None,
        "Samples by which to delay the reference, of either sign. Default: auto, or 0 if plain.",
    )
    max_delay: int | None = _setting(
        None, "How far auto looks, in samples. Default: 65,536, or a second of audio if more."
    )
    nonlinear: bool = _setting(False, "Add the amplifier-distortion branch u|u|².")
    plain: bool = _setting(
        False,
        "The bare recursion: no normalisation, DC tap, alignment or guard. On real signals it "
        "matches a textbook LMS at half that one's step.",
    )
    dc_tap: bool = _setting(True, "Cancel a constant offset.")
    step_control: bool = _setting(
        True, "Shrink the step while the error is noise or a wanted signal, not echo."
    )
    guard: bool = _setting(True, "Roll the weights back when the output is louder than the input.")
    leakage: float = _setting(0.0, "Share of every weight that is lost at each sample.")
    seed: int = _setting(0, "Seed of the stochastic and periodic schedules.")
    budget: str | None = _setting(
        None, "Cost allowed for each sample: 600mul, 40ns, or 50% of the sample period.", live=True
    )
    sample_rate: float | None = _setting(
        None, "Samples per second, where no source says.", live=True
    )
    frozen: bool = _setting(False, "Filter without adapting.", live=True)
    bypass: bool = _setting(
        False, "Pass the desired signal through, and go on adapting.", live=True
    )
    method: str = _setting(
        "auto", "How to adapt: lms, least-squares, frequency, or auto to go by the length."
    )
    memory: int | str | None = _setting(
        None,
        "Take the channel as constant for this long, in samples or as 2s or 50ms, and follow "
        "nothing faster. Default: automatic.",
    )
    carrier_offset: float | str | None = _setting(
        "auto",
        "Of the desired signal from the reference, in Hz, or in cycles a sample if no rate is "
        "known; 0 turns it off. Default: auto.",
    )
    clock_offset: float | str | None = _setting(
        "auto", "Between the two sample clocks, in ppm; 0 turns it off. Default: auto."
    )
    suppress: bool = _setting(
        False, "For voice: attenuate the echo that is left, and rumble. Adds up to 16 ms."
    )
    min_delay: int | None = _setting(
        None,
        "The earliest lag that auto may choose; 0 keeps a closed loop or a predictor off its own "
        "output. Default: as far below 0 as max_delay is above.",
    )

    def changed(self, changes: dict[str, Any], *, running: bool = False) -> "Settings":
        allowed = LIVE if running else [f.name for f in fields(self)]
        for name in changes:
            if name not in allowed:
                close = difflib.get_close_matches(str(name), allowed, 1) or allowed
                when = " that can change while running" if running else ""
                raise InputError(f"{name!r:.60} is not a setting{when}; try {', '.join(close)}")
        if running and "sample_rate" in changes:
            return replace(self._at_rate(changes["sample_rate"]), **changes)
        return replace(self, **changes)

    def _at_rate(self, rate: Any) -> "Settings":
        """What was given in seconds or in hertz cannot change, so it keeps its value in samples."""
        now, unit = self.resolved(), 1 if rate is None else check.number("sample_rate", rate)
        carrier = now.carrier_offset and now.carrier_offset * unit
        lengths: dict[str, Any] = {"taps": now.taps, "memory": now.memory}
        return replace(self, **lengths, carrier_offset=_either(carrier, "auto"))

    def resolved(self, references: int = 1, channels: int = 1) -> "Resolved":
        """Check every value and fill in the defaults, for so many signals of each kind."""
        on = {
            f.name: check.flag(f.name, getattr(self, f.name))
            for f in fields(self)
            if f.type is bool
        }
        rate = None if self.sample_rate is None else check.number("sample_rate", self.sample_rate)
        plain, taps = on["plain"], _taps(self.taps, rate)
        for name, verb in ("nonlinear", "be nonlinear"), ("suppress", "suppress"):
            if plain and on[name]:
                raise InputError(
                    f"plain is the bare recursion, so it cannot {verb}; drop one of them"
                )
        for name in "dc_tap", "step_control", "guard":
            on[name] &= not plain
        default_mu = 0.1 / taps if plain else 1.0 if on["step_control"] else 0.1
        if on["suppress"] and rate and rate < _LOWEST_VOICE_RATE:
            raise InputError(
                f"suppress is for voice, which needs a sample rate of {_LOWEST_VOICE_RATE} or "
                f"more, not {rate:g}; drop it, or correct the rate"
            )
        reach = max(_DEFAULT_MAX_DELAY, int(rate) if rate and rate <= AUDIO_RATE else 0)
        delay = _either(self.delay, 0 if plain else "auto")
        automatic = isinstance(delay, str) and delay == "auto"
        if automatic and plain:
            raise InputError(
                "plain has no alignment, so delay cannot be auto; give a number of samples"
            )
        max_delay = check.integer("max_delay", _either(self.max_delay, reach), 1, DELAY_LIMIT)
        if self.min_delay is not None and not automatic:
            raise InputError("min_delay limits the search, which a fixed delay turns off; drop one")
        budget = None if self.budget is None else parse_budget(self.budget)
        timed = budget is not None and budget.unit != "mul"
        schedule = "periodic" if timed else "sequential" if plain else "stochastic"
        leakage = check.leakage(self.leakage)
        bare = {
            "plain": plain,
            "no step control": not on["step_control"],
            "leakage": leakage > 0,
            "a budget in multiplications": budget is not None and not timed,
        }
        method, memory = _method(self.method, bare), _memory(self.memory, rate, on["step_control"])
        amounts = self.update_taps, self.schedule, budget, memory
        return Resolved(
            taps=taps,
            references=references,
            channels=channels,
            method=method,
            memory=memory,
            may_rest=method == "auto" and all(amount is None for amount in amounts),
            update_taps=check.update_taps(self.update_taps, taps),
            schedule=check.schedule(_either(self.schedule, schedule)),
            mu=check.step(_either(self.mu, default_mu), not plain),
            delay=None
            if automatic
            else check.integer("delay, if not auto,", delay, -DELAY_LIMIT, DELAY_LIMIT),
            min_delay=check.integer(
                "min_delay", _either(self.min_delay, -max_delay), -max_delay, max_delay
            ),
            max_delay=max_delay,
            leakage=leakage,
            seed=check.seed(self.seed),
            budget=budget,
            sample_rate=rate,
            carrier_offset=_carrier_offset(self.carrier_offset, rate, plain),
            clock_offset=_clock_offset(self.clock_offset, plain),
            **on,
        )


LIVE = [each.name for each in fields(Settings) if each.metadata["live"]]


def _method(name: Any, bare: dict[str, bool]) -> str:
    """`bare` says which of the settings that are defined for the paper's recursion alone are on."""
    if not isinstance(name, str) or (name := name.replace("_", "-")) not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {name!r:.60}")
    reason = next((setting for setting, on in bare.items() if on), None)
    if reason and name not in ("auto", "lms"):
        raise InputError(f"{name} does not go with {reason}; drop one of them, or use lms")
    return "lms" if reason else name


def _memory(value: Any, rate: float | None, step_control: bool) -> int | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if not step_control:
        raise InputError("memory acts through step control, which is off; drop one of them")
    if (samples := _length("a memory", value, rate)) is None:
        raise InputError(f"memory must look like 300000, 2s or 50ms, not {value!r:.60}")
    return check.integer("memory, in samples,", samples, 256, 10**12)


def _taps(value: Any, rate: float | None) -> int:
    if not isinstance(value, str):
        return check.taps(value)
    if not value.strip().lower().endswith("s") or (samples := _length("taps", value, rate)) is None:
        raise InputError(f"taps must be a whole number or a time such as 128ms, not {value!r:.60}")
    return check.integer(f"taps, in samples at {rate:,.10g} a second,", samples, 1, check.MAX_TAPS)


def _length(name: str, value: Any, rate: float | None) -> int | None:
    """In samples, from a count or a time. None if it is neither."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?|\.\d+) ?([muµ]?s)?", str(value).strip().lower())
    if not found:
        return None
    if found[2] and not rate:
        raise InputError(f"{name} in seconds needs the sample rate; give --sample-rate")
    unit = (rate or 0) / _PARTS_OF_A_SECOND[found[2]] if found[2] else 1
    return round(min(float(found[1]) * unit, 1e18))


def _offset(name: str, value: Any, plain: bool) -> float | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return 0.0 if plain else None
    try:
        number = float(value) if isinstance(value, str | Real) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{name} must be auto or a finite number, not {value!r:.60}")
    if number and plain:
        raise InputError(f"plain is the bare recursion, so it has no {name}; drop one of them")
    return number


def _carrier_offset(value: Any, rate: float | None, plain: bool) -> float | None:
    offset = _offset("carrier_offset", value, plain)
    if offset is None or abs(offset / (rate or 1)) < 0.5:
        return offset and offset / (rate or 1)
    if rate:
        raise InputError(
            f"carrier_offset must be within half the sample rate, ±{rate / 2:g} Hz, not {offset:g}"
        )
    raise InputError(
        "without a sample rate, carrier_offset is in cycles a sample and must be within ±0.5, "
        f"not {offset:g}; for hertz, give --sample-rate"
    )


def _clock_offset(value: Any, plain: bool) -> float | None:
    ppm = _offset("clock_offset", value, plain)
    if ppm and abs(ppm) > _MAX_CLOCK_OFFSET_PPM:
        raise InputError(f"clock_offset must be within ±{_MAX_CLOCK_OFFSET_PPM} ppm, not {ppm:g}")
    return ppm and ppm / 1e6


def _either(value: Any, default: Any) -> Any:
    return default if value is None else value


class Resolved(NamedTuple):
    taps: int
    references: int
    channels: int  # desired signals
    method: str  # auto is left for the length and the type of the samples to decide
    memory: int | None
    update_taps: int
    schedule: str
    may_rest: bool  # nothing says how much to update, so a settled filter may leave most out
    mu: float
    delay: int | None  # None is automatic
    min_delay: int
    max_delay: int
    nonlinear: bool
    plain: bool
    dc_tap: bool
    step_control: bool
    guard: bool
    leakage: float
    seed: int
    budget: Budget | None
    sample_rate: float | None
    carrier_offset: float | None  # cycles a sample; None is automatic
    clock_offset: float | None  # a ratio; None is automatic
    frozen: bool
    bypass: bool
    suppress: bool
