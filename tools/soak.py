"""Mistreat a running filter on loopback for ten minutes: python -m tools.soak

Two tagged streams get gaps, malformed messages and restarts, while one telemetry subscriber never
reads. It must end converged, with flat memory and with every sample accounted for.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

from stream_puaclms.demo.radio import Radio
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.transports import tags
from stream_puaclms.telemetry.control import request

MESSAGE, RATE = 4096, 1_000_000
GROWTH_MB = 5


class Peer:
    """One life of the sender: it counts from zero."""

    def __init__(self, addresses: list[str]) -> None:
        self._context, self.offset = zmq.Context(), 0
        self.sockets = [self._context.socket(zmq.PUSH) for _ in addresses]
        for socket, address in zip(self.sockets, addresses, strict=True):
            socket.sndtimeo = 120_000
            socket.bind(address)

    def send(self, pairs: np.ndarray, fault: str | None, side: int) -> None:
        for index, socket in enumerate(self.sockets):
            message = tags.header(self.offset, []) + pairs[:, index].tobytes()
            if fault == "malformed" and index == side:
                socket.send(message[:-3] if self.offset // MESSAGE % 2 else message[:11])
            elif fault != "gap in both" and (fault, index) != ("gap in one", side):
                socket.send(message)
        self.offset += len(pairs)

    def close(self) -> None:
        self._context.destroy(10_000)


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def soak(seconds: float) -> tuple[dict[str, object], list[str]]:
    """The measurements, and what is wrong with them."""
    *streams, errors, telemetry, control = free_addresses(5)
    radio, random, faults, memory = Radio(), np.random.default_rng(0), Counter(), []
    sent = missing = received = 0
    with ExitStack() as stack:
        folder, context = stack.enter_context(tempfile.TemporaryDirectory()), zmq.Context()
        stack.callback(context.destroy, 0)
        line = f"run --reference pull:{streams[0]},tags --desired pull:{streams[1]},tags"
        line += f" --error push:{errors} --telemetry {telemetry} --telemetry-rate 100"
        line += f" --control {control} --state {folder}/state --json"
        command = [sys.executable, "-m", "stream_puaclms", *line.split()]
        process = stack.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        reader, stalled = context.socket(zmq.PULL), context.socket(zmq.SUB)
        stalled.rcvhwm, stalled.rcvbuf, stalled.subscribe = 1, 4096, b""
        stalled.connect(telemetry)
        reader.connect(errors)
        request(control, "status", 120)

        lives, start = max(2, int(seconds / 20)), time.monotonic()
        for _ in range(lives):
            peer, count = Peer(streams), int(seconds / lives * RATE / MESSAGE)
            for n in range(count):
                # A sender's last samples leave no later offset that could show their loss.
                fault = (
                    random.choice(["gap in one", "gap in both", "malformed"])
                    if random.random() < 0.01 and 0 < n < count - 1
                    else None
                )
                peer.send(radio.transmit(MESSAGE), fault, int(random.integers(2)))
                faults[str(fault)] += 1
                sent, missing = sent + MESSAGE, missing + MESSAGE * bool(fault)
                while reader.poll(0):
                    received += len(reader.recv()) // 8
                time.sleep(max(0, start + sent / RATE - time.monotonic()))
            while received < sent - missing and reader.poll(5000):
                received += len(reader.recv()) // 8
            peer.close()
            memory.append(resident_mb(process.pid))
        process.terminate()
        summary = json.loads(process.communicate(timeout=10)[0])

    del faults["None"]
    growth = max(memory[len(memory) // 2 :]) - max(memory[: len(memory) // 2])
    checks = {
        "samples are unaccounted for": summary["samples"] + summary["dropped"] == sent,
        "more was dropped than was lost": summary["dropped"] == missing,
        "outputs are missing": received == summary["samples"],
        "malformed messages are miscounted": summary["malformed"] == faults["malformed"],
        "it is not converged": summary["cancellation_db"] > 45,
        "memory grew": growth < GROWTH_MB,
    }
    found = {
        "sent": sent,
        "processed": summary["samples"],
        "dropped": summary["dropped"],
        "restarts": lives - 1,
        **faults,
    }
    found |= {
        "cancellation_db": round(summary["cancellation_db"], 1),
        "memory_mb": round(memory[-1]),
        "growth_mb": round(growth, 1),
    }
    return found, [problem for problem, passed in checks.items() if not passed]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    found, problems = soak(parser.parse_args().seconds)
    print(json.dumps(found))
    sys.exit("; ".join(problems) or 0)


if __name__ == "__main__":
    main()
