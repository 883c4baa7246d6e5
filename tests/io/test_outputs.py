"""When an output takes its name, in every format."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from recordings import Reading, X, write

from stream_puaclms.io import registry
from stream_puaclms.io.base import Info

GROWING = ["y.cf32", "y.wav", "y.flac", "y.npy", "y.sdriq", "y.csv", "y.sigmf-meta"]
CONVERTED = ["y.mat", "y.sigmf", "y.sigmf.zip"]
OLD, NEW = X[:7000], -X[:5000]


class RunFailedError(Exception):
    pass


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def started(name, stack, live):
    sink = registry.open_sink(name, Info(sample_rate=8000), lambda *_: None, stack, live)
    sink.start()
    return sink


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", GROWING + CONVERTED)
@pytest.mark.parametrize("live", [False, True], ids=["recorded", "live"])
@pytest.mark.parametrize("had_old", [False, True], ids=["new", "over an old file"])
@pytest.mark.parametrize("fails", [False, True], ids=["ends", "fails"])
def test_only_a_failed_run_on_recordings_keeps_the_old_file(name, live, had_old, fails):
    if had_old:
        write(name, OLD, sample_rate=8000)
    with suppress(RunFailedError), ExitStack() as stack:
        sink = started(name, stack, live)
        for first in range(0, NEW.size, 1000):
            sink.write(NEW[first : first + 1000], first, [])
        if fails:
            raise RunFailedError
    Reading(name).check(OLD if had_old and fails and not live else NEW, atol=2e-7)
    assert set(os.listdir()) - {"y.sigmf-data"} == {name}


@pytest.mark.parametrize("name", GROWING + CONVERTED)
@pytest.mark.parametrize("had_old", [False, True], ids=["new", "over an old file"])
def test_a_run_that_fails_before_its_first_sample_changes_nothing(name, had_old):
    if had_old:
        write(name, OLD, sample_rate=8000)
    before = files()
    with suppress(RunFailedError), ExitStack() as stack:
        started(name, stack, live=True)
        raise RunFailedError
    assert files() == before


@pytest.mark.parametrize("name", GROWING)
def test_a_file_in_a_folder_that_allows_no_new_ones_is_written_in_place(name, monkeypatch):
    write(name, OLD, sample_rate=8000)
    before = os.stat(name)
    monkeypatch.setattr(os, "access", lambda path, _: not os.path.isdir(path))
    write(name, NEW, sample_rate=8000)
    Reading(name).check(NEW, atol=2e-7)
    assert os.path.samestat(before, os.stat(name))
