"""Sources and sinks as users write them: a path, `-` or `kind:address`, then options."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from .._checks import number_or_text
from .._errors import InputError

KINDS = ("sub", "pull", "req", "pub", "push", "rep", "audio", "noise")
_FLAGS = ("tags", "bind", "connect", "swap", "duplex", "loop", "real", "iq")
_VALUED = (
    "format",
    "name",
    "key",
    "channels",
    "play",
    "skew",
    "vlen",
    "references",
    "level",
    "secret",
    "clients",
    "server",
)
_OPTION = re.compile(
    rf",\s*(?:(channels|play)=([\d,+-]+)|({'|'.join(_VALUED)})=([^,]*)|({'|'.join(_FLAGS)}))\Z"
)
MAX_CHANNELS = 256


@dataclass(frozen=True)
class Spec:
    name: str  # as written, without the options
    kind: str  # one of KINDS, "file" or "-"
    address: str
    options: dict[str, str]
    role: str | None = None  # "reference" or "desired", for a file that may hold both

    @property
    def several(self) -> bool:
        """Whether every channel, or every pair of them, is to be a signal of its own."""
        return "real" in self.options or "iq" in self.options

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def allow(self, names: Collection[str]) -> None:
        for name in self.options.keys() - names:
            known = ", ".join(names) or "none"
            raise self.error(f"the option ,{name} does not apply here; its options are {known}")

    def integer(self, name: str, default: int, low: int, high: int) -> int:
        text = self.options.get(name, str(default))
        value = number_or_text(text)
        if not isinstance(value, int) or not low <= value <= high:
            raise self.error(f",{name} must be a whole number from {low} to {high}, not {text!r}")
        return value

    def channels(self, name: str = "channels") -> list[int] | None:
        """From 0. Users count from 1, and write 2, 1-4, 2-1 or 1+3."""
        if name not in self.options:
            return None
        chosen: list[int] = []
        for part in re.split("[,+]", self.options[name]):
            found = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part)
            first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
            if not 0 < min(first, last) <= max(first, last) <= MAX_CHANNELS:
                raise self.error(f",{name} counts from 1, as in {name}=2, {name}=1-4 or {name}=1+3")
            step = 1 if last >= first else -1
            chosen += range(first - 1, last - 1 + step, step)
        return chosen


def parse(text: str, role: str | None = None) -> Spec:
    """Only known options at the end are split off, because paths and device names hold commas."""
    options: dict[str, str] = {}
    while found := _OPTION.search(text):
        options.setdefault(found[1] or found[3] or found[5], found[2] or found[4] or "")
        text = text[: found.start()]
    if not text:
        raise InputError("a source or sink is empty; give a path, - or kind:address")
    kind, _, address = text.partition(":")
    if kind in KINDS:
        return Spec(text, kind, address, options, role)
    return Spec(text, "-" if text == "-" else "file", text, options, role)
