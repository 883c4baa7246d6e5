"""The memory of the canceller's compiled code.

Everything is decided at the ends of *frames*, which lie at fixed places in the stream. So the
output does not depend on how the stream is cut into chunks.
"""

from typing import NamedTuple

import numpy as np

from ..core.state import State, aligned_zeros

REFERENCE, DESIRED, ESTIMATE, ERROR = range(4)  # rows of `frame`; the first two of `ring`
GOOD, ANCHOR, MOVE, VELOCITY = range(4)  # rows of `saved`

# Why the compiled loop hands over to Python.
TIMER, DRIFTED, LOST, ONSET, ROLLED_BACK, CLEARED, OVERFLOWED = (1 << bit for bit in range(7))

_RECORD = np.dtype(
    [
        # Switches
        ("step_control", "?"),
        ("guard", "?"),
        ("frozen", "?"),
        ("bypass", "?"),
        # Places in the stream
        ("delay", "i8"),
        ("received", "i8"),  # samples in the ring
        ("position", "i8"),  # samples through the filter
        ("emitted", "i8"),  # samples whose output has been returned
        ("filled", "i8"),  # samples in the frame
        ("last_unusable", "i8"),  # the latest unusable sample in the ring
        ("held_until", "i8"),  # an unusable reference sample is in the taps before this position
        ("unusable", "i8"),  # how many there have been
        ("skipped", "i8"),  # samples in the ring that stand in for lost ones
        ("wake_at", "i8"),
        ("wake", "i8"),
        # Sums over the whole stream: samples, |u|², |d|², |e|², Re d, Im d
        ("totals", "f8", 6),
        # Powers, smoothed over a few frames
        ("reference_power", "f8"),
        ("desired_power", "f8"),  # without the offset that the DC tap has found
        ("varying_power", "f8"),  # of the desired signal, without its mean
        ("error_power", "f8"),
        ("echo_power", "f8"),  # of the estimate, without its DC
        ("overlap", "f8"),  # the mean of Re(error · conj(estimate)), likewise
        # Step control
        ("uncertainty", "f8"),
        ("suspicion", "f8"),  # log of a rise in it that may yet be taken back
        ("step", "f8"),
        ("momentum", "f8"),
        ("coherence", "f8"),
        ("last_cosine", "f8"),
        ("scatter", "f8"),
        ("unjudged", "i8"),  # samples since the anchor
        # Guard
        ("usual_ratio", "f8"),
        ("reference_peak", "f8"),
        ("rollbacks", "i8"),
        ("has_good", "?"),
        ("good_dc", "f8", 2),
        # Alignment
        ("locked", "?"),
        ("centre", "f8"),  # of the weights' energy at the last review; NaN while not watched
        # Distortion branch: sums of |u|², |u|⁴ and |u|⁶
        ("moments", "f8", 3),
    ],
    align=True,
)


class Memory(NamedTuple):
    record: np.ndarray  # one record
    ring: np.ndarray  # [signal, time]: the recent input; NaN marks an unusable sample
    frame: np.ndarray  # [signal, time]: aligned and cleaned
    saved: np.ndarray  # [row, weights]: the last good ones, and what step control compares


class Powers(NamedTuple):
    """Mean powers over a frame."""

    reference: float
    desired: float  # as desired_power
    error: float


def allocate(state: State, dtype: np.dtype, past: int) -> Memory:
    """A fresh memory that keeps at least `past` samples before the taps."""
    span = int(state.variables["span"][0])
    frame = min(max(256, 8 * span), 1024)
    record = np.zeros(1, _RECORD)
    record["last_unusable"] = -(2**62)
    record["wake_at"] = 2**62
    record["centre"] = np.nan
    record["usual_ratio"] = 1
    record["uncertainty"] = np.inf
    record["scatter"] = 0.1
    return Memory(
        record,
        aligned_zeros((2, past + span + 2 * frame), dtype),
        aligned_zeros((4, frame), dtype),
        aligned_zeros((4, state.weights.size), state.weights.dtype),
    )
