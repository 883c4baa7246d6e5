"""What `puaclms design` says of each recording, beside what its command line then does."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from ..report import table
from .recordings import RADIOS, ROOMS, paths

PUACLMS = [sys.executable, "-m", "stream_puaclms"]
NAMES = (*dict(RADIOS), *ROOMS, "phone")
LEAST_DB = {"echo": 19}


class Outcome(NamedTuple):
    name: str
    options: str
    limit: str
    said_db: float
    result_db: float
    defaults_db: float

    @property
    def faults(self) -> list[str]:
        checks = {
            "is over 1 dB from what was said": abs(self.result_db - self.said_db) > 1,
            "is worse than the defaults": round(self.result_db, 1) < round(self.defaults_db, 1),
            "is too shallow": self.result_db < LEAST_DB.get(self.name, 0),
        }
        return [f"the line for {self.name} {fault}" for fault, found in checks.items() if found]


def _puaclms(*words: str) -> str:
    done = subprocess.run([*PUACLMS, *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"puaclms {shlex.join(words)}:\n{done.stderr}")
    return done.stdout


def designed(folder: Path, name: str, goal: str = "") -> Outcome:
    """`goal` holds options that both commands take, such as a budget."""
    reference, desired = paths(folder, name)
    given = ["--reference", f"{reference}{',loop' * (name == 'pluto')}", "--desired", str(desired)]
    advice = _puaclms("design", *given, *goal.split())
    line = shlex.split(advice.splitlines()[-1])
    result, defaults = (
        json.loads(_puaclms(*words, "--json"))["cancellation_db"]
        for words in (line[1:], ["run", *given, *goal.split()])
    )
    said = float(re.search(r"(?m)^predicted +(\S+)", advice)[1])
    limit = re.search(r"(?m)^limited by +([^:]+)", advice)[1]
    return Outcome(name, " ".join(line[6:]), limit, said, result, defaults)


def on_the_recordings(folder: Path) -> str:
    """Fails if a line does not do as it should."""
    outcomes = [designed(folder, name) for name in NAMES]
    rows = [
        [name, f"`{options}`" if options else "none", *(f"{db:.1f}" for db in scores), limit]
        for name, options, limit, *scores in outcomes
    ]
    text = table(["Recording", "Options", "Said", "Result", "Defaults", "Limited by"], rows)
    if faults := [fault for each in outcomes for fault in each.faults]:
        raise SystemExit("\n".join([text, *faults]))
    return text
