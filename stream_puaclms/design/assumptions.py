"""Where a reference breaks what the theory assumes: that it is stationary and Gaussian."""

import numpy as np

_SEGMENT = 256


def warnings(reference: np.ndarray) -> list[str]:
    power = abs(reference) ** 2
    found = []
    if period := _cycle(power):
        found.append(
            f"the reference is strongly cyclostationary (its power repeats every {period:.3g} "
            "samples); "
            "keep the stochastic schedule, since the sequential one can diverge"
        )
    if is_bursty(reference):
        found.append(
            "the reference's level varies widely, as speech and bursts do, "
            "so the prediction is rough; "
            "leave step control on"
        )
    if abs(reference.mean()) ** 2 > 0.1 * power.mean():
        found.append(
            "the reference has a large DC offset, which slows convergence; remove it first"
        )
    return found


def is_bursty(reference: np.ndarray) -> bool:
    whole = reference[: reference.size // _SEGMENT * _SEGMENT]
    levels = np.mean(abs(whole.reshape(-1, _SEGMENT)) ** 2, axis=1)
    return bool(levels.std() > 0.7 * levels.mean())


def _cycle(power: np.ndarray) -> float | None:
    """The period of the strongest line in the spectrum of |u|², if it stands out and is deep."""
    spectrum = abs(np.fft.rfft((power - power.mean()) * np.hanning(power.size))) * 4 / power.sum()
    first = max(1, power.size // 1024)  # slower changes are changes of level
    line = first + int(np.argmax(spectrum[first:]))
    background = np.median(spectrum[max(1, line - 200) : line + 200])
    return power.size / line if spectrum[line] > max(0.1, 10 * background) else None
