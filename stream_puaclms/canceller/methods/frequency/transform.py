"""The spectra of blocks of B samples, padded with B zeros.

A spectrum is the block's polynomial at the B roots of z^B = j, which are half of the odd
frequencies of a DFT of 2B points. For a real block the other half is their mirror image, so it
takes one complex FFT of B points and nothing more. An I/Q block has a second *side*, the spectrum
of its conjugate. At those roots a delay of B samples is a factor of j.

The FFT is Pease's: every pass reads the four quarters and interleaves its results, so it works on
whole registers. The bins come out in a scrambled order, which nothing here depends on.

Blocks are [block, part, time] and spectra [block, side, part, bin], with parts Re and Im.
"""

from typing import Any, NamedTuple

import numpy as np

from ....core.jit import inlined, inner, real_view
from ....core.simd import deinterleave, fma, interleave, load, store, width
from ....core.state import aligned_zeros

BATCH = 1024  # bins that are transformed together: enough to hide latency, and they fit the cache

_HALF_ROOT = 0.5**0.5

Pair = tuple[Any, Any]  # a register of complex numbers: Re and Im


class Transform(NamedTuple):
    twiddles: np.ndarray  # [pass, power, part, B / 4]: v, v² and v³
    scratch: np.ndarray  # spectra: a batch


def plan(size: int, sides: int, real: np.dtype) -> Transform:
    """A pass splits each factor z^4n − v⁴ into four: z^n − v times 1, −1, j and −j.

    Unless B is a power of four, z^B − j is first split in two.
    """
    passes, halved = divmod(size.bit_length() - 1, 2)
    twiddles = aligned_zeros((passes, 3, 2, size // 4), real)
    angles = np.pi * np.array([1 / 4, 5 / 4] if halved else [1 / 2])
    for table in twiddles:
        powers = np.outer([1, 2, 3], np.resize(angles / 4, size // 4))
        table[:, 0], table[:, 1] = np.cos(powers), np.sin(powers)
        angles = np.add.outer(angles / 4, np.pi * np.array([0, 1, 1 / 2, 3 / 2])).ravel()
    batch = max(2, BATCH // (sides * size))
    return Transform(twiddles, aligned_zeros((batch, sides, 2, size), real))


@inlined
def _get(array: np.ndarray, at: int, size: int) -> Pair:
    return load(array, at), load(array, at + size)


@inlined
def _put(array: np.ndarray, at: int, size: int, z: Pair) -> None:
    store(array, at, z[0])
    store(array, at + size, z[1])


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return fma(a[0], b[0], a[1] * b[1] * -1), fma(a[0], b[1], a[1] * b[0])


@inlined
def _times_conjugate(a: Pair, b: Pair) -> Pair:
    return fma(a[0], b[0], a[1] * b[1]), fma(a[1], b[0], a[0] * b[1] * -1)


@inlined
def _butterfly(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _weave(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    re, im = interleave(a[0], b[0]), interleave(a[1], b[1])
    return (re[0], im[0]), (re[1], im[1])


@inlined
def _unweave(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    re, im = deinterleave(a[0], b[0]), deinterleave(a[1], b[1])
    return (re[0], im[0]), (re[1], im[1])


@inner
def _split(table: np.ndarray, period: int, source: np.ndarray, target: np.ndarray) -> None:
    """One pass. The twiddles repeat after `period`, so most of a table stays out of the cache."""
    quarter, lanes = table.shape[2], width(table)
    size = 4 * quarter
    for n in range(0, source.size // 8, lanes):
        i, k = n & (quarter - 1), n & (period - 1)
        at = 8 * n - 7 * i
        b = _times(_get(source, at + quarter, size), _get(table, k, quarter))
        c = _times(_get(source, at + 2 * quarter, size), _get(table, k + 2 * quarter, quarter))
        d = _times(_get(source, at + 3 * quarter, size), _get(table, k + 4 * quarter, quarter))
        (a, c), (b, d) = _butterfly(_get(source, at, size), c), _butterfly(b, d)
        (a, b), (c, d) = _butterfly(a, b), _butterfly(c, (d[1] * -1, d[0]))
        (a, c), (b, d) = _weave(a, c), _weave(b, d)
        (a, b), (c, d) = _weave(a, b), _weave(c, d)
        at += 3 * i
        _put(target, at, size, a)
        _put(target, at + lanes, size, b)
        _put(target, at + 2 * lanes, size, c)
        _put(target, at + 3 * lanes, size, d)


@inner
def _join(table: np.ndarray, period: int, source: np.ndarray, target: np.ndarray) -> None:
    """Four times the inverse of `_split`."""
    quarter, lanes = table.shape[2], width(table)
    size = 4 * quarter
    for n in range(0, source.size // 8, lanes):
        i, k = n & (quarter - 1), n & (period - 1)
        at = 8 * n - 4 * i
        a, b = _unweave(_get(source, at, size), _get(source, at + lanes, size))
        c, d = _unweave(_get(source, at + 2 * lanes, size), _get(source, at + 3 * lanes, size))
        (a, c), (b, d) = _unweave(a, c), _unweave(b, d)
        (a, b), (c, d) = _butterfly(a, b), _butterfly(c, d)
        (a, c), (b, d) = _butterfly(a, c), _butterfly(b, (d[1], d[0] * -1))
        at -= 3 * i
        _put(target, at, size, a)
        _put(target, at + quarter, size, _times_conjugate(b, _get(table, k, quarter)))
        c = _times_conjugate(c, _get(table, k + 2 * quarter, quarter))
        _put(target, at + 2 * quarter, size, c)
        d = _times_conjugate(d, _get(table, k + 4 * quarter, quarter))
        _put(target, at + 3 * quarter, size, d)


@inner
def forward(transform: Transform, blocks: np.ndarray, spectra: np.ndarray) -> None:
    batch = transform.scratch.shape[0]
    for i in range(0, blocks.shape[0], batch):
        _forward_batch(transform, blocks[i : i + batch], spectra[i : i + batch])


@inner
def _forward_batch(transform: Transform, blocks: np.ndarray, spectra: np.ndarray) -> None:
    (_, sides, size), passes, lanes = blocks.shape, transform.twiddles.shape[0], width(blocks)
    half, halved = size // 2, size > 1 << 2 * passes
    source = real_view(spectra)[: 2 * blocks.size]
    target = real_view(transform.scratch)[: 2 * blocks.size]
    if passes % 2:
        source, target = target, source
    for n in range(0, blocks.size // 2, lanes):
        i, side = n & (half - 1), 2 * n & size * (sides - 1)
        at, sign = 2 * n - i - side, (sides - 1) * (-1 if side else 1)
        a, b = _get(blocks, at, size * (sides - 1)), _get(blocks, at + half, size * (sides - 1))
        a, b, at = (a[0], a[1] * sign), (b[0], b[1] * sign), 4 * n - 3 * i
        if halved:
            a, b = _butterfly(a, ((b[0] - b[1]) * _HALF_ROOT, (b[0] + b[1]) * _HALF_ROOT))
            a, b = _weave(a, b)
        _put(source, at + i * halved, size, a)
        _put(source, at + (i + lanes if halved else half), size, b)
    for level in range(passes):
        _split(transform.twiddles[level], 1 << 2 * level + halved, source, target)
        source, target = target, source


@inner
def add_inverse(transform: Transform, spectra: np.ndarray, blocks: np.ndarray) -> None:
    """Add the first B of each inverse's 2B samples to its block.

    It takes at most a batch, and overwrites the spectra.
    """
    (_, sides, size), passes, lanes = blocks.shape, transform.twiddles.shape[0], width(blocks)
    half, halved, scale = size // 2, size > 1 << 2 * passes, 1 / (sides * size)
    source = real_view(spectra)[: 2 * blocks.size]
    target = real_view(transform.scratch)[: 2 * blocks.size]
    for level in range(passes - 1, -1, -1):
        _join(transform.twiddles[level], 1 << 2 * level + halved, source, target)
        source, target = target, source
    for n in range(0, blocks.size // 2, lanes):
        i, side = n & (half - 1), 2 * n & size * (sides - 1)
        at = 4 * n - 3 * i
        a = _get(source, at + i * halved, size)
        b = _get(source, at + (i + lanes if halved else half), size)
        if halved:
            a, b = _unweave(a, b)
            a, b = _butterfly(a, b)
            b = (b[1] + b[0]) * _HALF_ROOT, (b[1] - b[0]) * _HALF_ROOT
        at = 2 * n - i - side
        for part in range(sides):
            gain = -scale if part and side else scale
            low, high = _get(blocks, at + part * size, half)
            x, y = (a[1], b[1]) if part else (a[0], b[0])
            _put(blocks, at + part * size, half, (low + x * gain, high + y * gain))
