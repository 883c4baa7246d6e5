import re
from dataclasses import fields

import pytest
from commands import puaclms, summary

from stream_puaclms._settings import Settings
from stream_puaclms.io.formats import catalogue, encoding
from tools import outputs
from tools.examples import PAGES, ROOT, examples_in, rewrite, run


def marked_if_it_needs_gnuradio(page):
    needs = any("gnuradio" in example.code for example in examples_in(page.read_text()))
    return pytest.param(page, id=page.name, marks=pytest.mark.gnuradio if needs else [])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "page", [marked_if_it_needs_gnuradio(page) for page in PAGES if examples_in(page.read_text())]
)
def test_the_examples_print_what_the_page_shows(page, folder):
    """After a change that is meant, `python -m tools.examples` rewrites the pages."""
    text = page.read_text()
    run(examples := examples_in(text), folder)
    assert sum(bool(example.shown) for example in examples) == text.count("```text\n")
    for example in examples:
        if example.shown and not example.lacks:
            assert outputs.agrees(example.shown[2], example.printed), (
                f"{example.code}\nshows\n{example.shown[2]}\nbut prints\n{example.printed}"
            )
    if lacking := {example.lacks for example in examples} - {None}:
        pytest.skip(f"some examples need {' and '.join(lacking)}")


PRINTED = "found at sample 512\ndepth  40.0 dB\nlag 120, gain 0.250\nspeed 31.0 ns a sample\n"


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("40.0", "40.4", True),
        ("40.0", "40.6", False),
        ("40.0", "-40.0", False),
        ("120", "121", False),
        ("0.250", "0.251", True),
        ("0.250", "0.260", False),
        ("512", "768", True),
        ("512", "5,120", False),
        ("31.0", "1,900.5", True),
        ("depth", "width", False),
        ("depth  40.0 dB", "…", True),
        ("depth  40.0 dB\n", "", False),
        ("speed 31.0 ns a sample\n", "", False),
    ],
)
def test_a_wrong_figure_or_word_is_noticed(old, new, agrees):
    assert outputs.agrees(PRINTED.replace(old, new), PRINTED) == agrees


def test_rewriting_keeps_the_gaps_and_the_timings():
    shown = "…\nthe depth 3.0 dB\n…\nspeed 9.0 ns a sample\n"
    assert outputs.renewed(shown, PRINTED) == "…\ndepth  40.0 dB\n…\nspeed 9.0 ns a sample\n"
    assert outputs.renewed("", PRINTED) == PRINTED


@pytest.mark.exhaustive
def test_a_page_is_rewritten_from_a_real_run_unless_an_example_fails(folder):
    text = "```python\nx = 2\nprint(x)\n```\n```python\nprint(x * 3)\n```\n```text\n{}\n```\n"
    (page := folder / "page.md").write_text(text.format(5))
    rewrite(page)
    assert page.read_text() == text.format(6)
    page.write_text("```sh\ncat absent\necho 6\n```\n" + text.format(5))
    with pytest.raises(RuntimeError, match="cat: absent"):
        rewrite(page)


def test_the_reference_names_every_option_and_key(folder):
    reference = "".join((ROOT / "docs" / x).read_text() for x in ("reference.md", "telemetry.md"))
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
    reference = (ROOT / "docs" / "sources.md").read_text()
    endings = [f".{name}" for each in catalogue.READ for name in each.names.split()]
    assert {".wav", ".mat", "cs16"} < {*endings, *encoding.NAMES}
    assert [name for name in [*endings, *encoding.NAMES] if f"`{name}`" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
