"""Seeded test signals and scores."""

import numpy as np

H = np.array([0.3 - 0.1j, 0.9 + 0.4j, -0.35j, 0.15, 0.04 + 0.07j])
G = np.array([0.02j, 0.08 - 0.03j, 0.01, -0.02, 0.005j])


def noise(count, seed=0, level=1.0):
    re, im = np.random.default_rng(seed).normal(scale=level * 0.5**0.5, size=(2, count))
    return (re + 1j * im).astype(np.complex64)


def delayed(x, delay):
    if delay >= 0:
        return np.concatenate([np.zeros(delay, x.dtype), x])[: len(x)]
    return np.concatenate([x[-delay:], np.zeros(-delay, x.dtype)])


def through(u, h=H, g=G, delay=0):
    """A widely linear channel."""
    y = np.convolve(u, h)[: len(u)] + np.convolve(np.conj(u), g)[: len(u)]
    return delayed(y, delay).astype(np.complex64)


def radio(count, delay=0, seed=0, floor=0.003):
    """A reference, and its echo with noise about 50 dB down."""
    u = noise(count, seed)
    return u, through(u, delay=delay) + noise(count, seed + 1000, floor)


def power(x):
    return float(np.mean(np.abs(np.asarray(x, complex)) ** 2))


def db(over, under):
    return 10 * np.log10(power(over) / power(under))


def tail_db(desired, error):
    """Cancellation in the last tenth."""
    start = len(desired) * 9 // 10
    return db(desired[start:] - desired[start:].mean(), error[start:])


def in_chunks(process, reference, desired, sizes):
    """Run `process` on chunks whose sizes cycle through `sizes`, and join the outputs."""
    outputs, start = [], 0
    while start < len(reference):
        for size in sizes:
            outputs.append(process(reference[start : start + size], desired[start : start + size]))
            start += size
    return tuple(np.concatenate(part) for part in zip(*outputs, strict=True))


def band_limited(count, seed=0):
    """Noise that fills half the band, like an oversampled radio signal."""
    taps = np.sinc(np.arange(-32, 33) / 2) * np.hamming(65) * 0.5**0.5
    return np.convolve(noise(count, seed), taps)[:count].astype(np.complex64)


def resampled(x, ppm):
    """As a receiver takes it whose clock is fast by `ppm`, by a longer sinc than the product's."""
    at = np.arange(x.size) / (1 + ppm * 1e-6)
    whole, padded = np.floor(at).astype(int), np.pad(x, (32, 256))
    return sum(
        padded[whole + k + 32]
        * np.sinc(at - whole - k)
        * np.cos(np.pi * (at - whole - k) / 48) ** 2
        for k in range(-23, 25)
    )


def cancel(canceller, reference, desired):
    """The whole error, as `puaclms run` gets it."""
    return np.concatenate([canceller.push(reference, desired)[1], canceller.flush()[1]])


def kinds(canceller):
    return [event["kind"] for event in canceller.events()]


def reverberant(lag, length, seed):
    """A room's response, of unit energy: the direct path, and a tail that falls by 55 dB."""
    tail = 0.25 * noise(length, 500 + seed).real * 10 ** (-2.75 * np.arange(length) / length)
    return np.r_[np.zeros(lag), 1, tail] / np.sqrt(1 + tail @ tail)


def voice(count, seed):
    """Like speech at 16 kHz: syllables of gliding harmonics and breath, and some pauses."""
    random, parts = np.random.default_rng(seed), []
    while sum(map(len, parts)) < count:
        size = int(random.integers(1800, 4500))
        cycles = np.cumsum(np.linspace(*random.uniform(90, 230, 2), size)) / 16_000
        source = np.diff(np.floor(cycles), prepend=0) + 0.04 * random.normal(size=size)
        formants = random.uniform([250, 1000, 2300], [850, 2100, 3800])[:, None]
        shape = (0.5 ** np.arange(3)) @ (
            1 / (1 + 1j * (np.fft.rfftfreq(size, 1 / 16_000) - formants) / 120)
        )
        sound = np.fft.irfft(np.fft.rfft(source) * shape, size)
        parts.append(sound / sound.std() * np.hanning(size) * random.uniform(0.5, 1.5))
        parts.append(np.zeros(3000 * (random.random() < 0.2)))
    return np.concatenate(parts)[:count]
