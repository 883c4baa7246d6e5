"""A radio that cannot wait. `python -m tools.live` does this for a minute, at twice the rate."""

import pytest

from tools import live


@pytest.mark.exhaustive
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("related", [True, False], ids=["path and slip", "unrelated"])
def test_pub_to_sub_under_a_budget_drops_nothing(related):
    result = live.radio(6, related, rate=1_200_000, queued=128)
    assert result.lost == 0
    assert result.depth_db > 40 if related else abs(result.depth_db) < 1
