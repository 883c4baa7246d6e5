import os
from pathlib import Path

import pytest

from tools import scores

FOLDER = Path(os.environ.get("PUACLMS_RECORDINGS", Path(__file__).parents[3] / "shared" / "data"))
pytestmark = [
    pytest.mark.recordings,
    pytest.mark.usefixtures("compiled"),
    pytest.mark.skipif(
        not FOLDER.is_dir(), reason="set PUACLMS_RECORDINGS to the recordings' folder"
    ),
]


def test_real_recordings_reach_their_targets():
    results = scores.scores(FOLDER)
    assert len(results) == 7
    assert [score for score in results if score.db < score.target_db] == []


def test_the_design_for_the_testbed_does_as_predicted():
    _, predicted, result = scores.designed(FOLDER, "--budget 200mul")
    assert result == pytest.approx(predicted, abs=1.5)
