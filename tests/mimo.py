"""Two transmitters and three receivers. No two paths, and no two noise floors, are alike."""

import numpy as np
from signals import delayed, noise

LAGS = np.array([[20, 300], [24, 305], [29, 302]])  # [desired, reference]
GAINS = np.array([[0.8 + 0.3j, -0.4j], [0.3 - 0.2j, 0.6], [-0.5, 0.2 + 0.7j]])
NOISE_DB = [-50, -40, -30]
PATHS = list(np.ndindex(LAGS.shape))


def scene(size):
    """The references and the desired signals, as [time, channel]. Each g is 0.05·h."""
    u = np.column_stack([noise(size, seed) for seed in (10, 11)])
    d = np.column_stack([noise(size, 20 + n, 10 ** (db / 20)) for n, db in enumerate(NOISE_DB)])
    sent = u + 0.05 * u.conj()
    for path in PATHS:
        d[:, path[0]] += GAINS[path] * delayed(sent[:, path[1]], LAGS[path])
    return u.astype(np.complex64), d.astype(np.complex64)
