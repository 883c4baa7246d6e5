import io
import json
import random
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from commands import load, puaclms, refusal, running, save, summary, until
from signals import G, H, cancel, db, radio

from stream_puaclms import Canceller
from stream_puaclms._errors import InputError
from stream_puaclms.canceller.state import storage

FILES = "--reference u.cf32 --desired d.cf32 --error e.cf32 --state state"
pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("delay", "options"), [(700, {}), (-40, {"update_taps": 5, "nonlinear": True})]
)
def test_a_stop_and_a_resume_give_the_error_of_one_run(delay, options):
    (u, d), cut, parts = radio(30_000, delay), 12_345, []
    for part in np.s_[:cut], np.s_[cut:]:
        save(u=u[part], d=d[part])
        result = summary(FILES + " --update-taps 5 --nonlinear" * bool(options))
        parts.append(load("e"))
    same = np.concatenate(parts) == cancel(Canceller(**options), u, d)
    # Before the cut, a negative delay's last outputs had to do without their reference.
    assert same[: cut + min(result["delay"], 0)].all()
    assert same[cut:].all()


@pytest.mark.exhaustive
def test_the_file_opens_after_a_kill_at_any_moment():
    for wait in np.linspace(0, 0.1, 6):
        before = Path("state").exists() and Path("state").stat().st_mtime_ns
        with running("run --reference noise --desired noise --state state --state-interval 0.001"):
            until(
                lambda before=before: (
                    Path("state").exists() and Path("state").stat().st_mtime_ns != before
                )
            )
            time.sleep(wait)
        storage.resume(canceller := Canceller(dtype="float32"), Path("state"))
        assert canceller.position > 0


def test_a_version_1_file_opens():
    """Made from the first 3000 samples of this signal, with these settings."""
    u, d = radio(3200, 100)
    canceller = Canceller(8, max_delay=200, update_taps=4, dtype="complex64")
    storage.resume(canceller, Path(__file__).with_name("state_v1.zip"))
    channel = canceller.channel()
    assert canceller.position == 3000
    np.testing.assert_allclose(
        [channel.h[channel.lags >= 100][:5], channel.g[channel.lags >= 100][:5]], [H, G], atol=0.01
    )
    assert db(d, canceller.process(u[3000:], d[3000:])[1]) > 40


def altered(data, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "state.json":
                change(tree := json.loads(content))
                content = json.dumps(tree)
            new.writestr(name, content)
    return out.getvalue()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("damage", "options", "cause"),
    [
        (lambda data: data[:-30], "", "damaged"),
        (lambda data: b"", "", "damaged"),
        (lambda data: data[:9000] + b"?" + data[9001:], "", "damaged"),
        (
            lambda data: altered(data, lambda tree: tree["engine"].update(position=10**6)),
            "",
            "damaged",
        ),
        (
            lambda data: altered(data, lambda tree: tree["engine"]["recursion"].update(taps=99)),
            "",
            "damaged",
        ),
        (lambda data: altered(data, lambda tree: tree.update(version=3)), "", "format version 3"),
        (lambda data: data, "--taps 9", "taps 8, not 9"),
        (lambda data: data, "--delay 3", "delay auto, not 3"),
    ],
)
def test_a_damaged_or_mismatched_file_is_refused_and_kept(damage, options, cause):
    save(u=[1], d=[1])
    shutil.copy(Path(__file__).with_name("state_v1.zip"), "state")
    Path("state").write_bytes(data := damage(Path("state").read_bytes()))
    line = refusal(f"run {FILES} --taps 8 {options}")
    assert line.startswith("puaclms: state: ")
    assert cause in line
    assert Path("state").read_bytes() == data


@pytest.mark.exhaustive
def test_a_second_run_on_the_same_file_is_refused_until_the_first_has_died():
    line = "--reference noise --desired noise --state state"
    with running(f"run {line} --state-interval 0.01") as first:
        until(Path("state").exists)
        assert "state: another run is using it" in refusal(f"run {line}")
        first.process.kill()
        first.process.wait()
    puaclms(f"run {line} --samples 10")
    assert [path.name for path in Path().glob("state*")] == ["state"]


def saved_state(**settings):
    (u, d), canceller = radio(9000, 100), Canceller(8, max_delay=200, dtype="complex64", **settings)
    d = d * np.exp(0.02j * np.arange(d.size))
    canceller.push(u[:6001], d[:6001])
    storage.Saver(canceller, Path("state"), 1).save_now()
    return u[6001:], d[6001:]


def leaves(tree):
    for key, value in tree.items():
        yield from leaves(value) if isinstance(value, dict) else [(tree, key)]


def test_the_meanings_alone_resume_converged():
    """A stage's private values have defaults."""

    def strip(tree):
        needed = "delay", "received", "position", "emitted", "input", "carrier_offset", "carrier"
        tree["synchronise"] = {key: tree["synchronise"][key] for key in needed}
        for stage in "screen", "model", "frame", "method", "guard", "measure":
            del tree[stage]

    u, d = saved_state()
    Path("state").write_bytes(altered(Path("state").read_bytes(), strip))
    storage.resume(canceller := Canceller(8, max_delay=200, dtype="complex64"), Path("state"))
    assert db(d, canceller.process(u, d)[1]) > 40


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_any_altered_or_cut_file_is_refused_or_runs(version):
    settings = {"nonlinear": True, "clock_offset": 20} if version == 2 else {}
    u, d = saved_state(**settings)
    good = (
        Path("state") if version == 2 else Path(__file__).with_name("state_v1.zip")
    ).read_bytes()
    values = [-1, 0, 7, 10**6, -(2**62), 2**63, 0.5, 1e300, float("nan"), "x", None, [], {}, True]
    outcomes = set()
    for draw in map(random.Random, range(150)):

        def change(tree, draw=draw):
            node, key = draw.choice(list(leaves(tree)))
            node[key] = draw.choice(values)

        data = altered(good, change)
        Path("state").write_bytes(data[: draw.randrange(20 * len(data))])
        canceller = Canceller(8, max_delay=200, dtype="complex64", **settings)
        try:
            storage.resume(canceller, Path("state"))
        except InputError:
            outcomes.add("refused")
            continue
        assert np.isfinite(canceller.process(u[:1500], d[:1500])).all()
        canceller.status(), canceller.channel()
        outcomes.add("ran")
    assert outcomes == {"refused", "ran"}
