import numpy as np

from stream_puaclms.io.formats import encoding


def test_double_precision_samples_are_converted_like_any_others():
    data, clipped = encoding.named("s16").encode(np.array([0.5, -0.25]))
    assert (np.frombuffer(data, "<i2").tolist(), clipped) == ([16384, -8192], 0)
