"""A channel, or all the paths of a canceller, as a NumPy .npz archive."""

from collections.abc import Sequence
from io import BytesIO
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._files import replacing

if TYPE_CHECKING:
    from ..channel import Channel

_SHARED = ("sample_rate", "frequency")  # by all paths


def arrays(channel: "Channel") -> dict[str, Any]:
    frequency, h, g = channel.response()
    found = {name: value for name, value in vars(channel).items() if value is not None}
    found |= {"lags": channel.lags, "bulk_delay": channel.bulk_delay, "frequency": frequency}
    found |= {"H": h, "G": g, "image_rejection_db": channel.image_rejection()[1]}
    found |= {"uncertainty": channel.uncertainty()[1], "known": channel.known()[1]}
    return found | {"impulse_response": np.array(channel.impulse_response()[1:])}


def stacked(paths: Sequence[Sequence["Channel"]]) -> dict[str, Any]:
    """The same arrays, each with the axes [desired, reference] in front.

    What only some paths have is zero for the others; a variance that is not measured is infinite.
    """
    each = [arrays(channel) for row in paths for channel in row]
    examples = {name: value for path in each for name, value in path.items()}
    found = {name: examples.pop(name) for name in _SHARED if name in examples}
    for name, example in examples.items():
        missing = np.full_like(example, np.inf if name == "variance" else 0)
        values = np.array([path.get(name, missing) for path in each])
        found[name] = values.reshape(len(paths), len(paths[0]), *missing.shape)
    return found


def write(contents: dict[str, Any], path: str | PathLike[str]) -> None:
    np.savez(archive := BytesIO(), **contents)
    with replacing(path) as file:
        file.write(archive.getbuffer())
