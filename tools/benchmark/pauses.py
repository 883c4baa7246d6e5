"""How long telemetry, saving and control keep the loop of `run` from the next chunk."""

import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zmq

from stream_puaclms import Canceller
from stream_puaclms.canceller.state.storage import Saver
from stream_puaclms.cli.run import prepare_to_stream
from stream_puaclms.demo.rig import free_addresses
from stream_puaclms.io.base import Info
from stream_puaclms.io.signals import Block
from stream_puaclms.runner import Runner, Services
from stream_puaclms.telemetry.control import ControlServer
from stream_puaclms.telemetry.events import Events
from stream_puaclms.telemetry.publisher import Publisher
from stream_puaclms.telemetry.schema import Message, pack

from ..report import table, versus
from .realtime import LIVE, Setting
from .scenes import Scenes

SETTINGS = LIVE[2], LIVE[0]
SETTLING = 2**19  # samples
ROUND_SECONDS = 0.1  # each chore comes once in this time
LONGEST_MS = 2


class Timed(Canceller):
    filtering = 0.0  # processor seconds in all

    def push(self, reference: Any, desired: Any) -> Any:
        start = time.thread_time()
        outputs = super().push(reference, desired)
        self.filtering += time.thread_time() - start
        return outputs


class Backlog:
    """Pairs whose next chunk is always there. It notes the time between reads, less filtering."""

    live, sources, waiting_for, length = True, (), None, None

    def __init__(self, setting: Setting, signals: tuple[np.ndarray, ...], rounds: int) -> None:
        self.info = Info(real=setting.real, sample_rate=setting.rate)
        self.canceller = Timed(sample_rate=setting.rate, dtype=signals[0].dtype, **setting.options)
        self.canceller.push(*signals)
        self.longest: list[float] = []  # in each round
        self.on_round = lambda: None
        self._signals, self._chunk, self._rounds = signals, setting.chunk, rounds
        self._offset, self._round_ends, self._read_at = 0, 0.0, 0.0

    def read(self) -> Block:
        if self.longest:
            self.longest[-1] = max(self.longest[-1], self._clock() - self._read_at)
        if time.monotonic() > self._round_ends:
            if len(self.longest) == self._rounds:
                raise EOFError
            self.longest.append(0.0)
            self._round_ends = time.monotonic() + ROUND_SECONDS
            self.on_round()
        at = self._offset % SETTLING
        block = Block(tuple(x[at : at + self._chunk] for x in self._signals), self._offset, [], 0)
        self._offset += self._chunk
        self._read_at = self._clock()
        return block

    def _clock(self) -> float:
        return time.perf_counter() - self.canceller.filtering


def _pause_ms(pairs: Backlog, chore: str, request: Message | None) -> float:
    (address,) = free_addresses(1)
    publisher = control = saver = None
    with ExitStack() as stack:
        if chore == "telemetry":
            publisher = stack.enter_context(Publisher(address))
        elif chore == "saving the state":
            path = Path(stack.enter_context(TemporaryDirectory()), "state")
            saver = Saver(pairs.canceller, path, ROUND_SECONDS)
        elif request:
            control = stack.enter_context(ControlServer(address))
            client = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.DEALER))
            client.linger = 0
            client.connect(address)
            pairs.on_round = lambda: client.send_multipart([b"", pack(request)])
        services = Services(publisher, 1 / ROUND_SECONDS, control, saver, None)
        runner = Runner(pairs, pairs.canceller, {}, Events(), services)
        prepare_to_stream()
        runner.run()
    return 1e3 * float(np.median(pairs.longest))


def report(rounds: int) -> str:
    rows: dict[str, list[str]] = {}
    for setting in SETTINGS:
        taps = setting.options["taps"]
        signals = Scenes(SETTLING, taps // 2, setting.real).steady()
        chores = {
            "none": None,
            "telemetry": None,
            "saving the state": None,
            "`status`": {"command": "status"},
            "`budget 60%`": {"command": "set", "budget": "60%"},
            "`get-weights`": {"command": "get_weights"},
            "`set-weights`": {"command": "set_weights", "h": np.zeros(taps)},
            "`reset`": {"command": "reset"},
        }
        for chore, request in chores.items():
            pause = _pause_ms(Backlog(setting, signals, rounds), chore, request)
            rows.setdefault(chore, []).append(versus(pause, LONGEST_MS, " ms", 1, least=False))
    head = ["Chore", *(f"{each} at {each.rate / 1e3:g} kHz" for each in SETTINGS)]
    return table(head, [[chore, *cells] for chore, cells in rows.items()])
