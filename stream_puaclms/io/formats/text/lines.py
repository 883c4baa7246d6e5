"""From bytes in any usual encoding to numbered lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple
from unicodedata import normalize

from ...spec import Spec

_LONGEST_LINE = 65_536
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")  # but #DIV/0! is a broken cell
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TIDY = str.maketrans("−–", "--", "\ufeff\u200b\x1a\0")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x7f]")
_NUMERIC_LINE = re.compile(r'(?=.*\d)[-+\d.,;|\s"():/eEijTZ]+')


class Line(NamedTuple):
    number: int
    text: str
    ended: bool = True  # with a line break

    @property
    def is_comment(self) -> bool:
        return ("#" in self.text or "%" in self.text) and bool(_COMMENT.match(self.text))

    @property
    def is_numeric(self) -> bool:
        """It has digits, and no words."""
        return bool(_NUMERIC_LINE.fullmatch(self.text.removesuffix("I")))

    @property
    def is_empty(self) -> bool:
        """It is blank, or holds empty cells. But "" is how pandas writes a lone NaN."""
        return not self.text.strip(',;|" \t') and self.text != '""'

    def __str__(self) -> str:
        return f"line {self.number}: {self.text!r:.60}"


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


def is_numbers(start: bytes) -> bool:
    """Whether a file that starts so is text with rows of numbers."""
    text = start.decode(_encoding(start), "replace")
    numeric = [line for line in text.splitlines() if _NUMERIC_LINE.fullmatch(line)]
    return (
        len(numeric) >= 3
        and 10 * sum(map(len, numeric)) > len(text)
        and not _CONTROL.search(text)
        and not text.lstrip().startswith(("{", "<"))
    )


class Lines:
    """Each iteration starts from the top."""

    def __init__(self, file: IO[bytes], spec: Spec) -> None:
        self._text = io.TextIOWrapper(file, _encoding(file.read(65_536)), "replace")  # type: ignore[type-var]
        self._spec = spec

    def __iter__(self) -> Iterator[Line]:
        self._text.seek(0)
        for number, raw in enumerate(iter(lambda: self._text.readline(_LONGEST_LINE + 1), ""), 1):
            if len(raw) > _LONGEST_LINE:
                raise self._spec.error(
                    f"line {number} is over {_LONGEST_LINE:,} characters; "
                    "put one sample on each line"
                )
            text = raw
            if not (raw.isascii() and raw.rstrip().isprintable()):
                text = normalize("NFKC", raw).translate(_TIDY)
            # Tabs alone are kept, since they may be a row of empty cells.
            yield Line(number, text.rstrip() or text.strip(" \n"), raw.endswith("\n"))
