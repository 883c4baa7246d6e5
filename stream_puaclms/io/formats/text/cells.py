"""From a line to its cells, and from a cell to its value."""

import csv
import re

_REAL = r"(?:(?:\d{1,40}(?:\.\d{0,80})?|\.\d{1,80})(?:e[+-]?\d{1,4})?|nan|inf)"
_COMPLEX = re.compile(rf"(?:[+-]?{_REAL}[+-]|[+-]?){_REAL}[ij]", re.IGNORECASE)
_OCTAVE_PAIR = re.compile(rf"\( ?([+-]?{_REAL}), ?\+?(-?{_REAL}) ?\)", re.IGNORECASE)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) ?([+-]) {{1,9}}(?={_REAL}[ij]\b)", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?!\d)|\d\d?[-. ]+{_MONTH}[-., ]+\d|{_MONTH}\.? \d",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d{1,12})?))?")

ONE_COLUMN = "\n"  # the delimiter of a column of numbers with decimal commas


def split(line: str, delimiter: str) -> list[str]:
    if "(" in line:
        line = _OCTAVE_PAIR.sub(r"\1+\2j", line)
    if "+ " in line or "- " in line:
        line = _SPACED_SIGN.sub(r"\1", line)
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and delimiter != ONE_COLUMN:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.replace('"', "").split(delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def number(cell: str) -> float | complex | None:
    cell = cell.replace(",", ".")  # a comma that is left in a cell is a decimal comma
    try:
        return float(cell)
    except ValueError:
        cell = cell.strip().removeprefix("(").removesuffix(")").replace("+-", "-")
        return complex(cell[:-1] + "j") if _COMPLEX.fullmatch(cell) else None


def is_moment(cell: str) -> bool:
    """A date, or a time of day."""
    return bool(_DATE.match(cell.strip()) or _TIME_OF_DAY.match(cell.strip()))


def seconds_of_day(cell: str) -> float | None:
    if not (found := _TIME_OF_DAY.search(cell)):
        return None
    return 3600 * int(found[1]) + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
