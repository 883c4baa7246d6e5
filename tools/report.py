"""Putting measured tables into the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def versus(
    value: float, target: float | None, unit: str, digits: int = 0, least: bool = True
) -> str:
    missed = target is not None and (value < target if least else value > target)
    return f"{value:.{digits if value < 10 else min(digits, 1)}f}{unit}" + (
        f" **(target {target:g}{unit})**" if missed else ""
    )


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Print the text, and with `write` put it between the page's markers of this name.

    The targets that it misses are for maintainers, so they are only printed.
    """
    print(f"\n{text}", flush=True)
    if write:
        text = re.sub(r" \*\*\(target [^)]*\)\*\*", "", text)
        pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        new, count = re.subn(
            pattern, lambda m: f"{m[1]}{text}\n{m[2]}", (DOCS / page).read_text(), flags=re.DOTALL
        )
        assert count == 1, f"{page} needs one <!-- {name} --> block"
        (DOCS / page).write_text(new)
