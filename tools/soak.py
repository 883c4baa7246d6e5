"""Mistreat a running filter on loopback for ten minutes: python -m tools.soak

Two tagged streams get gaps, malformed messages and restarts, while one telemetry subscriber never
reads. Each case must end converged, with the right offsets, with flat memory and with every sample
accounted for.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.transports import tags
from stream_puaclms.telemetry.control import request

from .report import publish, table

MESSAGE, RATE = 4096, 1_000_000
GROWTH_MB = 5
# glibc would keep the arrays of the largest solve so far for reuse, which looks like a leak.
UNPOOLED = {"MALLOC_MMAP_THRESHOLD_": str(128 << 10)}
NOISE_DB, CONVERGED_DB = 50, 45  # below the echo
CARRIER_WITHIN_HZ, CLOCK_WITHIN_PPM = 1, 0.5


class Case(NamedTuple):
    method: str
    taps: int
    carrier_hz: float = 0
    clock_ppm: float = 0
    signals: int = 1  # references, and desired ones

    def __str__(self) -> str:
        offsets = f", {self.carrier_hz:+g} Hz, {self.clock_ppm:+g} ppm" * bool(self.carrier_hz)
        paths = f", {self.signals} × {self.signals}" * (self.signals > 1)
        return f"`{self.method}`, {self.taps} taps{offsets}{paths}"


CASES = {
    "one-clock": Case("least-squares", 32),
    "lms": Case("lms", 32, 1500, 20),
    "least-squares": Case("least-squares", 32, 1500, 20),
    "frequency": Case("frequency", 256, 1500, 20),
    "several": Case("least-squares", 32, 1500, 20, 2),
}


class Link:
    """Noise in 80% of the band, through an I/Q imbalance and three paths, to a second radio.

    One long period of the echo is kept on a fine grid, and read at the receiver's own times. A
    second reference is the same noise half a period later, which no search reaches.
    """

    PERIOD, FINE = 2**18, 32
    APART = 300  # samples by which the second reference's echo is later
    PATHS = ((120.0, 0.8 + 0.3j), (121.6, -0.3j), (126.3, 0.1))  # lags and gains

    def __init__(self, case: Case) -> None:
        self._case, self._random, self._sent = case, np.random.default_rng(1), 0
        frequency = np.fft.fftfreq(self.PERIOD)
        self._u = np.fft.ifft(np.fft.fft(self._noise(self.PERIOD)) * (abs(frequency) < 0.4))
        response = sum(gain * np.exp(-2j * np.pi * frequency * lag) for lag, gain in self.PATHS)
        halves = np.split(np.fft.fft(self._u + 0.05j * self._u.conj()) * response, 2)
        echo = np.fft.ifft(np.r_[halves[0], np.zeros((self.FINE - 1) * self.PERIOD), halves[1]])
        self._echo = (echo / echo.std()).astype(np.complex64)

    def transmit(self, count: int) -> np.ndarray:
        """[time, reference or desired, signal]."""
        n, self._sent = self._sent + np.arange(count)[:, None], self._sent + count
        signals = np.arange(self._case.signals)
        times = n * (1 - self._case.clock_ppm / 1e6) + signals * (self.PERIOD // 2 - self.APART)
        whole, part = np.divmod(times * self.FINE, 1)
        before, after = (self._echo[(whole.astype(int) + k) % self._echo.size] for k in (0, 1))
        turn = np.exp(2j * np.pi * (n * self._case.carrier_hz / RATE % 1))
        mixing = np.fft.fft(np.eye(signals.size), norm="ortho")
        d = (before + part * (after - before)) @ mixing * turn + 0.08 - 0.05j
        d += 10 ** (-NOISE_DB / 20) * self._noise(d.size).reshape(d.shape)
        u = self._u[(n + signals * (self.PERIOD // 2)) % self.PERIOD]
        return np.stack([u, d], axis=1).astype(np.complex64)

    def _noise(self, count: int) -> np.ndarray:
        return self._random.normal(scale=0.5**0.5, size=2 * count).view(complex)


class Peer:
    """One life of the sender: it counts from zero."""

    def __init__(self, addresses: list[str]) -> None:
        self._context, self.offset = zmq.Context(), 0
        self.sockets = [self._context.socket(zmq.PUSH) for _ in addresses]
        for socket, address in zip(self.sockets, addresses, strict=True):
            socket.sndtimeo, socket.linger = 120_000, 0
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


class Reader:
    """Of the error."""

    def __init__(self, socket: zmq.Socket, signals: int) -> None:
        self.socket, self.count, self._signals = socket, 0, signals
        self._powers: list[float] = []  # of each message

    def take(self) -> None:
        error = np.frombuffer(self.socket.recv(), np.complex64)
        self.count += error.size // self._signals
        self._powers.append(float(np.vdot(error, error).real) / error.size)

    def depth_db(self) -> float:
        """The median over the last tenth, of an echo whose power is 1.

        A mean would show only the gaps: the echo of a reference that was lost cannot be cancelled.
        """
        return float(-10 * np.log10(np.median(self._powers[len(self._powers) * 9 // 10 :])))


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def soak(case: Case, seconds: float) -> tuple[dict[str, object], list[str]]:
    """The measurements, and what is wrong with them."""
    *streams, errors, telemetry, control = free_addresses(5)
    link, random, faults, memory = Link(case), np.random.default_rng(0), Counter(), []
    sent = missing = 0
    with ExitStack() as stack:
        folder, context = stack.enter_context(tempfile.TemporaryDirectory()), zmq.Context()
        stack.callback(context.destroy, 0)
        form = ",tags" + f",vlen={case.signals},iq" * (case.signals > 1)
        line = f"run --reference pull:{streams[0]}{form} --desired pull:{streams[1]}{form}"
        line += f" --error push:{errors} --telemetry {telemetry} --telemetry-rate 100"
        line += f" --control {control} --state {folder}/state --json"
        line += f" --method {case.method} --taps {case.taps} --sample-rate {RATE}"
        command = [sys.executable, "-m", "stream_puaclms", *line.split()]
        log = stack.enter_context(Path(folder, "log").open("w"))
        process = stack.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=os.environ | UNPOOLED)
        )
        stack.callback(process.kill)
        reader, stalled = Reader(context.socket(zmq.PULL), case.signals), context.socket(zmq.SUB)
        stalled.rcvhwm, stalled.rcvbuf, stalled.subscribe = 1, 4096, b""
        stalled.connect(telemetry)
        reader.socket.connect(errors)
        request(control, "status", 300)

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
                if process.poll() is not None:
                    sys.exit(f"{case}: the run ended:\n{Path(log.name).read_text()[-4000:]}")
                peer.send(link.transmit(MESSAGE), fault, int(random.integers(2)))
                faults[str(fault)] += 1
                memory.append(resident_mb(process.pid))
                sent, missing = sent + MESSAGE, missing + MESSAGE * bool(fault)
                while reader.socket.poll(0):
                    reader.take()
                time.sleep(max(0, start + sent / RATE - time.monotonic()))
            while reader.count < sent - missing and reader.socket.poll(5000):
                reader.take()
            peer.close()
        process.terminate()
        summary = json.loads(process.communicate(timeout=10)[0])

    # A solve borrows memory and gives it back. A leak raises what is held between solves.
    _, early, _, late = np.array_split(memory, 4)
    growth = late.min() - early.min()
    carrier, clock = summary["carrier_offset_hz"], summary["clock_offset_ppm"]
    checks = {
        "samples are unaccounted for": summary["samples"] + summary["dropped"] == sent,
        "more was dropped than was lost": summary["dropped"] == missing,
        "outputs are missing": reader.count == summary["samples"],
        "malformed messages are miscounted": summary["malformed"] == faults["malformed"],
        "it is not converged": reader.depth_db() > CONVERGED_DB,
        f"it found {carrier:g} Hz": abs(carrier - case.carrier_hz) < CARRIER_WITHIN_HZ,
        f"it found {clock:g} ppm": abs(clock - case.clock_ppm) < CLOCK_WITHIN_PPM,
        "memory grew": growth < GROWTH_MB,
    }
    found = {
        "Case": case,
        "Sent": f"{sent:,}",
        "Processed": f"{summary['samples']:,}",
        "Dropped": f"{summary['dropped']:,}",
        "Gaps": faults["gap in one"] + faults["gap in both"],
        "Malformed": faults["malformed"],
        "Restarts": lives - 1,
        "Last tenth, median": f"{reader.depth_db():.1f} dB",
        "Last tenth, mean": f"{summary['cancellation_db']:.1f} dB",
        "Peak memory": f"{max(memory):.0f} MB",
        "Memory growth": f"{growth:.1f} MB",
    }
    return found, [problem for problem, passed in checks.items() if not passed]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="of each case")
    parser.add_argument("--case", action="append", choices=CASES, help="all by default")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options, rows, problems = parser.parse_args(), [], []
    if not options.seconds >= 1:
        parser.error("--seconds must be at least 1")
    for name in options.case or CASES:
        found, wrong = soak(CASES[name], options.seconds)
        print(f"{name}: {'; '.join(wrong) or 'passed'}", flush=True)
        rows.append(found | {"Result": "; ".join(wrong) or "passed"})
        problems += wrong
    text = table(list(rows[0]), [list(row.values()) for row in rows])
    publish("performance.md", "soak", text, options.write)
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
