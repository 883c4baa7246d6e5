"""Several signals, other types and other rates, through real sockets."""

import numpy as np
import pytest
import zmq
from commands import receive, running
from signals import cancel, db, noise, through

from stream_puaclms import Canceller
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.transports import tags

pytestmark = pytest.mark.usefixtures("folder")

U = noise(2 * 30_000, level=0.2).reshape(-1, 2)
D = np.column_stack(
    [through(U[:, 0], delay=3 + n) + 1j**n * through(U[:, 1], delay=9 - n) for n in range(2)]
)


@pytest.mark.parametrize(("form", "dtype", "scale"), [("f32", "<f4", 1), ("s16", "<i2", 2**15)])
def test_real_pairs_come_and_go_in_the_format_that_is_named(sockets, form, dtype, scale):
    a, b = free_addresses(2)
    sender, reader = sockets(zmq.PUSH, bind=a), sockets(zmq.PULL, connect=b)
    sent = (np.column_stack([U[:, 0].real, np.roll(U[:, 0].real, 5) / 2]) * scale).astype(dtype)
    with running(f"run --input pull:{a},format={form} --error push:{b},format=f32 --delay 0"):
        for part in np.array_split(sent, 15):
            sender.send(part)
        error = receive(reader, len(sent) // 2).view(np.float32)
    u, d = sent.T.astype(np.float32) / scale
    np.testing.assert_array_equal(error, cancel(Canceller(delay=0), u, d))
    assert abs(error[15_000:]).max() < 1e-3


def test_three_tagged_senders_are_aligned_and_a_gap_in_one_is_counted(sockets):
    *inputs, output = free_addresses(4)
    senders = [sockets(zmq.PUSH, bind=address) for address in inputs]
    reader = sockets(zmq.PULL, connect=output)
    line = "run --reference pull:{},tags --reference pull:{},tags --desired pull:{},tags,vlen=2,iq"
    with running(f"{line.format(*inputs)} --error push:{output},tags --delay 0 --json") as run:
        for sender, signal, size, unsent in zip(
            senders, (*U.T, D), (1000, 500, 3000), ([0], [4000, 4500], []), strict=True
        ):
            for start in sorted(set(range(0, len(U), size)) - set(unsent)):
                sender.send(tags.header(start, []) + signal[start : start + size].tobytes())
        places, errors = [], []
        while len(places) < len(U) - 2000:
            offset, _, start = tags.parse(memoryview(message := reader.recv()))
            errors.append(np.frombuffer(message[start:], np.complex64).reshape(-1, 2))
            places += range(offset, offset + len(errors[-1]))
        assert run.stop()["dropped"] == 2000
    np.testing.assert_array_equal(places, np.r_[1000:4000, 5000 : len(U)])
    assert db(D[15_000:], np.concatenate(errors)[-15_000:]) > 45
