"""A sound card that plays the references while it records the desired signals."""

from typing import Any

import numpy as np

from ..base import WAIT_SECONDS, Chunk, Report, as_lanes, as_signals
from ..separate import SeparateStreams
from ..signals import Block, Signals
from ..spec import Spec
from .audio import AudioSource, Playback

TAIL_SECONDS = 1.0  # recorded after a played reference ends, for its echo to come back


class DuplexSource(AudioSource):
    """Plays the reference and records the desired signal in one callback, and so on one clock.

    After the device's own lanes come those that were really played. When the reference is late,
    silence is played and paired, so the loop's delay stays as it is.
    """

    def __init__(
        self, spec: Spec, report: Report, references: list[Signals], sample_rate: float | None
    ) -> None:
        super().__init__(spec, report, 1, sample_rate, mono=all(x.real for x in references))
        self.played = played = SeparateStreams(references, [], self._rate, report)
        self.paths = [path for source in played.sources for path in source.paths]
        self._playback = Playback(
            spec, "play", played.info.real, played.info.references, self._rate
        )
        self._unplayed, self._ended = self._playback.silence[:0], False
        self._tail = TAIL_SECONDS * self._rate
        self._recording = False

    def start(self) -> None:
        for source in self.played.sources:
            source.start()
        self._feed()
        numbers, channels = (
            (self._device.number, self._playback.device.number),
            (self._opened, self._playback.opened),
        )
        # The device chooses the block size. With a fixed one, PortAudio does not call back while
        # it has no input, and plays whatever its buffer holds: at the start, uninitialised memory.
        self._open(
            "Stream", device=numbers, channels=channels, blocksize=0, callback=self._exchange,
            on_reopening=self._note_reopening,
        )  # fmt: skip

    def _note_reopening(self) -> None:
        self._recording = False
        self.report(
            "peer",
            f"{self.spec.name}: the sound system ended the stream; opening it again, "
            "which loses samples and changes the delay",
        )

    def _exchange(
        self, lanes: np.ndarray, out: np.ndarray, frames: int, timing: Any, status: Any
    ) -> None:
        self._recording = self._recording or not status.input_underflow
        if self._recording:
            self._capture(np.hstack([lanes, self._playback.play(out)]), frames, timing, status)
        else:
            out[:] = 0

    def _lost_by_clock(self, now: float, frames: int) -> int:
        """The clock tells a second or two late, when the filter has found the new delay.

        A gap put into the pairs here, where there is none, would move the delay once more.
        """
        if count := super()._lost_by_clock(now, frames):
            self.unplaced += count
            message = f"{self.spec.name}: lost about {count:,} samples in the last two seconds"
            self.report("gap", message, count=count)
        return 0

    def _feed(self) -> None:
        while not self._ended and not self._playback.queue.full():
            try:
                if not len(self._unplayed):
                    if (block := self.played.read(0)) is None:
                        return
                    self._unplayed = as_lanes(block.signals[0])
                self._unplayed = self._unplayed[self._playback.offer(self._unplayed, 0) :]
            except EOFError:
                self._ended = self._playback.finish(0)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk | None:
        self._feed()
        if self._tail <= 0:
            raise EOFError
        chunk = super().read(wait)
        self.malformed = sum(source.malformed for source in self.played.sources)
        if chunk and self._ended and self._playback.queue.empty() and self._captured.empty:
            self._tail -= len(chunk.lanes)
        return chunk


class DuplexSignals(Signals):
    """The pair that a duplex source holds. Its options apply to the recorded signal."""

    def __init__(self, source: DuplexSource) -> None:
        super().__init__(source, 1)
        self._lanes = self._lanes or list(range(source.lanes))
        self._real_reference = source.played.info.real
        self.counts.insert(0, source.played.info.references)

    @property
    def real(self) -> bool:
        return self._real and self._real_reference

    def _block(self, chunk: Chunk) -> Block:
        played = np.ascontiguousarray(chunk.lanes[:, self.source.lanes :])
        block = super()._block(chunk)
        return block._replace(signals=(as_signals(played, self._real_reference), *block.signals))
