import numpy as np
import pytest
from signals import noise, radio

from stream_puaclms import Canceller
from stream_puaclms.cli.display import without_scores
from stream_puaclms.telemetry.monitor import Monitor


def monitor_of(canceller, publisher=None):
    return Monitor(canceller, lambda: {"sample": 0, "waiting_for": None}, publisher, 10)


def depth_db(desired, error):
    return 10 * np.log10(np.var(desired, axis=0) / np.mean(abs(error) ** 2, axis=0))


@pytest.mark.parametrize(
    ("size", "chunk", "length"),
    [(2500, 2500, None), (2500, 1500, None), (300, 4096, None), (17_000, 16_384, 17_000)],
)
def test_the_last_tenth_is_the_last_tenth(size, chunk, length):
    (u, d), monitor = radio(size), monitor_of(Canceller(delay=0))
    d = d + noise(size, 5, 0.1) * (np.arange(size) % 97 > 90)  # so that no two spans score alike
    chunks = [np.s_[start : start + chunk] for start in range(0, size, chunk)]
    error = np.concatenate([monitor.push(u[each], d[each], length=length)[1] for each in chunks])
    np.testing.assert_array_equal(error, Canceller(delay=0).push(u, d)[1])
    tenth = np.s_[-size // 10 :]
    expected = depth_db(d[tenth], error[tenth])
    assert monitor.summary()["cancellation_db"] == pytest.approx(expected, abs=0.001)


def test_unusable_samples_leave_no_figure_of_any_channel():
    summary = {"samples": 9, "channels": [{"delivered_db": 3, "paths": [{"phase_degrees": 1}]}]}
    assert without_scores(summary) == {
        "samples": 9,
        "channels": [{"delivered_db": None, "paths": [{"phase_degrees": None}]}],
    }
