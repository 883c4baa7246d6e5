"""No mix of settings and live operations crashes, raises, or puts out a non-finite sample."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

WALKS = Path(__file__).with_name("walks.py")


def take(first, stop, **environment):
    command = [sys.executable, WALKS, str(first), str(stop)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert result.stdout == f"{stop - first} walks held\n", result.stderr


@pytest.mark.usefixtures("compiled")
def test_random_walks():
    take(0, 25)


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_random_walks_with_bounds_checks():
    take(25, int(os.environ.get("PUACLMS_WALKS", 250)), NUMBA_BOUNDSCHECK="1")
