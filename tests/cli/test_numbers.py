"""Numbers as engineers type them."""

from inspect import signature
from typing import get_args

import pytest
from commands import puaclms, save, summary
from signals import radio

from stream_puaclms._checks import number_or_text
from stream_puaclms.cli import app
from stream_puaclms.io.spec import parse

FILES = "--reference u.cf32 --desired d.cf32"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e4", 10_000),
        ("4.1M", 4_100_000),  # 4.1 * 1e6 is not a whole number in floating point
        ("44.1K", 44_100),
        ("-1.2k", -1200),
        ("1G", 10**9),
        (".5", 0.5),
        ("1e-3", 0.001),
        ("1_000", 1000),
        ("18446744073709551615", 2**64 - 1),
        ("1e999999999", float("inf")),
        *[(text, text) for text in ("2.4m", "k", "1kk", "1,5", "1e", "", "50ms")],
    ],
)
def test_a_number_is_read_exactly_and_the_rest_stays_text(text, value):
    found = number_or_text(text)
    assert (found, type(found)) == (value, type(value))


def test_every_option_that_takes_a_number_takes_these():
    takes_them = {}
    for command in app.registered_commands:
        for name, parameter in signature(command.callback).parameters.items():
            kind, option = get_args(parameter.annotation)
            if {int, float} & {kind, *get_args(kind)}:
                takes_them[name] = option.parser is not None and option.parser("2k") == 2000
    assert takes_them["samples"]
    assert [name for name, takes in takes_them.items() if not takes] == ["port"]


def test_a_source_takes_them():
    assert parse("x.cf32,skew=-1k").integer("skew", 0, -1000, 1000) == -1000
    with pytest.raises(ValueError, match="whole number"):
        parse("x.cf32,skew=1.5").integer("skew", 0, -1000, 1000)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("folder")
def test_a_run_takes_them():
    u, d = radio(12_000)
    save(u=u, d=d)
    result = summary(
        f"{FILES} --samples 1e4 --sample-rate 2.4M --carrier-offset 1.2k --delay 0.1k "
        "--max-delay 1k --memory 1M --taps 1.6e1"
    )
    keys = "samples", "sample_rate", "carrier_offset_hz", "delay", "taps"
    assert [result[key] for key in keys] == pytest.approx([10_000, 2.4e6, 1200, 100, 16])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--sample-rate 2.4m", "'2.4m' is not a number such as"),
        ("--samples 1.2345k", "whole number"),
        ("--taps 1M", "from 1 to 65,536"),
        ("--delay soon", "whole number"),
    ],
)
def test_nonsense_is_refused(option, words):
    assert words in puaclms(f"run {FILES} {option}", status=2).stderr
