"""Models of a channel that moves. Each block is foretold from the blocks on both sides of it.

That beats a filter that lags, and also the best one, which knows only the past. But a narrow band
can be foretold from its neighbours whatever it holds. So each model is also given a decoy, the
reference from another time, and only what it gains over that counts.
"""

import numpy as np

from .stretch import Stretch, power

_PATHS = 24  # taps that may each move by themselves
_SEGMENT = 512  # samples, in which to look for those
_DECOY = 0.382  # of the stretch; a simple fraction might be a period of the reference


def steady(stretch: Stretch) -> float:
    """The error's power if what may move below is only set right, by the stretch's other half."""
    columns = np.array([stretch.estimate, *_restless(stretch)]).T
    x, e = np.split(columns, 2), np.split(stretch.error, 2)
    left = [e[k] - x[k] @ np.linalg.lstsq(x[1 - k], e[1 - k], 1e-3)[0] for k in (0, 1)]
    return min(power(stretch.error), power(np.concatenate(left)))


def drift(stretch: Stretch) -> tuple[float, float]:
    """The error's power with a slowly moving phase and delay, and with the decoy."""
    return _phase_model(stretch, (32, 128))


def jitter(stretch: Stretch) -> tuple[float, float]:
    """The same with a phase that moves within tens of samples."""
    return _phase_model(stretch, (2, 8))


def fading(stretch: Stretch) -> tuple[float, float]:
    """The same with a moving gain for the whole echo, and for each of some taps."""
    shift = round(_DECOY * stretch.error.size)
    decoy = stretch._replace(
        references=np.roll(stretch.references, shift, axis=1),
        estimate=np.roll(stretch.estimate, shift),
    )
    return _reweighted(stretch), _reweighted(decoy)


def _phase_model(stretch: Stretch, blocks: tuple[int, ...]) -> tuple[float, float]:
    y, error = stretch.estimate, stretch.error
    return _turned(y, error, blocks), _turned(np.roll(y, round(_DECOY * y.size)), error, blocks)


def _turned(y: np.ndarray, error: np.ndarray, blocks: tuple[int, ...]) -> float:
    derivative = np.fft.ifft(np.fft.fft(y) * 1j * np.fft.fftfreq(y.size, 1.0))
    slope, left = derivative if np.iscomplexobj(y) else derivative.real, []
    for block in blocks:
        echo, d = y.reshape(-1, block), (y + error).reshape(-1, block)
        turn = np.exp(1j * np.angle(_around(np.sum(d * echo.conj(), axis=1))))[:, None]
        rest = (d * turn.conj() if np.iscomplexobj(y) else d) - echo
        left.append(power(rest))
        rest, along = rest.reshape(-1, 128), slope.reshape(-1, 128)
        shift = _around(np.sum(rest * along.conj(), axis=1).real)
        shift /= _around(np.sum(abs(along) ** 2, axis=1)) + 1e-200
        left.append(power(rest - shift[:, None] * along))
    return min(left)


def _restless(stretch: Stretch) -> list[np.ndarray]:
    """The references at the taps with which short segments of the error correlate most."""
    lead, size = stretch.taps - 1, 1 << (stretch.taps + _SEGMENT).bit_length()
    u, energy = stretch.at_lags(0, lead), np.zeros(stretch.h.shape)
    for at in range(0, stretch.error.size - _SEGMENT + 1, _SEGMENT):
        error = stretch.error[at : at + _SEGMENT] * np.hanning(_SEGMENT)
        cross = np.fft.fft(u[:, at : at + _SEGMENT + lead], size) * np.fft.fft(error, size).conj()
        energy += abs(np.fft.ifft(cross / (abs(cross) + 1e-200))[:, : stretch.taps]) ** 2
    rows, starts = np.unravel_index(np.argsort(energy, axis=None)[-_PATHS:], energy.shape)
    return [u[row, at : at + stretch.error.size] for row, at in zip(rows, starts, strict=True)]


def _reweighted(stretch: Stretch) -> float:
    columns, error, left = np.array([stretch.estimate, *_restless(stretch)]), stretch.error, []
    for block in 32, 128:
        x = columns.reshape(len(columns), -1, block).transpose(1, 0, 2)  # [block, column, time]
        e = error.reshape(-1, block, 1)
        gram, correlation = (_around(x.conj() @ each) for each in (x.transpose(0, 2, 1), e))
        gram += np.diag(1e-3 * gram.mean(axis=0).diagonal() + 1e-200)
        left.append(power(e - x.transpose(0, 2, 1) @ np.linalg.solve(gram, correlation)))
    return min(left)


def _around(sums: np.ndarray) -> np.ndarray:
    """For each block, a weighted sum over four on either side, without its own."""
    result = np.zeros_like(sums)
    for distance in range(1, 5):
        result[distance:] += sums[:-distance] * (5 - distance)
        result[:-distance] += sums[distance:] * (5 - distance)
    return result
