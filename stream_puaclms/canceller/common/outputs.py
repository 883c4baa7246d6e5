"""The estimate and the error, which go everywhere as a pair."""

import numpy as np

Outputs = tuple[np.ndarray, np.ndarray]  # by time, or as [time, channel]


def joined(*parts: Outputs) -> Outputs:
    """End to end."""
    if len(parts) == 1:
        return parts[0]
    estimates, errors = zip(*parts, strict=True)
    return np.concatenate(estimates), np.concatenate(errors)
