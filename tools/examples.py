"""Run the manual's examples, and rewrite the outputs that it shows.

    python -m tools.examples [PAGE ...]

An example is a `sh` or `python` block; a `shell` block is not run. A `text` block after one, in the
same section, is its output, where a line of "…" stands for any lines. An empty one is filled.
A page's examples run in order, in one shell, in a folder that holds what `demo --save` writes.
"""

import ast
import builtins
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from . import outputs

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_BLOCK_OR_HEADING = re.compile(r"^```(\w*)\n(.*?)^```$|^#", re.DOTALL | re.MULTILINE)
_STOP_JOBS = "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"
_NEW_BLOCK = "-- the next block --"


@dataclass
class Example:
    language: str
    code: str
    shown: re.Match[str] | None = None  # group 2 is the output, and its place in the page
    printed: str | None = None  # None until it has run

    @property
    def needs_card(self) -> bool:
        return "audio:" in self.code or "import sounddevice" in self.code

    @property
    def lacks(self) -> str | None:
        if self.needs_card and not shutil.which("pulseaudio"):
            return "PulseAudio"
        flowgraphs = [path.stem for path in ROOT.glob("blocks/*.grc")]
        words = "|".join(["gnuradio", "grcc", *flowgraphs])
        if re.search(words, self.code) and not find_spec("gnuradio"):
            return "GNU Radio"
        return None


def examples_in(text: str) -> list[Example]:
    found: list[Example] = []
    last = None
    for block in _BLOCK_OR_HEADING.finditer(text):
        if block[1] == "text" and last:
            last.shown = block
        last = Example(block[1], block[2]) if block[1] in ("sh", "python") else None
        found += [last] if last else []
    return found


def run(examples: list[Example], folder: Path) -> None:
    """Fill in what each prints, but for those that lack something. A failure raises."""
    examples = [example for example in examples if not example.lacks]
    work, lines, program = folder / "work", [_STOP_JOBS, "puaclms demo --save . >/dev/null"], ""
    work.mkdir()
    for n, example in enumerate(examples):
        command = example.code
        if example.language == "python":
            earlier = f"{program}print({_NEW_BLOCK!r})\n" if _continues(example.code) else ""
            (folder / f"example{n}.py").write_text(program := earlier + example.code)
            command = f'python "$HOME/example{n}.py"'
        lines.append(f'{{\n{command}\n}} >"$HOME/{n}.out" 2>&1')
    card = [ROOT / "tools" / "virtual_soundcard.sh"] * any(e.needs_card for e in examples)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(folder),
        "CLONE": str(ROOT),
        "PYTHONUNBUFFERED": "1",  # so that the two output streams keep their order
    }
    script = [*card, "bash", "-ec", "\n".join(lines)]
    status = subprocess.run(
        script, cwd=work, env=environment, stdin=subprocess.DEVNULL, timeout=280, check=False
    ).returncode
    last = "demo --save"
    for n, example in enumerate(examples):
        if (log := folder / f"{n}.out").exists():
            printed = log.read_text().rpartition(f"{_NEW_BLOCK}\n")[2]
            example.printed = re.sub(r"(?m)^compiling the filter.*\n", "", printed)
            last = f"{example.code}\n{example.printed}"
    if status:
        raise RuntimeError(f"exit status {status} from:\n{last}")


def _continues(code: str) -> bool:
    """A Python block runs after the one before it only if it uses a name that it does not make."""
    used, made = set(), {*dir(builtins)}
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else made).add(node.id)
        made |= {getattr(node, field, None) for field in ("name", "asname", "arg")}
    return bool(used - made)


def rewrite(page: Path) -> None:
    text = page.read_text()
    if not any(example.shown for example in examples_in(text)):
        return
    with tempfile.TemporaryDirectory() as folder:
        run(examples := examples_in(text), Path(folder))
    for example in reversed(examples):
        if example.shown and example.printed is None:
            print(f"{page.name}: an output was left as it is, for want of {example.lacks}")
        elif example.shown:
            start, end = example.shown.span(2)
            text = text[:start] + outputs.renewed(example.shown[2], example.printed) + text[end:]
    print(f"{page.name}: {'unchanged' if text == page.read_text() else 'rewritten'}", flush=True)
    page.write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        rewrite(Path(name))
