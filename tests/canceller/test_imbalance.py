import numpy as np
import pytest

from stream_puaclms.canceller.channel import Channel


@pytest.mark.parametrize(
    ("low", "at"),
    [(-0.3, "transmitter"), (-0.1, "transmitter"), (-0.1, "receiver"), (0.05, "receiver")],
)
def test_weights_outside_the_band_do_not_count(low, at):
    taps, frequency = np.arange(128), np.fft.fftfreq(512)
    room, gamma = np.pad([1, 0.3j, -0.2], (60, 65)), 10 ** (0.5 / 20) * np.exp(1j * np.radians(3))
    h, g = (1 + gamma) / 2 * room, (1 - gamma) / 2 * (room if at == "transmitter" else room.conj())
    stray = np.blackman(128) * np.exp(2j * np.pi * taps * (low - 0.08)) / 15
    spectrum = ((frequency > low) & (frequency < 0.3)) + 1e-9
    found = Channel(h + stray, g + stray.conj(), 0, 0, spectrum=spectrum)
    assert found.imbalance == (pytest.approx(0.5, abs=0.01), pytest.approx(3, abs=0.01), at)
    assert found.bulk_delay == 60
