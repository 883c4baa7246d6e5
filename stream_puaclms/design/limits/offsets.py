"""The steady carrier and clock offsets that are left between an estimate and the desired signal.

Their cross-spectrum turns by 2π·(carrier − clock·f) for each sample, at the frequency f.
"""

import numpy as np

from .stretch import BLOCK, Stretch


def remaining(stretch: Stretch, with_clock: bool) -> tuple[float, float]:
    """The carrier's, in cycles a sample, and the clock's, as a ratio."""
    blocks, f = stretch.error.size // BLOCK, np.fft.fftfreq(BLOCK, 1.0)
    desired, estimate = (
        np.fft.fft(x[-blocks * BLOCK :].reshape(blocks, BLOCK) * np.hanning(BLOCK))
        for x in (stretch.desired, stretch.estimate)
    )
    cross, offsets = desired * estimate.conj(), np.zeros(2)
    if np.iscomplexobj(stretch.error):  # a large carrier offset is a tone in the product
        tones = abs(np.fft.fft(stretch.desired * stretch.estimate.conj()))
        offsets[0] = np.fft.fftfreq(tones.size, 1.0)[tones.argmax()]
    cross /= np.sqrt(abs(cross)) + 1e-200  # or a few loud blocks would decide
    with_carrier = np.full(BLOCK, np.iscomplexobj(stretch.error))
    slopes = 2 * np.pi * np.column_stack([with_carrier, -f * with_clock])
    level = abs(cross).sum(axis=1)
    overlap = np.correlate(level, level, "full")[blocks - 1 :]
    for least in 1, blocks // 32 + 1, blocks // 6 + 1:  # each is finer, and ambiguous alone
        gap = least + int(overlap[least : 3 * least].argmax())  # so that bursts meet bursts
        model = gap * BLOCK * slopes
        turn = np.sum(cross[gap:] * cross[:-gap].conj(), axis=0) * np.exp(-1j * model @ offsets)
        weight = abs(turn) / (abs(turn).max() + 1e-200)
        offsets += np.linalg.lstsq(weight[:, None] * model, weight * np.angle(turn), 1e-6)[0]
    return float(offsets[0]), float(offsets[1])
