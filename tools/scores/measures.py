"""One pass of the canceller, and the figures that are taken from it."""

from typing import Any, NamedTuple

import numpy as np

from stream_puaclms import Canceller

STRETCH = 4096


class Pass(NamedTuple):
    error: np.ndarray
    canceller: Canceller


def cancel(reference: np.ndarray, desired: np.ndarray, **settings: Any) -> Pass:
    """The same samples as `puaclms run` puts out."""
    dtype = np.result_type(reference, desired).kind
    canceller = Canceller(dtype=np.complex64 if dtype == "c" else np.float32, **settings)
    error = np.concatenate([canceller.push(reference, desired)[1], canceller.flush()[1]])
    return Pass(error, canceller)


def power(signal: np.ndarray) -> float:
    return float(np.mean(abs(signal.astype(complex)) ** 2))


def db(signal: np.ndarray, left: np.ndarray) -> float:
    """The signal's power, without its mean, over the power of what is left."""
    return float(10 * np.log10(power(signal - signal.mean()) / power(left)))


def loudness(desired: np.ndarray, error: np.ndarray, hop: int = 64) -> float:
    """The error's power over the desired signal's, in dB, in the worst stretch."""
    before, after = (
        np.convolve(
            np.sum(abs(x[: x.size // hop * hop].astype(complex).reshape(-1, hop)) ** 2, axis=1),
            np.ones(STRETCH // hop),
            "valid",
        )
        for x in (desired, error)
    )
    return float(10 * np.log10(np.max((after + 1e-300) / (before + 1e-300))))
