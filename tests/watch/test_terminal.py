import fcntl
import os
import select
import termios

import numpy as np
import pytest
from commands import running, until

from stream_puaclms.canceller.channel import Channel
from stream_puaclms.cli.terminal import screen
from stream_puaclms.demo.radio import Radio
from stream_puaclms.demo.rig import Rig
from stream_puaclms.watch.feed import _STATS, View


@pytest.mark.parametrize(("width", "height", "taps"), [(80, 24, 8), (40, 24, 4096), (200, 60, 32)])
def test_each_chart_has_its_scales_and_fits(width, height, taps):
    h = np.r_[np.zeros(taps - 1), 1j]
    history = [(n - 20.0, _STATS | {"cancellation_db": 2.0 * n}) for n in range(21)]
    view = View(True, "Live", history, Channel(h, h / 10**1.5, 0, 100), None, ["event"] * 99)
    lines = screen(view, width, height)
    assert len(lines) == height
    axes = [n for n, line in enumerate(lines) if "└" in line]
    tops = [next(n for n, line in enumerate(lines) if "│" in line) - 1, *axes]
    depth, *responses = (lines[a + 1 : b + 1] for a, b in zip(tops, axes, strict=False))
    assert depth[0].startswith("  40 dB │ ")
    assert depth[0].endswith("█")
    assert "20 s ago" in depth[-1]
    for chart, share in zip(responses, (1, 0.5), strict=True):
        assert [chart[0][:7], chart[-2][:7]] == ["   0 dB", " -60 dB"]
        assert "lag 100─" in chart[-1]
        assert chart[-1].endswith(f"─{99 + taps}")
        assert max(map(len, chart)) <= width
        assert np.mean([" ▁▂▃▄▅▆▇█".index(row[-1]) for row in chart[:-1]]) == 8 * share


@pytest.mark.parametrize("width", [30, 40, 79, 80])
def test_no_number_is_cut(width):
    stats = _STATS | {"method": "least-squares", "delay": -123_456, "dropped": 9_876_543}
    event = f"{12_800:>13,}  delay: found the response at lag 301; the taps now start at lag 293"
    h = np.eye(8)[3]
    view = View(True, "Live", [(0.0, stats)], Channel(h, 0 * h, 0, 1_000_000), None, [event])
    shown = " ".join(line[:width] for line in screen(view, width, 40))
    for number in "-123456", "9,876,543", "301", "293", "1000000", "1000007":
        assert number in shown


@pytest.mark.exhaustive
def test_q_quits_and_leaves_the_terminal_as_it_was(folder):
    ours, theirs = os.openpty()
    before, shown = termios.tcgetattr(theirs), bytearray()

    def sees(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65_536))
        return text in shown

    with (
        Rig() as rig,
        running(
            f"watch {rig.telemetry} --terminal",
            stdin=theirs,
            stdout=theirs,
            env=os.environ | {"TERM": "xterm"},
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        ) as view,
    ):
        rig.exchange(Radio().transmit(20_000))
        until(lambda: sees(b"|g| by tap"))
        os.write(ours, b"q")
        until(lambda: sees(b"\x1b[?1049l"))  # the normal screen is back
        assert view.process.wait(10) == 0
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)
