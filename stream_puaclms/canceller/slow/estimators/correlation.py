"""Finding the lags at which one signal holds the other."""

import math

import numpy as np

from ...common.clicks import BLOCK, block_excess, block_powers, quantile
from ...fast.past import Alignment
from ..excerpt import Excerpt
from ..work import CALLS_NS, PASS_NS, Work, slices
from .fourier import Fourier, blocks, power, power_of_two

FLOOR = 1e-3  # whitening lifts a band by at most this much power, relative to the mean
COHERENT = 0.1  # a path that holds this share of the desired signal
SIDE_LOBES = 14.0  # need only be this many times the usual correlation
NEARLY_MONO, MONO = 0.05, 1e-5  # shares of the power across its axis; a radio's noise has more


def centred(signal: np.ndarray) -> Work[np.ndarray]:
    """In double precision, with its clicks limited and its mean removed."""
    result, total = np.empty(signal.size, np.result_type(signal, float)), 0
    powers = np.empty(-(-signal.size // BLOCK))
    for part, cost in slices(powers.size, BLOCK * PASS_NS):
        powers[part] = block_powers(signal[BLOCK * part.start : BLOCK * part.stop])
        yield cost
    gains = block_excess(powers) ** -0.5
    for part, cost in slices(powers.size, 2 * BLOCK * PASS_NS):
        samples = np.s_[BLOCK * part.start : BLOCK * part.stop]
        result[samples] = signal[samples]
        if gains[part].min() < 1:
            result[samples] *= np.repeat(gains[part], BLOCK)[: result[samples].size]
        total += result[samples].sum()
        yield CALLS_NS + cost
    result -= total / max(signal.size, 1)
    yield PASS_NS * signal.size / 2
    return result


def whitened(signal: np.ndarray) -> Work[np.ndarray]:
    """With a flat spectrum, so that neither a tone nor a steep slope decides the result.

    Its level is fixed too, so single precision is enough from here on.
    """
    x, count = (yield from centred(signal)), signal.size
    if edge := min(32, count // 8):  # whitening would turn an abrupt start or end into a spike
        fade = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 2
        x[:edge] *= fade
        x[-edge:] *= fade[::-1]
    hop = min(max(power_of_two(count / 32), 8), 256)
    fourier = Fourier(2 * hop, np.iscomplexobj(x))
    padded = np.zeros(count + 3 * hop, np.complex64 if fourier.iq else np.float32)
    np.multiply(x, (np.vdot(x, x).real or 1) ** -0.5, padded[hop : hop + count], casting="unsafe")
    frames = blocks(padded, 2 * hop, hop)
    window = np.sin(np.pi / (2 * hop) * np.arange(2 * hop, dtype=np.float32))
    yield 2 * CALLS_NS + PASS_NS * count
    spectra, level = np.empty((len(frames), fourier.bins), np.complex64), np.zeros(fourier.bins)
    for part, cost in slices(len(frames), 1.2 * fourier.cost):
        spectra[part] = fourier.forward(frames[part] * window)
        level += power(spectra[part]).sum(axis=0)
        yield cost
    beyond = np.take(level, np.arange(-2, level.size + 2), mode="wrap" if fourier.iq else "clip")
    smooth = np.convolve(beyond, [1, 2, 2, 2, 1], "valid")
    gain = np.sqrt(count / (smooth + FLOOR * smooth.mean() + 1e-30), dtype=np.float32)
    result: np.ndarray = np.zeros((len(frames) + 1, hop), padded.dtype)
    for part, cost in slices(len(frames), 1.2 * fourier.cost):
        halves = fourier.inverse(spectra[part] * gain) * window
        result[part] += halves[:, :hop]
        result[1:][part] += halves[:, hop:]
        yield cost
    return result.ravel()[hop : hop + count]


def correlate(
    reference: np.ndarray, signals: list[np.ndarray], first: int, last: int
) -> Work[np.ndarray]:
    """[signal, lag]: Σ conj(signal[n])·reference[n − lag], for the lags from first to last.

    Both are cut into segments, so that no transform is long.
    """
    count, lags = signals[0].size, last - first + 1
    size = min(max(power_of_two(min(count, lags)), 512), 4096 if count * lags < 2**31 else 8192)
    fourier = Fourier(2 * size, np.iscomplexobj(reference))
    segments, results = -(-count // size), -(-lags // size)
    dtype = np.result_type(reference, np.complex64)

    def segment(x: np.ndarray, start: int, length: int) -> np.ndarray:
        padded, known = np.zeros(length, x.dtype), x[max(start, 0) : max(start + length, 0)]
        padded[max(-start, 0) :][: known.size] = known
        return padded

    of_signals = np.empty((len(signals), segments, fourier.bins), dtype)
    for signal, spectra in zip(signals, of_signals, strict=True):
        for part, cost in slices(segments, fourier.cost):
            x = segment(signal, part.start * size, (part.stop - part.start) * size)
            spectra[part] = fourier.forward(x.reshape(-1, size)).conj()
            yield cost
    of_reference = np.empty((segments + results - 1, fourier.bins), dtype)
    for part, cost in slices(len(of_reference), fourier.cost):
        x = segment(reference, part.start * size - last, (part.stop - part.start + 1) * size)
        of_reference[part] = fourier.forward(blocks(x, 2 * size, size))
        yield cost
    result = np.empty((len(signals), results, size), reference.dtype)
    for spectra, row in zip(of_signals, result, strict=True):
        for part, cost in slices(results, fourier.cost):
            total = np.zeros((part.stop - part.start, fourier.bins), dtype)
            for index, spectrum in enumerate(spectra):
                total += of_reference[index:][part] * spectrum
                yield PASS_NS * (total.size + 1000)
            row[part] = fourier.inverse(total)[:, :size]
            yield cost
    return result.reshape(len(signals), -1)[:, lags - 1 :: -1]


def _axis(signal: np.ndarray) -> tuple[complex, float]:
    """The direction that has the most power in the complex plane, and the share across it."""
    x = signal[:: signal.size // 4096 | 1].astype(complex)
    x -= x.sum() / max(x.size, 1)
    squares, energy = np.dot(x, x), np.vdot(x, x).real
    return np.exp(0.5j * np.angle(squares)), (energy - abs(squares)) / (2 * energy or 1)


def _in_fewest_parts(reference: np.ndarray, desired: np.ndarray) -> list[np.ndarray]:
    """Both as real signals, if each is one sound in I and Q, and else both as complex ones.

    Such a pair has half the degrees of freedom of an I/Q pair, and matches more often by chance.
    """
    pair = [reference, desired]
    if not any(map(np.iscomplexobj, pair)):
        return pair
    axes, across = zip(*map(_axis, pair), strict=True)
    if across[0] < NEARLY_MONO and across[1] < MONO:
        return [(x * np.conj(axis)).real for x, axis in zip(pair, axes, strict=True)]
    return [x.astype(complex, copy=False) for x in pair]


def evidence(reference: np.ndarray, desired: np.ndarray, first: int, last: int) -> Work[np.ndarray]:
    """For each lag from first to last, the evidence that desired[n] holds reference[n − lag].

    It is the squared correlation, with the reference or its conjugate, over the variance that the
    two envelopes would give it by chance; so speech and bursts are judged like steady signals.
    Chance stays below 1.
    """
    u, d = _in_fewest_parts(reference, desired)
    iq = np.iscomplexobj(u)
    yield CALLS_NS + PASS_NS * reference.size / 2
    u, d = (yield from whitened(u)), (yield from whitened(d))
    sums = yield from correlate(u, [d, d.conj()] if iq else [d], first, last)
    envelopes = []
    for x in u, d:
        envelopes.append(envelope := np.empty(x.size, np.float32))
        for part, cost in slices(x.size, PASS_NS):
            envelope[part] = power(x[part])
            yield cost
    (variance,) = yield from correlate(envelopes[0], envelopes[1:], first, last)
    least, ratio = 1e-3 * variance.max(), np.zeros(variance.size, np.float32)
    if not least > 0:
        return ratio
    for part, cost in slices(ratio.size, 5 * PASS_NS):
        ratio[part] = power(sums[:, part]).sum(axis=0) / np.maximum(variance[part], least)
        yield cost
    # A narrow band correlates more by chance, which the median shows.
    overlapping = ratio[variance > least]
    median = quantile(overlapping[:: overlapping.size // 4096 + 1], 0.5)
    spread = max(1.0, float(median) / (1.68 if iq else 0.455))  # those are white signals' medians
    chance = 2 * (math.log(ratio.size) + 12)
    # A short waveform in a loop correlates at every lag, but has too few to reach that by chance.
    looped = max(chance, COHERENT * desired.size, SIDE_LOBES * spread)
    ratio /= min(spread * chance, looped)
    yield 2 * CALLS_NS + PASS_NS * ratio.size
    return ratio


def known_reference(excerpt: Excerpt, first: int, last: int) -> Work[tuple[np.ndarray, int]]:
    """The reference that meets the excerpt at these lags, and the lag at which both start alike."""
    delay, raw = excerpt.alignment.delay, excerpt.past.raw_references
    start = max(excerpt.start - last, raw.start)
    stop = max(min(excerpt.stop - first, raw.stop), start + 1)
    return (yield from excerpt.reference(start + delay, stop + delay)), excerpt.start - start


def scores_by_lag(
    excerpt: Excerpt, first: int, last: int, of: Alignment | np.ndarray | None = None
) -> Work[np.ndarray]:
    """The evidence for each lag: in a signal, or in the desired signal under some carrier."""
    signal = of if isinstance(of, np.ndarray) else (yield from excerpt.desired(of))
    reference, lag = yield from known_reference(excerpt, first, last)
    return (yield from evidence(reference, signal, first - lag, last - lag))
