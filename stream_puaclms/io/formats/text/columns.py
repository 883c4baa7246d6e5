"""Which columns hold the signals. Headings decide; without them, the order does."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .clock import Clock
from .headings import Heading

ROLES = ("reference", "desired")


class Column(NamedTuple):
    channel: int  # from 0, among the numeric columns
    heading: Heading
    clock: Clock
    is_complex: bool
    peak: float


Groups = Sequence[Sequence[Column]]  # the columns of each signal


class Choice(NamedTuple):
    columns: list[Column]
    guessed: bool


def axes(columns: Sequence[Column], headed: bool) -> list[Column]:
    """The columns that are time or an index, and not a signal."""

    def is_axis(column: Column) -> bool:
        heading, clock = column.heading, column.clock
        if column.is_complex:
            return False
        if clock.rises_evenly and heading.speaks_of_time:
            return True  # whatever else its words could mean, as in "real time"
        if heading.part in ("i", "q"):
            return False
        if column.channel == 0 and headed and not heading.name:
            return True  # as pandas writes its index
        if heading.is_axis or (heading.may_be_axis and column.channel == 0 and clock.mostly_rises):
            return True
        return clock.rises_evenly and not (heading.part or heading.role())

    found = [column for column in columns if is_axis(column)]
    return found[:-1] if len(found) == len(columns) else found


def pairs(columns: Sequence[Column], first: str, second: str) -> list[tuple[Column, Column]]:
    """Columns that are headed as the two parts of a signal."""
    a, b = (
        [each for each in columns if each.heading.part == part and not each.is_complex]
        for part in (first, second)
    )
    roles = [each.heading.role(letters=True) for each in a]
    if Counter(roles) == Counter(each.heading.role(letters=True) for each in b):
        numbers = [each.heading.number for each in a]
        if Counter(numbers) == Counter(each.heading.number for each in b):  # I1, I2, Q2, Q1
            a, b = (sorted(x, key=lambda c: numbers.index(c.heading.number)) for x in (a, b))
        a, b = (sorted(x, key=lambda c: roles.index(c.heading.role(letters=True))) for x in (a, b))
    return list(zip(a, b, strict=True)) if len(a) == len(b) else []


def _complex_signals(columns: list[Column], fewest: int) -> Groups:
    """Those that the cells or the headings show."""
    if sum(each.is_complex for each in columns) >= fewest:
        return [[each] for each in columns if each.is_complex]
    return pairs(columns, "i", "q") or pairs(columns, "magnitude", "phase")


def _by_role(groups: Groups, letters: bool) -> dict[str, list[Column]]:
    return {
        name: [each for group in groups if group[0].heading.role(letters) == name for each in group]
        for name in ROLES
    }


def choose_several(columns: list[Column], real: bool, role: str | None) -> Choice:
    """All of them; or, where the headings name both roles, those of the role that is wanted."""
    named = [] if real else _complex_signals(columns, 1)
    groups = named or [[each] for each in columns]
    by_role = _by_role(groups, letters=role is None)
    if all(by_role.values()):
        chosen = by_role[role] if role else by_role["reference"] + by_role["desired"]
        return Choice(chosen, guessed=False)
    chosen = [each for group in groups for each in group]
    return Choice(chosen, guessed=len(chosen) < len(columns))


def choose(columns: list[Column], signals: int, role: str | None) -> Choice:
    """`signals` is 2 for a pair, and otherwise `role` may say which of the two is wanted."""
    groups = _complex_signals(columns, signals)
    named, groups = bool(groups), groups or [[each] for each in columns]
    by_role = _by_role(groups, letters=signals == 2)
    reference, desired = by_role.values()
    if reference and len(reference) == len(desired) and (signals == 2 or role):
        chosen = by_role[role] if role else reference + desired
        return Choice(chosen, guessed=not named and len(chosen) > signals)
    chosen = [each for group in groups for each in group]
    return Choice(chosen, guessed=signals == 2 or not (named or len(chosen) == 1))


def describe(chosen: list[Column], axes: list[Column], signals: int, several: bool) -> list[str]:
    """What was taken as what. Nothing, if the count is wrong and will be refused."""
    each, spare = divmod(len(chosen), signals)
    if several:
        taken = f"{_numbers(chosen)} as the samples"
    elif spare or each > 2 - chosen[0].is_complex:
        return []
    elif signals == 1:
        taken = f"{_numbers(chosen)} as {'I and Q' if each == 2 else 'the signal'}"
    else:
        taken = (
            f"{_numbers(chosen[:each])} as the reference, "
            f"{_numbers(chosen[each:])} as the desired signal"
        )
    return [taken, f"{_numbers(axes)} as time"] if axes else [taken]


def _numbers(columns: list[Column]) -> str:
    *others, last = (str(each.channel + 1) for each in columns)
    return f"columns {', '.join(others)} and {last}" if others else f"column {last}"
