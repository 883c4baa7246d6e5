import os
import re

import pytest
import zmq
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def refuse_skip(report):
    """In CI every real part is installed, so a skip is a failure.

    Others' recordings may be absent, and one environment lacks GNU Radio on purpose.
    """
    if not (os.environ.get("CI") and report.skipped) or hasattr(report, "wasxfail"):
        return report
    reason = report.longrepr[2]
    excused = os.environ.get("GNURADIO") == "no" and re.search("gnu ?radio", reason, re.IGNORECASE)
    if not excused:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    return report if item.get_closest_marker("recordings") else refuse_skip(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return refuse_skip((yield))


@pytest.fixture(scope="session")
def compiled():
    """Fill the cache, so that child processes start in a second."""
    from stream_puaclms import Canceller

    for dtype in "complex64", "float32":
        Canceller(dtype=dtype)


@pytest.fixture
def one_thread():
    """On busy cores, BLAS's threads spin for one another and make a large `lstsq` very slow."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def folder(compiled, tmp_path, monkeypatch):
    """An empty working folder, for tests that run the command."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def sockets():
    """Makes plain pyzmq sockets, as a user's program would."""
    context, made = zmq.Context(), []

    def make(kind, *, bind=None, connect=None, **options):
        made.append(socket := context.socket(kind))
        for name, value in {"linger": 0, "rcvtimeo": 20_000, "sndtimeo": 20_000, **options}.items():
            setattr(socket, name, value)
        socket.bind(bind) if bind else socket.connect(connect)
        return socket

    yield make
    context.destroy(0)
