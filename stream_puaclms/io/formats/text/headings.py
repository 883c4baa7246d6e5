"""What the lines above a table say about its columns."""

import re
from itertools import pairwise
from typing import NamedTuple

from . import cells
from .lines import Line
from .table import Table


def _meanings(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, each in words.items() for word in each.split()}


_PARTS = _meanings(
    i="i re real inphase realteil",
    q="q im imag imaginary quadrature",
    magnitude="magnitude mag amplitude amp abs betrag",
    phase="phase angle ang arg",
)
_ROLES = _meanings(
    reference="reference ref tx sent transmitted input in far farend loudspeaker speaker",
    desired="desired des rx received output out near nearend microphone mic",
)
_LETTERS = _meanings(reference="u x", desired="d y")
_SECONDS = {
    word: seconds
    for seconds, words in {
        1.0: "s sec secs second seconds sekunden",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us μs usec microsecond microseconds",
        1e-9: "ns nsec nanosecond nanoseconds",
        1e-12: "ps picosecond picoseconds",
    }.items()
    for word in words.split()
}
_AXES = {"t", "time", "timestamp", "zeit", "second", "seconds", "index", "idx", "unnamed"}
_POSSIBLE_AXES = {"n", "x", "sample", "samples", "sequence"}  # these can head a signal too
_BROKEN = re.compile(r"\s*(#?n/?a|#.*[!?])\s*", re.IGNORECASE)  # a spreadsheet's missing value


class Heading(NamedTuple):
    name: str = ""
    unit: str = ""  # from the rows beneath the name

    @property
    def words(self) -> list[str]:
        text = re.sub(r"in[- _]?phase", " inphase ", self.name, flags=re.IGNORECASE)
        return _words(re.sub(r"(?<=[a-z])(?=[A-Z])(?!B)", " ", text))  # RxQ, but not dB

    @property
    def part(self) -> str | None:
        found = {_PARTS[word] for word in self.words if word in _PARTS}
        found = found & {"i", "q"} or found  # as in "I amplitude"
        return found.pop() if len(found) == 1 else None

    @property
    def number(self) -> str:
        """Of the signal, as in "I2"."""
        return "".join(filter(str.isdigit, self.name))

    def role(self, letters: bool = False) -> str | None:
        roles = _ROLES | _LETTERS if letters else _ROLES
        words = self.words
        if self._is_a_time_unit:
            return None
        if "in" in words[1:-1]:  # as in "output in volts"
            words.remove("in")
        return next((roles[word] for word in words if word in roles), None)

    @property
    def _is_a_time_unit(self) -> bool:
        """And nothing else, as in the "in s" of some oscilloscopes."""
        words = _words(self.name)
        return bool(words) and words[:-1] in ([], ["in"]) and words[-1] in _SECONDS

    @property
    def speaks_of_time(self) -> bool:
        """Anywhere, as in "rx_time" or "Output delay (ms)"."""
        return self.seconds is not None or not _AXES.isdisjoint(self.words)

    @property
    def is_axis(self) -> bool:
        return not _AXES.isdisjoint(self.words[:1])

    @property
    def may_be_axis(self) -> bool:
        possible = not _POSSIBLE_AXES.isdisjoint(self.words[:1]) and self.words[:2] != ["n", "a"]
        return self.is_axis or possible or self._is_a_time_unit

    @property
    def seconds(self) -> float | None:
        words = _words(f"{self.name} {self.unit}")
        return next((_SECONDS[word] for word in words if word in _SECONDS), None)

    def mentions(self, pattern: str) -> bool:
        return bool(re.search(pattern, f"{self.name} {self.unit}", re.IGNORECASE))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text.lower())


class Headings:
    """The last three lines above the table can hold names and units."""

    def __init__(self, table: Table, indexed: bool) -> None:
        """`indexed` says that the first column counts the rows, and so may lack a heading."""
        self._table = table
        rows = [(line, self._cells(line, indexed)) for line in table.above[-3:]]
        rows = [(line, row) for line, row in rows if row and not _is_like_a_row(row[: table.width])]
        self.increment = self._increment([row for _, row in rows])
        tries = [
            (line, _with_units([row for _, row in rows[i:]])) for i, (line, _) in enumerate(rows)
        ]
        # A setting further up, such as "Time base", must not be taken for the name of a column.
        over_units = bool(tries) and any(each.seconds for each in tries[-1][1])
        found = [each for each in tries[::-1] if _names_signals(each[1])] or [
            each for each in tries[::-1][: 1 + over_units] if _names_axis(each[1])
        ]
        self.line: Line | None  # of the names, if they say anything
        self.line, self.all = (
            found[0] if found else tries[-1] if over_units else (None, [Heading()] * table.width)
        )

    def _cells(self, line: Line, indexed: bool) -> list[str]:
        """At least one for each column; or none, if the line does not fit the table."""
        table, text = self._table, line.text.lstrip("#% ")
        if table.delimiter == " ":  # a name can hold spaces too
            tries = [re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]{0,40}[)\]])?', text)]
            tries.append(re.split(r"\s{2,}|[,;\t]", text))
        else:
            tries = [cells.split(text, table.delimiter), re.split(r"[\s,;]+", text)]
        own, missing = tries[0], table.width - len(tries[0])
        if (missing < 0 and table.delimiter != " ") or table.width == 1:
            return own
        for row in tries[: 1 + (line.is_comment or table.delimiter == " " or len(own) == 1)]:
            if len(row) == table.width and (row is own or line.is_comment or not _is_prose(row)):
                return row
        if missing > 0 and len(own) > 1:
            return [""] * missing + own if indexed else own + [""] * missing
        return []

    @staticmethod
    def _increment(rows: list[list[str]]) -> float | None:
        """Rigol's oscilloscopes number the rows, and give the seconds between them here."""
        for names, values in pairwise(rows):
            for name, value in zip(names, values, strict=False):
                if name.strip().lower() == "increment" and isinstance(
                    step := cells.number(value), float
                ):
                    return step
        return None

    def doubtful_lines(self) -> list[Line]:
        """Lines between the headings and the table that may be damaged rows."""
        table = self._table
        lines = [line for line in table.above if not self.line or line.number > self.line.number]
        lines = lines if self.line else lines[-1:]
        return [line for line in lines if not line.is_comment and self._holds_a_value(line)]

    def _holds_a_value(self, line: Line) -> bool:
        row = self._table.split(line)[: self._table.width]
        if self._table.delimiter == cells.ONE_COLUMN and re.search(r",\d", line.text):
            return True
        return line.is_numeric or any(_is_value(cell) or _BROKEN.fullmatch(cell) for cell in row)


def _is_value(cell: str) -> bool:
    return cells.number(cell) is not None or cells.is_moment(cell)


def _is_like_a_row(row: list[str]) -> bool:
    """Whole numbers can be headings too, and one value after a name is a setting."""
    values = [_is_value(cell) and not cell.strip().isdigit() for cell in row]
    return values[0] or sum(values) > 1 or (any(values) and not _words(row[0]))


def _with_units(rows: list[list[str]]) -> list[Heading]:
    return [Heading(name.strip(), " ".join(unit)) for name, *unit in zip(*rows, strict=False)]


def _is_prose(row: list[str]) -> bool:
    return not _names_signals([Heading(name) for name in row]) and not Heading(row[0]).may_be_axis


def _names_signals(headings: list[Heading]) -> bool:
    parts, roles = {each.part for each in headings}, {each.role(True) for each in headings}
    return {"i", "q"} <= parts or {"magnitude", "phase"} <= parts or set(_ROLES.values()) <= roles


def _names_axis(headings: list[Heading]) -> bool:
    """Or numbers the columns, as pandas does."""
    first, *others = headings
    if not first.name:
        return all(each.words or each.name.isdigit() for each in others[:1])
    numbered = all(each.name == str(i) for i, each in enumerate(headings))
    settings = any(cells.is_moment(each.name) for each in others)
    return numbered or (any(each.may_be_axis for each in headings) and not settings)
