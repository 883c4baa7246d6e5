"""SigMF beyond one plain recording: other writers, collections, gaps and retunes."""

import json
import os
import shutil
from pathlib import Path

import pytest
import sigmf
from recordings import LANES, Reading, X, write, write_sigmf

from stream_puaclms._errors import InputError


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
