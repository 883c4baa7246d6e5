"""Finding the table in a text file, and reading its rows.

The table is the longest run of like rows of numbers near the top. Whatever stands above it is a
title, a list of settings or headings.
"""

import math
import re
from collections.abc import Iterator
from itertools import groupby, islice

from ...spec import Spec
from . import cells
from .lines import Line, Lines

_SNIFFED_LINES = 1000
_SNIFFED_CHARACTERS = 500_000
_WHOLE = re.compile(r"\s*[+-]?\d+\s*")
_DECIMAL_COMMA = re.compile(r"\s*([+-]?(?:0|[1-9]\d*))(?:,(\d+))?([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL_GUESS = "the comma as a decimal mark"

Row = tuple[Line, list[str], list[complex]]  # with its cells, and the values of the numeric ones


def _shape(row: list[str]) -> tuple[tuple[int, ...], int]:
    """Which cells are numbers, unless half are words; and how many are words."""
    kinds = [(cells.number(cell) is not None, cell) for cell in row]
    numeric = tuple(i for i, (is_number, _) in enumerate(kinds) if is_number)
    others = [cell for is_number, cell in kinds if not is_number and cell.strip()]
    words = sum(not cells.is_moment(cell) for cell in others)
    return numeric if len(numeric) + len(others) > 2 * words else (), words


def _counts_from_0(row: list[str]) -> bool:
    return row == [str(i) for i in range(len(row))]


class Table:
    delimiter: str
    columns: tuple[int, ...]  # the places of the numeric cells

    def __init__(self, lines: Lines, spec: Spec) -> None:
        self._lines, self._spec = lines, spec
        self.guesses: list[str] = []  # what had to be assumed, to follow "took"
        self.footer: Line | None = None  # known once the rows have been read
        self.hole: Line | None = None  # likewise: an empty line that may stand for a sample
        top, size = [], 0
        for line in islice((line for line in lines if not line.is_empty), _SNIFFED_LINES):
            top.append(line)
            if (size := size + len(line.text)) > _SNIFFED_CHARACTERS:
                break
        body = self._find([line for line in top if not line.is_comment])
        self.above = [line for line in top if line.number < body[0].number]
        if self.delimiter == "," and self._has_decimal_commas(body):
            self.delimiter, self.columns = cells.ONE_COLUMN, (0,)
        if len(body) > 1 and self._starts_with_numbered_headings(body):
            self.above.append(body.pop(0))
        self._first, self.first_row = body[0], self.split(body[0])
        self.width = len(self.first_row)
        self._check_for_thousands(body)

    def split(self, line: Line) -> list[str]:
        return cells.split(line.text, self.delimiter)

    def _find(self, lines: list[Line]) -> list[Line]:
        """Choose the delimiter and the columns. Returns the lines from the first row on."""
        best, first = (0, 0), 0
        for delimiter in ";\t|, ":
            shapes = [
                _shape(cells.split(line.text, delimiter))
                if delimiter == "," or delimiter in line.text.strip()
                else ((), 0)
                for line in lines
            ]
            for columns, run in groupby(shapes, lambda shape: shape[0]):
                words = [count for _, count in run]
                if columns and (score := (len(words), -sum(words))) > best:
                    best, self.delimiter, self.columns = score, delimiter, columns
                    first = [shape[0] for shape in shapes].index(columns)
        if best == (0, 0):
            raise self._spec.error("it holds no rows of numbers; expected columns such as I,Q")
        # Some instruments list their settings beside the first rows, in columns that then end.
        if not self.split(lines[first])[0].strip():
            while first and None not in self._values(self.split(lines[first - 1])):
                first -= 1
        return lines[first:]

    def _has_decimal_commas(self, body: list[Line]) -> bool:
        """Whether 0,64 is one number, and not two."""
        finite = [line for line in body if line.text.lower().strip(" +-") not in ("nan", "inf")]
        found = [_DECIMAL_COMMA.fullmatch(line.text) for line in finite if self._is_numeric(line)]
        parts = [each.groups("") for each in found if each]
        fractions = [fraction for _, fraction, _ in parts if fraction]
        if len(parts) < len(found) or not fractions:
            return False
        if any(whole == "-0" for whole, *_ in parts) or any(re.match(r"0\d", f) for f in fractions):
            return True  # nobody writes whole numbers so
        heading = self.split(self.above[-1]) if self.above else []
        wholes = [float(whole) for whole, *_ in parts]
        is_index = len(wholes) > 2 and wholes == [wholes[0] + i for i in range(len(wholes))]
        if len(heading) > 1 or is_index:
            return False
        # The parts of I/Q have like signs, and among many long fractions some start with 0.
        signed = min(wholes) < 0 and (len(parts) >= 8 or bool(heading))
        titled = bool(heading) and (len(parts) < 50 or max(map(len, fractions)) == 1)
        if signed or titled:
            self.guesses.append(_DECIMAL_GUESS)
        return signed or titled

    def _check_for_thousands(self, body: list[Line]) -> None:
        """1,037 could be a thousand. Beside 882, and with no 0,5 or 1,25 about, it is."""
        rows = [(line, self.split(line)) for line in body if self._is_numeric(line)]
        for c in self.columns:
            column = [(line, row[c].strip(" +-")) for line, row in rows if c < len(row)]
            marked = [(line, cell) for line, cell in column if _THOUSANDS.fullmatch(cell)]
            plain = [int(cell) for _, cell in column if re.fullmatch("[0-9]{1,3}", cell)]
            if len(marked) < 2 or len(marked) + len(plain) < len(column):
                continue
            line, cell = marked[0]
            if max(plain, default=0) > max(int(cell[:-4]) for _, cell in marked) + 1:
                raise self._spec.error(
                    f"line {line.number}: {cell} seems to have a thousands separator; "
                    "save the numbers without one"
                )
            if "," in cell and _DECIMAL_GUESS not in self.guesses:
                self.guesses.append(_DECIMAL_GUESS)

    def _is_numeric(self, line: Line) -> bool:
        return bool(_shape(self.split(line))[0])

    def _starts_with_numbered_headings(self, body: list[Line]) -> bool:
        """pandas heads its columns 0,1,… and writes every float with a point or an exponent."""
        first, *rest = rows = [self.split(line) for line in body]
        if not _counts_from_0([first[c].strip() for c in self.columns]):
            return False
        if rest[0] and rest[0][0].strip() and (not first[0].strip() or "j)" in rest[0][0]):
            return True  # over an index of dates, or over complex cells
        if any(not line.is_comment for line in self.above):
            return False
        times = [self._values(row)[0] or 0 for row in rows[:3]]
        if len(times) == 3 and times[1] and math.isclose(abs(times[2] / times[1]), 2, rel_tol=1e-3):
            return False  # the first row of a time column
        floats = not any(_WHOLE.fullmatch(cell) for row in rest for cell in row)
        headings = floats and len(self.columns) > 1
        if floats or len(self.columns) > 1:
            self.guesses.append(f"line {body[0].number} as {'headings' if headings else 'samples'}")
        return headings

    def _values(self, row: list[str]) -> list[complex | None]:
        return [cells.number(row[i]) if i < len(row) else None for i in self.columns]

    def rows(self) -> Iterator[Row]:
        widest, self.footer = self.width + (self.delimiter != ","), None
        dated = cells.is_moment("".join(self.first_row[:1]))
        for line, empty_row in self._filled_lines():
            if line.is_comment:
                if line.text.startswith("# name: "):
                    raise self._spec.error(
                        f"{line} starts a second Octave variable; save just one, or use save -v7"
                    )
                continue
            values = self._values(row := self.split(line))
            whole = None not in values and not (dated and not cells.is_moment(row[0]))
            if whole and (bad := self.footer or empty_row):
                raise self.bad_row(bad)
            if whole and len(row) <= widest:
                yield line, row, values  # type: ignore[misc]
            elif not self.footer and line.ended and row and cells.number(row[0]) is not None:
                raise self.bad_row(line)
            else:
                self.footer = self.footer or line

    def _filled_lines(self) -> Iterator[tuple[Line, Line | None]]:
        """From the first row on, each with the first row of empty cells so far, if there is one.

        In a single column a missing value is a blank line. Where all rows have one, it is spacing.
        """
        empty_row = blank = first_blank = None
        adjacent = False
        for line in self._lines:
            if line.number < self._first.number:
                is_under_headings = self.above and line.number > self.above[-1].number
                if is_under_headings and self._has_empty_cells(line):
                    self.hole = self.hole or line
            elif not line.is_empty:
                if blank and self.width == 1 and not first_blank and self._is_numeric(line):
                    first_blank = blank
                adjacent = adjacent or (not blank and line.number > self._first.number)
                blank = None
                yield line, empty_row
            elif self._has_empty_cells(line):
                empty_row = empty_row or line
            else:
                blank = blank or line
        if adjacent:
            self.hole = self.hole or first_blank

    def _has_empty_cells(self, line: Line) -> bool:
        return bool(line.text.strip()) or (self.delimiter == "\t" and "\t" in line.text)

    def bad_row(self, line: Line) -> Exception:
        count = len(self.columns)
        return self._spec.error(
            f"{line} is not a row of {count} number{'s' * (count > 1)}; mend or remove it"
        )
