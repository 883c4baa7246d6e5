"""Columns of numbers, as spreadsheets and instruments save them.

The table is the first long run of numeric rows. Whatever stands above it is a title, a list of
settings or a header, and headings such as I and Q pick the columns.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import groupby, islice
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ..base import FILE_CHUNK, Report
from ..spec import Spec
from .binary import FileSource

_SNIFFED_LINES = 1000
_LONGEST_LINE = 65_536
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")  # but #DIV/0! is a broken cell
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TIDY = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "\ufeff": None,
        "\u200b": None,
        "\x1a": None,
        "\0": None,
    }
)
_PARTS = {
    "i": 0,
    "re": 0,
    "real": 0,
    "inphase": 0,
    "q": 1,
    "im": 1,
    "imag": 1,
    "imaginary": 1,
    "quadrature": 1,
}
_AXES = {
    "",
    "t",
    "n",
    "x",
    "time",
    "index",
    "idx",
    "sample",
    "samples",
    "seconds",
    "timestamp",
    "unnamed",
}


class _Dialect(NamedTuple):
    delimiter: str

    def cells(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return [cell.strip('"') for cell in line.split()]
        quoted = '"' in line
        cells = (
            next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            if quoted
            else line.split(self.delimiter)
        )
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def shape(self, line: str) -> tuple[int, ...]:
        """Which cells are numbers; none, unless the line is mostly numbers."""
        cells = self.cells(line)
        numeric = tuple(i for i, cell in enumerate(cells) if _number(cell) is not None)
        return (
            numeric
            if len(numeric) > sum(bool(cell.strip()) for cell in cells) - len(numeric)
            else ()
        )


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))  # a comma that is left in a cell is a decimal comma
    except ValueError:
        return None


def _encoding(start: bytes) -> str:
    for mark, encoding in _BOMS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


class TextSource(FileSource):
    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        file = self.open(self.path)
        self._text = io.TextIOWrapper(file, _encoding(file.read(65_536)), "replace")  # type: ignore[type-var]
        lines = list(islice(self._lines(), _SNIFFED_LINES))
        self._dialect, first, self._columns = self._find_table(lines)
        self._first_line, self._width = lines[first][0], len(self._dialect.cells(lines[first][1]))
        self.set_channels(len(self._columns), is_complex=False)
        self._read_headings(lines[:first])
        self.length = sum(1 for _ in self._rows(warn=True))  # finds a bad row before any output
        self._chunks = self._batches()

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Numbered lines that hold something."""
        self._text.seek(0)
        for number, line in enumerate(iter(lambda: self._text.readline(_LONGEST_LINE + 1), ""), 1):
            if len(line) > _LONGEST_LINE:
                raise self.spec.error(
                    f"line {number} is over {_LONGEST_LINE:,} characters; "
                    "put one sample on each line"
                )
            self._line_is_whole = line.endswith("\n")
            line = (line if line.isascii() else normalize("NFKC", line)).translate(_TIDY).rstrip()
            if line.strip(',;|" \t'):
                yield number, line

    def _find_table(self, lines: list[tuple[int, str]]) -> tuple[_Dialect, int, tuple[int, ...]]:
        """The dialect, the first row and the numeric columns.

        The longest run of like rows decides.
        """
        best: tuple[int, _Dialect, int, tuple[int, ...]] | None = None
        data = [i for i, (_, line) in enumerate(lines) if not _COMMENT.match(line)]
        for dialect in map(_Dialect, ";\t|, "):
            if dialect.delimiter != "," and not any(
                dialect.delimiter in lines[i][1].strip() for i in data[-3:]
            ):
                continue
            shapes = {i: dialect.shape(lines[i][1]) for i in data}
            for shape, run in groupby(data, shapes.get):
                if shape and (score := len(list(run))) > (best[0] if best else 0):
                    best = score, dialect, next(i for i in data if shapes[i] == shape), shape
        if best is None:
            raise self.spec.error("it holds no rows of numbers; expected columns such as I,Q")
        return best[1:]

    def _read_headings(self, above: list[tuple[int, str]]) -> None:
        rows = [(number, line, self._dialect.cells(line.lstrip("#% "))) for number, line in above]
        for index in reversed(range(len(rows))[-3:]):
            if self._pick_columns(rows[index][2]):
                for number, line, cells in rows[index + 1 :]:
                    if any(_number(cell) is not None for cell in cells):
                        raise self._bad_row(number, line)
                return
        # With no headings, a setting and a damaged first row look alike.
        for number, line, cells in rows[-1:]:
            if not _COMMENT.match(line) and any(_number(cell) is not None for cell in cells):
                self.warn(f"line {number}: {line!r:.60} was not taken for a row of samples")

    def _pick_columns(self, headings: list[str]) -> bool:
        """True if these are headings that say which columns hold the samples."""
        headings = [""] * (self._width - len(headings)) + headings
        words = [re.findall("[a-z]+", re.sub(r"[(\[].*|-", "", each.lower())) for each in headings]
        i, q = (
            [c for c, each in enumerate(words) if part in map(_PARTS.get, each)] for part in (0, 1)
        )
        if i and len(i) == len(q):
            for column in {*i, *q} - {*self._columns}:
                raise self.spec.error(f"the column {headings[column]!r:.40} holds no numbers")
            self.default_channels = [
                self._columns.index(c) for pair in zip(i, q, strict=True) for c in pair
            ]
            return True
        axis, *others = (words[column] for column in self._columns)
        if others and all(others) and "".join(axis[:1]) in _AXES:
            self.default_channels = range(1, self.lanes)
            return True
        return False

    def _rows(self, warn: bool = False) -> Iterator[list[float]]:
        footer = None
        for number, line in self._lines():
            if number < self._first_line or _COMMENT.match(line):
                continue
            cells = self._dialect.cells(line)
            values = [_number(cells[i]) if i < len(cells) else None for i in self._columns]
            if (
                None not in values
                and len(cells) <= self._width + (self._dialect.delimiter != ",")
                and not footer
            ):
                yield values  # type: ignore[misc]
            elif footer and None not in values:
                raise self._bad_row(*footer)
            elif not footer and self._line_is_whole and _number(cells[0]) is not None:
                raise self._bad_row(number, line)
            else:
                footer = footer or (number, line)
        if footer and warn:
            self.warn(
                f"left out the end, from line {footer[0]}: {footer[1]!r:.60} is not a whole row"
            )

    def _bad_row(self, number: int, line: str) -> Exception:
        return self.spec.error(
            f"line {number}: {line!r:.60} is not a row of {self.lanes} numbers; mend or remove it"
        )

    def _batches(self) -> Iterator[np.ndarray]:
        rows = self._rows()
        while batch := list(islice(rows, FILE_CHUNK)):
            with np.errstate(over="ignore"):
                lanes = np.array(batch, np.float32)
            yield lanes
