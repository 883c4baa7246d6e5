"""Other acoustic echo cancellers, as functions from (loudspeaker, microphone) to an error."""

import ctypes
from ctypes.util import find_library

import numpy as np

SPEEX_FRAME_SECONDS = 0.01  # its manual suggests 10 to 20 ms
_SPEEX_SET_SAMPLING_RATE = 24
_FULL_SCALE = 32_768


class MissingPeerError(Exception):
    """The message says what to install."""


def _in_frames(samples: np.ndarray, frame: int) -> np.ndarray:
    """[frame, time · channel]."""
    columns = np.ascontiguousarray(samples).reshape(len(samples), -1)
    return np.pad(columns, ((0, -len(columns) % frame), (0, 0))).reshape(
        -1, frame * columns.shape[1]
    )


def _as_int16(samples: np.ndarray) -> np.ndarray:
    return np.rint(samples * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)


def _speex_library() -> ctypes.CDLL:
    if not (path := find_library("speexdsp")):
        raise MissingPeerError("speexdsp is not installed; on Debian it is libspeexdsp1")
    library, pointer = ctypes.CDLL(path), ctypes.c_void_p
    library.speex_echo_state_init_mc.restype = pointer
    library.speex_echo_ctl.argtypes = pointer, ctypes.c_int, pointer
    library.speex_echo_cancellation.argtypes = (pointer,) * 4
    library.speex_echo_state_destroy.argtypes = (pointer,)
    return library


def speexdsp(
    loudspeaker: np.ndarray,
    microphone: np.ndarray,
    sample_rate: int = 16_000,
    taps: int = 2048,
    delay: int = 0,
    frame: int | None = None,
) -> np.ndarray:
    """Its linear stage, on samples within ±1. It has no search, so `delay` holds the reference.

    Either signal may be [time, channel].
    """
    library, frame = _speex_library(), frame or round(SPEEX_FRAME_SECONDS * sample_rate)
    count, margins = len(microphone), ((max(delay, 0), max(-delay, 0)), (0, 0))
    delayed = np.pad(loudspeaker.reshape(count, -1)[max(-delay, 0) :], margins)
    far, near = (_in_frames(_as_int16(x[:count]), frame) for x in (delayed, microphone))
    error, (microphones, loudspeakers) = (
        np.empty_like(near),
        (x.shape[1] // frame for x in (near, far)),
    )
    state = library.speex_echo_state_init_mc(frame, taps, microphones, loudspeakers)
    library.speex_echo_ctl(state, _SPEEX_SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(sample_rate)))
    starts = (
        range(x.ctypes.data, x.ctypes.data + x.nbytes, x.strides[0]) for x in (near, far, error)
    )
    for addresses in zip(*starts, strict=True):
        library.speex_echo_cancellation(state, *addresses)
    library.speex_echo_state_destroy(state)
    return error.ravel()[: microphone.size].reshape(microphone.shape) / np.float32(_FULL_SCALE)


def aec3(loudspeaker: np.ndarray, microphone: np.ndarray, sample_rate: int = 16_000) -> np.ndarray:
    """WebRTC's canceller with its own delay search, high-pass and suppressor, on samples within ±1.

    Its output is some milliseconds late.
    """
    try:
        from pywebrtc_audio import EchoCanceller
    except ImportError as error:
        raise MissingPeerError('pywebrtc-audio is not installed; pip install ".[bench]"') from error
    far, near = (
        _in_frames(x.astype(np.float32), sample_rate // 100).ravel()
        for x in (loudspeaker, microphone)
    )
    return EchoCanceller(sample_rate).process(near, far)[: microphone.size]
