"""Check that a minute of a live stream loses nothing: python -m tools.live

A sound card and a radio that cannot wait feed the filter. The path changes after a third of the
time, and the streams slip after two thirds. It needs Linux, and two cores that are otherwise idle.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zmq

from stream_puaclms import Canceller, Subscriber
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.transports import tags

from .benchmark.scenes import PERIOD, Scenes
from .report import publish, table

VIRTUAL_CARD = Path(__file__).with_name("virtual_soundcard.sh")
CARD_RATE, CARD_TAPS, CARD_LANES, CALLBACK = 48_000, 4096, 4, 256
CARD_LATENCY_SECONDS = 0.04
RADIO_RATE, MESSAGE = 2_400_000, 4096
CONVERGED_DB = 40


class Result(NamedTuple):
    samples: int  # that were to be processed
    lost: int
    overflows: int
    depth_db: float  # at the end, from the error that was put out


def _depth_db(desired: np.ndarray, error: np.ndarray) -> float:
    return float(10 * np.log10(np.var(desired) / np.var(error)))


class Run:
    """`puaclms run` in a folder of its own, with telemetry, saving its state each second."""

    def __init__(self, line: str, stack: ExitStack) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (address,) = free_addresses(1)
        self._telemetry = stack.enter_context(Subscriber(address, ["stats"]))
        line = f"run --json --telemetry {address} --state state --state-interval 1 {line}"
        self._process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-m", "stream_puaclms", *line.split()],
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context((self.folder / "log").open("w")),
            )
        )
        stack.callback(self._process.kill)

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text()

    def position(self) -> int:
        """Wait for telemetry, and return the newest count of samples."""
        while not (newest := self._telemetry.receive(1)):
            if self._process.poll() is not None:
                raise RuntimeError(f"the run has ended:\n{self.log}")
        while newer := self._telemetry.receive(0):
            newest = newer
        return newest[1]["sample"]

    def stop(self) -> dict[str, Any]:
        self._process.terminate()
        return json.loads(self._process.communicate(timeout=30)[0])


def _room(seconds: float, taps: int) -> np.ndarray:
    """What the card plays: the reference and the desired signal, and silence on the other lanes."""
    signals = Scenes(int(seconds * CARD_RATE), taps // 2, real=True).new_path_then_slip()
    return np.pad(0.1 * np.column_stack(signals), [(0, 0), (0, CARD_LANES - 2)])


def _judge(played: np.ndarray, heard: np.ndarray, error: np.ndarray, overflows: int) -> Result:
    """The card records exact zeros before and after what it plays."""
    sound = np.flatnonzero(heard)
    last = sound[-CARD_RATE // 4 :]
    lost = np.count_nonzero(played) - sound.size
    return Result(played.size, int(lost), overflows, _depth_db(heard[last], error[last]))


def card_run(seconds: float, taps: int = CARD_TAPS) -> Result:
    """`puaclms run` records from the default device, which must be the virtual card."""
    lanes = _room(seconds, taps)
    line = f"--input audio:default,channels=1-2 --sample-rate {CARD_RATE} --taps {taps}"
    play = f"pacat --raw --format=float32le --rate={CARD_RATE} --channels={CARD_LANES}"
    play += " --channel-map=front-left,front-right,rear-left,rear-right"
    with ExitStack() as stack:
        run = Run(f"{line} --error e.f32 --estimate y.f32", stack)
        while not run.position():
            pass
        subprocess.run(play.split(), input=lanes.tobytes(), check=True)
        end = run.position() + 2 * CARD_RATE  # by then the sound server's buffers are empty
        while run.position() < end:
            pass
        run.stop()
        error, estimate = (np.fromfile(run.folder / f"{x}.f32", np.float32) for x in "ey")
        overflows = run.log.count("overflow at")
    # In silence the error is the estimate's negative, so their sum is still exactly 0.
    return _judge(lanes[:, 1], error + estimate, error, overflows)


def card_callback(seconds: float) -> Result:
    """`process` runs in the callback of a duplex stream, with no queue to hide a slow call."""
    import sounddevice

    lanes = np.pad(_room(seconds, CARD_TAPS), [(CARD_RATE, CARD_RATE), (0, 0)])
    canceller = Canceller(CARD_TAPS, sample_rate=CARD_RATE, dtype=np.float32)
    heard, error = np.zeros((2, len(lanes)), np.float32)
    done = overflows = 0

    def exchange(recorded: np.ndarray, out: np.ndarray, count: int, _: Any, flags: Any) -> None:
        nonlocal done, overflows
        now = slice(done, done + count)
        if now.stop > len(lanes):
            out[:] = 0
            raise sounddevice.CallbackStop
        out[:], heard[now] = lanes[now], recorded[:, 1]
        error[now] = canceller.process(recorded[:, 0], recorded[:, 1])[1]
        overflows += done >= CARD_RATE and (flags.input_overflow or flags.output_underflow)
        done += count

    with sounddevice.Stream(
        CARD_RATE, CALLBACK, None, CARD_LANES, "float32", CARD_LATENCY_SECONDS, callback=exchange
    ) as stream:
        while stream.active:
            time.sleep(0.1)
    return _judge(lanes[CARD_RATE:-CARD_RATE, 1], heard, error, overflows)


def _messages(count: int, related: bool) -> Iterator[np.ndarray]:
    """A period of each third of the scene is looped, since a whole minute would take a gigabyte."""
    scenes = Scenes(3 * PERIOD)
    pairs = np.column_stack(scenes.new_path_then_slip() if related else scenes.unrelated())
    thirds = pairs.reshape(3, -1, MESSAGE, 2)
    return (thirds[3 * n // count, n % thirds.shape[1]] for n in range(count))


def radio(seconds: float, related: bool, rate: int = RADIO_RATE, queued: int = 16) -> Result:
    """A PUB socket that queues only so many messages sends in real time, and drops the rest."""
    source, sink = free_addresses(2)
    line = f"--input sub:{source},tags --error pub:{sink} --sample-rate {rate} --budget 50%"
    count = int(seconds * rate) // MESSAGE
    messages, error = _messages(count, related), b""
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        sender, reader = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        sender.sndhwm, sender.sndbuf, sender.rcvtimeo = queued, 1 << 16, 30_000
        sender.bind(source)
        reader.conflate, reader.subscribe = True, b""
        reader.connect(sink)
        run = Run(line, stack)
        run.position()
        sender.recv()  # the run has subscribed
        due = time.monotonic()
        for n, pairs in enumerate(messages):
            sender.send(tags.header(n * MESSAGE, []) + pairs.tobytes())
            # After a pause of its own the sender catches up no faster than its queue allows.
            due = max(due + MESSAGE / rate, time.monotonic() - queued / 4 * MESSAGE / rate)
            time.sleep(max(0, due - time.monotonic()))
        while reader.poll(2000):
            error = reader.recv()
        processed = run.stop()["samples"]
    depth_db = _depth_db(pairs[:, 1], np.frombuffer(error, np.complex64))
    return Result(count * MESSAGE, count * MESSAGE - processed, 0, depth_db)


CASES = {
    "card": ("sound card, `puaclms run`", card_run),
    "callback": ("sound card, `process` in the callback", card_callback),
    "radio": ("PUB to SUB", lambda seconds: radio(seconds, related=True)),
    "unrelated": ("PUB to SUB, unrelated inputs", lambda seconds: radio(seconds, related=False)),
}


def _measure(case: str, seconds: float) -> Result:
    """A case for the sound card runs in a process of its own, which has the virtual one."""
    if case not in ("card", "callback"):
        return CASES[case][1](seconds)
    program = f"from tools.live import CASES; print(list(CASES[{case!r}][1]({seconds})))"
    return Result(
        *json.loads(subprocess.check_output([VIRTUAL_CARD, sys.executable, "-c", program]))
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.live", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of each case")
    parser.add_argument("--case", action="append", choices=CASES, help="all by default")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options, rows = parser.parse_args(), []
    if not 6 <= options.seconds <= 600:
        parser.error("--seconds must be from 6 to 600")
    for case in options.case or CASES:
        samples, lost, overflows, depth_db = _measure(case, options.seconds)
        converged = case == "unrelated" or depth_db > CONVERGED_DB
        verdict = "passed" if converged and not lost and not overflows else "failed"
        print(f"{case}: {verdict}", flush=True)
        counts = (f"{each:,}" for each in (samples, lost, overflows))
        rows.append([CASES[case][0], *counts, f"{depth_db:.1f} dB", verdict])
    head = ["Case", "Samples", "Lost", "Overflows", "At the end", "Result"]
    publish("performance.md", "live", table(head, rows), options.write)
    sys.exit(any(row[-1] == "failed" for row in rows))


if __name__ == "__main__":
    main()
