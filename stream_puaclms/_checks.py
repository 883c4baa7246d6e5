"""Checks of single values. Each returns the value in its plain type, or says what is wrong."""

import math
import re
from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from ._errors import InputError

MAX_TAPS = 65_536
SCHEDULES = ("sequential", "stochastic", "periodic")


_POWERS_OF_TEN = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}  # no m, which some take for milli
_NUMBER = re.compile(r"([+-]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][+-]?\d{1,2})?) ?([kKMG]?)")


def number_or_text(given: object) -> Any:
    """A number as people type it. Anything else stays text, for a check to name.

    >>> [number_or_text(text) for text in ("1e4", "2.4M", "-1.2k", "0.5", "auto")]
    [10000, 2400000, -1200, 0.5, 'auto']
    """
    text = str(given)
    if found := _NUMBER.fullmatch(text.strip()):
        exact = Fraction(found[1]) * 10 ** _POWERS_OF_TEN[found[2]]
        return int(exact) if exact.denominator == 1 and abs(exact) < 2**64 else float(exact)
    for kind in int, float:  # the rest of Python's spellings, such as 1_000 and inf
        with suppress(ValueError):
            return kind(text)
    return text


def _refuse(name: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{name} must be {wanted}, not {value!r:.60}")


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low:,} to {high:,}" if high < 2**40 else f"of at least {low}"
        raise _refuse(name, f"a whole number {span}", value)
    return int(value)


def number(name: str, value: Any, *, below: float = math.inf, zero: bool = False) -> float:
    """A finite number above zero, or from zero on."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not (0 < value < min(below, 1e300) or (zero and value == 0)):
        limit = f" and below {below:g}" if below < math.inf else ""
        raise _refuse(name, f"a finite number {'of at least' if zero else 'above'} 0{limit}", value)
    return float(value)


def flag(name: str, value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise _refuse(name, "true or false", value)
    return bool(value)


def schedule(value: Any) -> str:
    if not isinstance(value, str) or value not in SCHEDULES:
        raise _refuse("schedule", "periodic, sequential or stochastic", value)
    return value


def taps(value: Any) -> int:
    return integer("taps", value, 1, MAX_TAPS)


def update_taps(value: Any, taps: int) -> int:
    return taps if value is None else integer(f"update_taps (with {taps} taps)", value, 1, taps)


def step(value: Any, normalized: bool) -> float:
    if normalized:
        return number("mu, the normalised step,", value, below=2)
    return number("mu, the step,", value)


def leakage(value: Any) -> float:
    return number("leakage", value, below=0.5, zero=True)


def seed(value: Any) -> int:
    return integer("seed, of up to 64 bits,", value, 0, 2**64 - 1)
