"""Reading a text file: one pass to check and measure it, and one for the samples."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...base import Report
from ...spec import Spec
from ..binary import FileSource
from . import cells, columns
from .clock import Clock
from .columns import Column
from .headings import Heading, Headings
from .lines import Lines
from .table import Row, Table

_DAY_SECONDS = 86_400
_BATCH_CELLS = 4096


class TextSource(FileSource):
    """Its channels are the numeric columns, time among them."""

    names_iq = True  # or else a warning says what was guessed

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        self._table = table = Table(Lines(self.open(self.path), spec), spec)
        self.set_channels(len(table.columns), is_complex=False)
        found, time_of_day = self._survey()
        headings = Headings(table, indexed=table.columns[0] > 0 or found[0].clock.rises_evenly)
        self._check(headings)
        found = [each._replace(heading=headings.all[table.columns[each.channel]]) for each in found]
        axes = columns.axes(found, headed=headings.line is not None)
        self._read_time(axes, headings, time_of_day)

        if taken := spec.channels():
            chosen = [each for each in found if each.channel in taken]
        else:
            chosen = self._choose(found, axes, signals, headed=headings.line is not None)
        self.set_channels(len(found), any(each.is_complex for each in chosen))
        self._polar = [
            (magnitude, phase, self._radians(phase))
            for magnitude, phase in columns.pairs(chosen, "magnitude", "phase")
            if "real" not in spec.options
        ]
        if table.guesses:
            self.warn(
                f"took {', and '.join(table.guesses)}; "
                "if that is wrong, add headings such as I,Q or pick columns with ,channels="
            )
        self._chunks = self._decode_rows()

    def _batches(self) -> Iterator[list[Row]]:
        rows, count = self._table.rows(), _BATCH_CELLS // self._table.width + 64
        while batch := list(islice(rows, count)):
            yield batch

    def _survey(self) -> tuple[list[Column], Clock | None]:
        """Measure every column, which also finds a bad row before there is any output."""
        table, count = self._table, len(self._table.columns)
        clocks, imaginary, peaks = (
            [Clock() for _ in range(count)],
            np.zeros(count, bool),
            np.zeros(count),
        )
        stamps = [
            i for i, cell in enumerate(table.first_row) if cells.seconds_of_day(cell) is not None
        ]
        time_of_day, self.length = Clock(_DAY_SECONDS), 0
        for batch in self._batches():
            lines, values = [line.number for line, *_ in batch], np.array([row[2] for row in batch])
            self.length += len(batch)
            peaks = np.fmax(peaks, np.fmax.reduce(abs(values.real)))
            if values.dtype.kind == "c":
                imaginary |= np.any([[type(x) is complex for x in row[2]] for row in batch], axis=0)
            for clock, column in zip(clocks, values.real.T, strict=True):
                clock.add(column, lines)
            for i in stamps[:1]:
                times = [cells.seconds_of_day("".join(row[i : i + 1])) for _, row, _ in batch]
                time_of_day.add(np.array(times, float), lines)
        if not self.length:
            raise table.bad_row(table.footer) if table.footer else self.spec.error("it has no rows")
        if table.footer:
            self.warn(f"left out the end, from {table.footer} is not a whole row")
        if table.hole:
            self.warn(
                f"line {table.hole.number} is empty and was skipped; "
                "if a sample is missing there, write nan in its place"
            )
        found = [Column(i, Heading(), clocks[i], imaginary[i], peaks[i]) for i in range(count)]
        return found, time_of_day if stamps else None

    def _check(self, headings: Headings) -> None:
        for line in headings.doubtful_lines():
            if headings.line:
                raise self._table.bad_row(line)
            self.warn(f"{line} was not taken for a row of samples")  # it may be a setting
        parts = {each.part for each in headings.all}
        wanted = next((x for x in ({"i", "q"}, {"magnitude", "phase"}) if x <= parts), ())
        for place, heading in enumerate(headings.all):
            if heading.part in wanted and place not in self._table.columns:
                raise self.spec.error(f"the column {heading.name!r:.40} holds no numbers")
            is_empty = not "".join(self._table.first_row[place : place + 1]).strip()
            if self.spec.several and heading.name and is_empty:
                self.warn(f"the column {heading.name!r:.40} is empty, so it is not a signal")

    def _read_time(self, axes: list[Column], headings: Headings, time_of_day: Clock | None) -> None:
        clocks = [(each.clock, each.heading.seconds or headings.increment) for each in axes]
        clocks += [(time_of_day, 1.0)] if time_of_day else []
        rates = (clock.rate(unit) for clock, unit in clocks if unit)
        self.info.inferred_rate = next(filter(None, rates), None)
        if clocks and all(clock.uneven_at for clock, _ in clocks):
            self.warn(
                f"its times jump or fall at line {clocks[0][0].uneven_at}; "
                "the rows were taken as evenly spaced, in the order they stand"
            )

    def _radians(self, phase: Column) -> float:
        """In one unit of this column."""
        degrees = phase.heading.mentions("deg|°|grad")
        if not degrees and not phase.heading.mentions("rad"):
            degrees = 2 * math.pi + 0.01 < phase.peak <= 360
            self._table.guesses.append(f"the phase as {'degrees' if degrees else 'radians'}")
        return math.pi / 180 if degrees else 1.0

    def _choose(
        self, found: list[Column], axes: list[Column], signals: int, headed: bool
    ) -> list[Column]:
        rest = [each for each in found if each not in axes]
        spec = self.spec
        if spec.several:
            chosen, guessed = columns.choose_several(rest, "real" in spec.options, spec.role)
        else:
            chosen, guessed = columns.choose(rest, signals, spec.role)
        self.default_channels = [each.channel for each in chosen]
        named = headed and all(each.heading.may_be_axis or not each.heading.name for each in axes)
        heading, clock = chosen[0].heading, chosen[0].clock
        guessed |= heading.is_axis or (heading.speaks_of_time and clock.rises_evenly)
        axis_may_be_a_signal = len(chosen) == len(rest) and (len(rest) == 1 or spec.several)
        if guessed or (axes and not named and axis_may_be_a_signal):
            self._table.guesses[:0] = columns.describe(chosen, axes, signals, spec.several)
        return chosen

    def _decode_rows(self) -> Iterator[np.ndarray]:
        for batch in self._batches():
            values = np.array([row[2] for row in batch], complex)
            with np.errstate(all="ignore"):  # the canceller counts what is not finite
                for magnitude, phase, radians in self._polar:
                    size, angle = values.real[:, [magnitude.channel, phase.channel]].T
                    size = 10 ** (size / 20) if magnitude.heading.mentions("db") else size
                    values[:, magnitude.channel] = size * np.cos(angle * radians)
                    values[:, phase.channel] = size * np.sin(angle * radians)
                lanes = values.view(float) if self.complex_channels else values.real
                lanes = lanes.astype(np.float32)
            yield lanes
