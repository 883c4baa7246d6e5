import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path

import pytest
import soundfile
from commands import puaclms, save, summary
from signals import radio

from stream_puaclms._settings import Settings
from stream_puaclms.io.formats import catalogue, encoding

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, folder):
    """As one shell script. A Python block continues those before it."""
    text, lines, program = (
        page.read_text(),
        ["trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"],
        "",
    )
    if "audio:" in text and not shutil.which("pulseaudio"):
        pytest.skip("PulseAudio is not installed")
    if "from gnuradio" in text and not find_spec("gnuradio"):
        pytest.skip("GNU Radio is not installed for this Python")
    u, d = radio(50_000, 20)
    save(tx=u, rx=d)
    soundfile.write("loudspeaker.wav", u.real / 10, 48_000)
    soundfile.write("microphone.wav", d.real / 10, 48_000)
    os.symlink(ROOT / "blocks", "blocks")
    for n, (language, code) in enumerate(EXAMPLE.findall(text)):
        if language == "python":
            Path(f"example{n}.py").write_text(program := program + code)
        lines.append(f"python example{n}.py" if language == "python" else code)
    card = [ROOT / "tools" / "virtual_soundcard.sh"] * ("audio:" in text)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "HOME": str(folder)}
    subprocess.run(
        [*card, "bash", "-ec", "\n".join(lines)], env=environment, check=True, timeout=200
    )


def test_the_reference_names_every_option_and_key(folder):
    reference = (ROOT / "docs" / "reference.md").read_text()
    options = set(re.findall(r"--[a-z-]+", puaclms("run --help").stdout.decode()))
    assert len(options) > len(fields(Settings))
    assert {option for option in options if f"`{option}`" not in reference} == {
        "--help",
        "--dc-tap",
        "--step-control",
        "--guard",
    }
    assert [
        key for key in summary("--input -", input=bytes(16)) if f"`{key}`" not in reference
    ] == []


def test_the_reference_lists_every_format_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    endings = [f".{name}" for each in catalogue.READ for name in each.names.split()]
    assert {".wav", ".mat", "cs16"} < {*endings, *encoding.NAMES}
    assert [name for name in [*endings, *encoding.NAMES] if f"`{name}`" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()
