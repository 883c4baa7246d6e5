"""Every command starts and does its job. CI also runs this under the lowest declared versions."""

import re
import subprocess
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest
from commands import puaclms, running, save, summary, until
from signals import radio

from stream_puaclms.cli import app
from stream_puaclms.demo.rig import free_addresses

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_help(name):
    assert name in puaclms("--help").stdout.decode()
    assert f"Usage: puaclms {name}" in puaclms(f"{name} --help").stdout.decode()


def test_bad_usage_is_named():
    assert "--nonsense" in puaclms("run --nonsense", status=2).stderr


@pytest.mark.exhaustive
def test_demo():
    assert b"dB of cancellation" in puaclms("demo").stdout


def test_devices():
    """With or without a sound card, or the library."""
    with running("devices") as devices:
        assert devices.process.communicate(timeout=30)[0] or devices.log
        assert devices.process.returncode in (0, 2)
        assert "Traceback" not in devices.log


@pytest.mark.exhaustive
def test_run_and_design_on_files():
    u, d = radio(20_000, 20)
    save(u=u, d=d)
    files = "--reference u.cf32 --desired d.cf32"
    assert summary(f"{files} --error e.wav --channel c.png")["cancellation_db"] > 40
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert b"puaclms run" in puaclms(f"design {files}").stdout


@pytest.mark.exhaustive
def test_control_and_watch_on_a_running_filter():
    telemetry, control = free_addresses(2)
    line = f"run --input - --telemetry {telemetry} --control {control}"
    with running(line, stdin=subprocess.PIPE) as run:
        run.process.stdin.write(np.column_stack(radio(20_000, 20)).tobytes())
        run.wait_for("waiting for input")
        assert b"0.25" in puaclms(f"control {control} step 0.25").stdout
        with running(f"watch {telemetry} --json") as watch:
            assert b'"sample"' in watch.process.stdout.readline()
        with running(f"watch {telemetry} --no-browser") as watch:
            found = until(lambda: re.search(r"http://\S+", watch.log), lambda: watch.log)
            with urlopen(found[0], timeout=60) as page:
                assert b"bokeh" in page.read()
            watch.stop()
