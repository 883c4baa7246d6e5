"""SigMF beyond one plain recording: other writers, collections, gaps and retunes."""

import json
import os
import resource
import shutil
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
import zmq
from commands import puaclms, refusal, running, save, summary
from recordings import LANES, Reading, X, write, write_sigmf

from stream_puaclms._errors import InputError
from stream_puaclms.io import registry
from stream_puaclms.io.base import Info, Tag
from stream_puaclms.io.formats.sigmf import description
from stream_puaclms.io.transports import tags


@pytest.mark.parametrize(
    ("datatype", "stored", "full_scale"),
    [("ci32_le", "<i4", 2**23), ("ci16_le", "<i2", 2**15), ("cf32_le", "<f4", 1)],
)
def test_sdrangel_has_its_own_full_scale(datatype, stored, full_scale):
    write_sigmf((LANES * full_scale).astype(stored).tobytes(), datatype)
    meta = json.loads(Path("x.sigmf-meta").read_text())
    meta["global"] |= {"sdrangel:version": "7.22.0", "sdrangel:rx_bits": 24}
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    Reading("x.sigmf-meta").check(X, atol=0 if full_scale == 1 else 1.5 / full_scale)


def archived(packing="tar", **recordings):
    """An archive of a folder that holds these recordings."""
    for name, samples in recordings.items():
        Path("set", name).parent.mkdir(parents=True, exist_ok=True)
        write(f"set/{name}.sigmf-meta", samples)
    return shutil.move(shutil.make_archive("set", packing, ".", "set"), "set.sigmf")


@pytest.mark.parametrize("packing", ["tar", "gztar", "zip"])
def test_an_archive_of_a_collection_gives_the_recording_that_is_named(packing):
    archived(tx=X, rx=-X)
    sigmf.SigMFCollection(["tx.sigmf-meta", "rx.sigmf-meta"], base_path="set").tofile("set/set")
    name = archived(packing)
    Reading(f"{name},name=tx", desired=f"{name},name=rx").check([X, -X])
    for wrong in name, f"{name},name=other":
        with pytest.raises(InputError, match=r"holds (tx, rx|rx, tx); pick one, as in ,name=.x"):
            Reading(wrong)


def test_archived_recordings_are_told_apart_by_their_parts_or_their_folders():
    name = archived(reference=X, desired=-X)
    Reading(name, desired=name).check([X, -X])
    Reading(archived(**{"later/desired": 2 * X}) + ",name=set/later/desired").check(2 * X)


def test_an_archive_without_the_samples_names_them():
    archived(tx=X, rx=-X)
    os.remove("set/rx.sigmf-data")
    with pytest.raises(InputError, match=r"lacks 'set/rx\.sigmf-data'"):
        Reading(archived() + ",name=rx")


KEYS = "sample_start", "global_index", "frequency"
# A retune, a gap, both at once, and a retune that lasts for one sample.
EVENTS = [
    (0, 0, 1e8),
    (3001, 3001, 2e8),
    (7000, 7500, 2e8),
    (12_345, 13_000, 3e8),
    (12_346, 13_001, 4e8),
]


def record(events, samples=X):
    write_sigmf(samples, captures=[dict(zip(KEYS, each, strict=True)) for each in events])


def captures(name):
    """As the sigmf package sees them."""
    (recording := sigmf.fromfile(name)).validate()
    return [tuple(each.get(f"core:{key}") for key in KEYS) for each in recording.get_captures()]


@pytest.mark.exhaustive
@pytest.mark.parametrize("delay", [0, -700], ids=["at once", "held back"])
def test_the_gaps_and_retunes_of_a_recording_reach_its_outputs(folder, delay):
    record(EVENTS)
    save(u=np.resize(X, 21_000))
    line = f"--reference u.cf32 --desired x.sigmf-meta --bypass --delay {delay}"
    result = summary(f"{line} --error e.sigmf-meta --estimate y.sigmf")
    assert (result["frequency"], result["dropped"]) == (4e8, 655)
    assert captures("e.sigmf-meta") == captures("y.sigmf") == EVENTS
    np.testing.assert_array_equal(sigmf.fromfile("e.sigmf-meta").read_samples(), X)


@pytest.mark.exhaustive
def test_the_frequency_is_that_of_the_last_sample_and_may_be_the_references(folder):
    record(EVENTS)
    save(d=X)
    line = "--reference x.sigmf-meta --desired d.cf32 --error e.sigmf-meta --samples 3002"
    assert summary(line)["frequency"] == 2e8
    assert captures("e.sigmf-meta") == EVENTS[:2]


def test_a_loop_retunes_in_every_turn():
    record([(0, 0, 1e8), (30, 30, 2e8)], X[:50])
    with ExitStack() as stack:
        stream = registry.open_signal("x.sigmf-meta,loop", None, print, stack)
        found = [(stream.read().size, stream.source.info.frequency) for _ in range(6)]
    assert found == [(30, 1e8), (20, 2e8)] * 3


@pytest.mark.exhaustive
def test_a_format_with_one_frequency_keeps_the_first_and_says_so(folder):
    record(EVENTS)
    line = "run --reference x.sigmf-meta --desired x.sigmf-meta --error e.wav --estimate y.mat"
    assert puaclms(line).stderr.count("frequency changes at sample 3,001") == 2
    assert Reading("e.wav").info.frequency == scipy.io.loadmat("y.mat")["frequency"] == 1e8


@pytest.mark.exhaustive
def test_tags_retune_in_the_middle_of_a_message(folder, sockets):
    def tuned(offset, frequency):
        return Tag(offset, b"\2\0\7rx_freq\4" + struct.pack(">d", frequency) + b"\1")

    messages = {
        500: [tuned(1100, 2e8), tuned(900, 1e8)],  # out of order, and joined late
        1500: [tuned(1600, 2e8)],  # no change
        4000: [tuned(4999, 3e8)],
    }
    sender, reader = sockets(zmq.PUSH, bind="ipc://in"), sockets(zmq.PULL, connect="ipc://out")
    line = "run --input pull:ipc://in,tags --delay -300 --samples 3000 --error e.sigmf-meta"
    with running(f"{line} --estimate push:ipc://out,tags") as run:
        for offset, found in messages.items():
            sender.send(tags.header(offset, found) + X[:2000].tobytes())
        passed = []
        while len(passed) < 4:
            passed += tags.parse(reader.recv())[1]
        run.finish()
    assert passed == sorted(tag for found in messages.values() for tag in found)
    assert captures("e.sigmf-meta") == [
        (0, 500, None),
        (400, 900, 1e8),
        (600, 1100, 2e8),
        (2000, 4000, 2e8),
        (2999, 4999, 3e8),
    ]


@pytest.mark.parametrize("name", ["y.sigmf-meta", "y.sigmf"])
def test_the_captures_are_bounded_and_the_last_claims_nothing(name, monkeypatch):
    monkeypatch.setattr(description, "MAX_CAPTURES", 3)
    said = []
    with ExitStack() as stack:
        sink = registry.open_sink(name, Info(), lambda _, message: said.append(message), stack)
        sink.start()
        for turn, part in enumerate(np.split(X, 10)):
            sink.write(part, 3000 * turn, [])
    assert captures(name) == [(0, 0, None), (2000, 3000, None), (4000, None, None)]
    assert ["from sample 4,000 on" in each for each in said] == [True]
    Reading(name).check(X)


def test_the_metadata_is_whole_after_every_write():
    with ExitStack() as stack:
        sink = registry.open_sink("y.sigmf-meta", info := Info(), print, stack)
        sink.start()
        for turn, info.sample_rate in enumerate([None, 1e6 / 3, 1e6 / 3, 8.0]):
            sink.write(X[:5], 9 * turn, [])
            assert captures("y.sigmf-meta") == [(5 * n, 9 * n, None) for n in range(turn + 1)]
            assert Reading("y.sigmf-meta").rate == info.sample_rate


@pytest.mark.exhaustive
def test_a_disk_too_full_for_a_capture_leaves_a_readable_recording(folder):
    record([(n, 2 * n, 1e8) for n in range(99)], X[:99])
    said = refusal(
        "run --reference x.sigmf-meta --desired x.sigmf-meta --error e.sigmf-meta",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert "what was written is readable" in said
    count = sigmf.fromfile("e.sigmf-meta").sample_count
    assert count > 10
    assert captures("e.sigmf-meta") == [(n, 2 * n, 1e8) for n in range(count)]
