import sys

import numpy as np
from signals import noise

from tools import peers
from tools.scores import recordings, rivals


def test_a_peer_is_not_blamed_for_what_it_does_to_a_talker_alone():
    u, talker = noise(100_000).real, noise(100_000, 1).real

    def leaves_a_tenth_late(loudspeaker, microphone):
        return np.roll(microphone - 0.9 * loudspeaker, 128)

    np.testing.assert_allclose(rivals.talk_scores(leaves_a_tenth_late, u, u, talker), 20, atol=0.1)


def test_missing_peers_are_named(monkeypatch):
    u = noise(2000).real
    monkeypatch.setattr(peers, "find_library", lambda _: None)
    monkeypatch.setitem(sys.modules, "pywebrtc_audio", None)
    monkeypatch.setattr(recordings, "talk", lambda *_: (u, u, u))
    monkeypatch.setattr(recordings, "room", lambda *_, **__: ([20], [10]))
    monkeypatch.setattr(recordings, "ROOM_SETTINGS", {"taps": 32})
    said = rivals.on_the_rooms(None)
    assert "| ours | 20.0; 10.0 |" in said
    assert "libspeexdsp1" in said
    assert "pywebrtc-audio is not installed" in said
