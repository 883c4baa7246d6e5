"""Comparing the output that a page shows with what was really printed."""

import re
from difflib import SequenceMatcher

GAP = "…"

_NUMBER = re.compile(r"[-+]?\d+(?:,\d{3})*(?:\.(\d+))?(?:e([-+]?\d+))?")
_TIMING = re.compile(r" ?(ns|us|µs|MS/s|million samples a second)\b")


def agrees(shown: str, printed: str) -> bool:
    return _agree(_lines(shown), _lines(printed))


def renewed(shown: str, printed: str) -> str:
    """What was printed, less what the page leaves out. Lines that still agree are not touched,
    if only their timing differs."""
    old, new = _lines(shown), _lines(printed)
    kept = range(len(new))
    if GAP in old:
        kept = _counterparts(old, new)
    timed = {_untimed(line): line for line in old if _untimed(line) != line}
    lines: list[str] = []
    for n, line in enumerate(new):
        if n in kept:
            lines.append(timed.get(_untimed(line), line))
        elif lines[-1:] != [GAP]:
            lines.append(GAP)
    return "".join(f"{line}\n" for line in lines)


def _lines(text: str) -> list[str]:
    return [line.rstrip() for line in text.rstrip().splitlines()]


def _agree(shown: list[str], printed: list[str]) -> bool:
    if shown[:1] == [GAP]:
        return any(_agree(shown[1:], printed[n:]) for n in range(len(printed) + 1))
    if not (shown and printed):
        return shown == printed
    return _same_line(shown[0], printed[0]) and _agree(shown[1:], printed[1:])


def _words(line: str) -> str:
    """The line without its figures, its spaces and the lengths of its bars."""
    return re.sub(r"\s|#", "", _NUMBER.sub("0", line))


def _untimed(line: str) -> str:
    return _NUMBER.sub(lambda found: "" if _TIMING.match(line, found.end()) else found[0], line)


def _same_line(shown: str, printed: str) -> bool:
    pairs = zip(*(_NUMBER.finditer(_untimed(line)) for line in (shown, printed)), strict=False)
    return _words(shown) == _words(printed) and all(
        abs(_value(a) - _value(b)) <= _tolerance(a) * (1 + 1e-9) for a, b in pairs
    )


def _value(number: re.Match[str]) -> float:
    return float(number[0].replace(",", ""))


def _tolerance(number: re.Match[str]) -> float:
    """Another processor rounds differently, which moves the last digit and can delay a decision."""
    before, after = number.string[: number.start()], number.string[number.end() :]
    decimals, exponent = len(number[1] or ""), int(number[2] or 0)
    if before.endswith("at sample "):
        return _value(number) / 2
    if after.startswith(" dB") and decimals < 2:
        return 0.5 if decimals else 1
    return 2 * 10.0 ** (exponent - decimals) if decimals else 0


def _counterparts(old: list[str], new: list[str]) -> set[int]:
    """For each old line the most similar new one, in order, and what lies between neighbours."""
    kept: set[int] = set()
    start, joined = 0, True
    for line in old:
        likeness = {
            n: (
                SequenceMatcher(None, _words(line), _words(new[n])).ratio(),
                _same_line(line, new[n]),
            )
            for n in range(start, len(new))
        }
        best = max(likeness, key=likeness.__getitem__, default=None)
        if line == GAP:
            joined = False
        elif best is not None and likeness[best][0] > 0.5:
            kept |= {*range(start if joined else best, best + 1)}
            start, joined = best + 1, True
        else:
            print(f"no longer printed: {line}")
    return kept | {*range(start, len(new) if joined else 0)}
