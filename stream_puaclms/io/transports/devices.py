"""Finding and opening sound cards.

WASAPI and ASIO want every call to PortAudio on the thread that started it, so one thread makes them
all. A frozen card hangs any call, so every call has a time limit.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from ..._errors import InputError, StreamError
from ..._threads import Worker, finishes
from ..spec import Spec

SILENT_SECONDS = 3.0  # a device that does nothing for this long is frozen

Result = TypeVar("Result")


class Device(NamedTuple):
    number: int
    name: str
    system: str
    inputs: int
    outputs: int
    sample_rate: float


@cache
def _worker() -> Worker:
    return Worker()


def in_time(name: str, call: Callable[[], Result]) -> Result:
    future = _worker().submit(call)
    if not finishes(future, SILENT_SECONDS):
        future.cancel()
        raise StreamError(f"{name}: the sound system does not answer; it is frozen")
    return future.result()


def portaudio() -> Any:
    def load() -> Any:
        try:
            import sounddevice
        except (OSError, ImportError) as error:
            raise InputError(
                "audio needs the PortAudio library, which is missing; on Debian: "
                "apt install libportaudio2"
            ) from error
        except Exception as error:  # a PortAudioError, whose class went with the failed import
            raise StreamError(
                f"audio: PortAudio cannot start; check the sound server and the drivers: {error}"
            ) from error
        return sounddevice

    stderr = os.dup(2)  # sounddevice mutes it while PortAudio starts, which may never end
    try:
        return in_time("audio", load)
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def list_devices() -> list[Device]:
    library = portaudio()

    def query() -> list[Device]:
        return [
            Device(
                number, each["name"], library.query_hostapis(each["hostapi"])["name"],
                each["max_input_channels"], each["max_output_channels"], each["default_samplerate"],
            )
            for number, each in enumerate(library.query_devices())
        ]  # fmt: skip

    try:
        return in_time("audio", query)
    except library.PortAudioError as error:
        raise StreamError(f"audio: the sound devices cannot be listed: {error.args[0]}") from error


def find(spec: Spec, direction: str) -> Device:
    """By number or by part of its name. `direction` is "inputs" or "outputs"."""
    wanted, usable = (
        spec.address.lower() or "default",
        [d for d in list_devices() if getattr(d, direction)],
    )
    if wanted.isdecimal():
        found = [d for d in usable if d.number == int(wanted)]
    elif wanted == "default":
        library = portaudio()
        default = in_time(spec.name, lambda: library.default.device[direction == "outputs"])
        found = [d for d in usable if d.number == default]
    else:
        found = [d for d in usable if d.name.lower() == wanted] or [
            d for d in usable if wanted in d.name.lower()
        ]
    if not found:
        raise spec.error(
            f"there is no such sound device with {direction}; `puaclms devices` lists them"
        )
    if len(found) > 1:
        raise spec.error(
            "several devices match; give the number of one: "
            + ", ".join(f"{d.number} ({d.name})" for d in found)
        )
    return found[0]


def check(spec: Spec, device: Device, direction: str, channels: int, sample_rate: float) -> None:
    if channels > getattr(device, direction):
        raise spec.error(
            f"{channels} channels are needed, but {device.name} has {getattr(device, direction)} "
            f"{direction}"
        )
    library = portaudio()
    test = library.check_input_settings if direction == "inputs" else library.check_output_settings
    try:
        in_time(spec.name, lambda: test(device.number, channels, "float32", samplerate=sample_rate))
    except library.PortAudioError as error:
        raise spec.error(
            f"{device.name} refuses {channels} channels at a sample rate of {sample_rate:,.10g}: "
            f"{error.args[0]}"
        ) from error


class Stream:
    """A running PortAudio stream, which says when its device is gone or frozen.

    With `on_reopening`, a stream that ends is opened again, and that is called in between.
    """

    def __init__(
        self, spec: Spec, kind: str, on_reopening: Callable[[], None] | None = None, **settings: Any
    ) -> None:
        self._on_reopening = on_reopening
        self._name, self._finished, self._waited = spec.name, False, 0.0
        self._library, self._kind, self._settings = portaudio(), kind, settings
        try:
            self._stream = in_time(spec.name, self._start)
        except self._library.PortAudioError as error:
            raise spec.error(f"cannot open the device: {error.args[0]}") from error

    def _start(self) -> Any:
        stream = getattr(self._library, self._kind)(
            dtype="float32", finished_callback=self._finish, **self._settings
        )
        stream.start()
        return stream

    def _reopened(self) -> bool:
        """Through PulseAudio, PortAudio now and then ends a duplex stream on a healthy device."""
        if not self._on_reopening:
            return False
        self.close()
        self._on_reopening()
        self._finished = False
        try:
            self._stream = in_time(self._name, self._start)
        except self._library.PortAudioError:
            return False
        return True

    def _finish(self) -> None:
        self._finished = True

    def moved(self) -> None:
        self._waited = 0.0

    def waited(self, seconds: float) -> None:
        """Count a wait in which no samples moved.

        Waits, unlike the clock, stop with the process.
        """
        self._waited += seconds
        if self._finished and not self._reopened():
            raise StreamError(
                f"{self._name}: the device has vanished; it was unplugged, "
                "or its sound server stopped"
            )
        if self._waited > SILENT_SECONDS:
            raise StreamError(
                f"{self._name}: the device is frozen; no samples for {SILENT_SECONDS:g} seconds"
            )

    def close(self) -> None:
        finishes(_worker().submit(self._stream.close), 0.2)
