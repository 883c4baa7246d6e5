import pytest

from stream_puaclms._settings import Settings


@pytest.mark.parametrize(
    ("given", "carrier", "clock"),
    [
        ({}, None, None),
        ({"plain": True}, 0, 0),
        ({"carrier_offset": 0, "clock_offset": "0", "plain": True}, 0, 0),
        ({"carrier_offset": "-0.01", "clock_offset": 125}, -0.01, 125e-6),
        ({"carrier_offset": "2e3", "sample_rate": 1e6}, 0.002, None),
    ],
)
def test_offsets_resolve_to_cycles_a_sample_and_a_ratio(given, carrier, clock):
    resolved = Settings(**given).resolved()
    assert (resolved.carrier_offset, resolved.clock_offset) == (carrier, clock)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"carrier_offset": 1500}, "give --sample-rate"),
        ({"carrier_offset": -4000, "sample_rate": 8000}, "half the sample rate"),
        ({"carrier_offset": "nan"}, "auto or a finite number"),
        ({"carrier_offset": 1j}, "auto or a finite number"),
        ({"clock_offset": True}, "auto or a finite number"),
        ({"clock_offset": "fast"}, "auto or a finite number"),
        ({"clock_offset": -1001}, "±1000 ppm"),
        ({"clock_offset": 1, "plain": True}, "plain"),
    ],
)
def test_a_bad_offset_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        Settings(**given).resolved()


@pytest.mark.parametrize("rate", [None, 100, 1e9])
def test_seconds_and_hertz_keep_their_value_in_samples_when_the_rate_changes(rate):
    asked = Settings(memory="2s", carrier_offset=1000, sample_rate=8000)
    resolved = asked.changed({"sample_rate": rate}, running=True).resolved()
    assert (resolved.memory, resolved.carrier_offset) == (16_000, 0.125)


@pytest.mark.parametrize(
    ("time", "rate", "taps"), [("128ms", 16_000, 2048), ("0.1 s", 48e3, 4800), ("2us", 20e6, 40)]
)
def test_taps_can_be_a_time_which_keeps_its_length_in_samples(time, rate, taps):
    asked = Settings(time, sample_rate=rate)
    assert asked.resolved().taps == taps
    assert asked.changed({"sample_rate": 8000}, running=True).resolved().taps == taps


@pytest.mark.parametrize(
    ("taps", "rate", "words"),
    [
        ("128ms", None, "give --sample-rate"),
        ("2s", 48_000, "at 48,000 a second, must be a whole number from 1 to 65,536, not 96000"),
        ("1us", 16_000, "not 0"),
        ("long", 16_000, "a time such as 128ms"),
    ],
)
def test_a_bad_time_for_taps_is_refused(taps, rate, words):
    with pytest.raises(ValueError, match=words):
        Settings(taps, sample_rate=rate).resolved()
