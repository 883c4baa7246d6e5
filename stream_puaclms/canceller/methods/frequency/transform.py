"""The spectra of blocks of B samples, padded with B zeros.

A spectrum is the block's polynomial at the B roots of z^B = j, which are half of the odd
frequencies of a DFT of 2B points. For a real block the other half is their mirror image, so it
takes one complex FFT of B points and nothing more. An I/Q block has a second *side*, the spectrum
of its conjugate. At those roots a delay of B samples is a factor of j.

The FFT is Pease's: every pass reads the two halves and interleaves its results, so it is all whole
registers. The bins come out in bit-reversed order, which nothing here depends on.

Blocks are [block, part, time] and spectra [block, side, part, bin], with parts Re and Im.
"""

from typing import NamedTuple

import numpy as np

from ....core.jit import inner, real_view
from ....core.simd import deinterleave, fma, interleave, keep, load, store, width
from ....core.state import aligned_zeros

BATCH = 1024  # bins that are transformed together: enough to hide latency, and they fit the cache


class Transform(NamedTuple):
    twiddles: np.ndarray  # [pass, part, B / 2]
    scratch: np.ndarray  # spectra: a batch


def plan(size: int, sides: int, real: np.dtype) -> Transform:
    """A pass splits each factor z^2n − w² into z^n − w and z^n + w."""
    twiddles = aligned_zeros((size.bit_length() - 1, 2, size // 2), real)
    angles = np.array([np.pi / 4])
    for row in twiddles:
        row[:] = np.tile([np.cos(angles), np.sin(angles)], size // 2 // angles.size)
        angles = np.stack([angles, angles + np.pi], axis=1).ravel() / 2
    batch = max(2, BATCH // (sides * size))
    return Transform(twiddles, aligned_zeros((batch, sides, 2, size), real))


@inner
def forward(transform: Transform, blocks: np.ndarray, spectra: np.ndarray) -> None:
    """Of at most a batch."""
    (count, sides, size), passes = blocks.shape, transform.twiddles.shape[0]
    half, lanes = size // 2, width(blocks)
    source, target = real_view(spectra), real_view(transform.scratch)
    if passes % 2:
        source, target = target, source
    for block in range(count):
        first = block * sides * size
        for i in range(0, size, lanes):
            re, at = load(blocks, first + i), 2 * first + i
            im = load(blocks, first + size + i) if sides > 1 else keep(re, 0, 0)
            store(source, at, re)
            store(source, at + size, im)
            if sides > 1:
                store(source, at + 2 * size, re)
                store(source, at + 3 * size, im * -1)
    for level in range(passes):
        twiddles, period = transform.twiddles[level], (1 << level) - 1
        for i in range(0, half, lanes):
            c, s = load(twiddles, i & period), load(twiddles, half + (i & period))
            for at in range(i, 2 * count * sides * size, 2 * size):
                a_re, a_im = load(source, at), load(source, at + size)
                b_re, b_im = load(source, at + half), load(source, at + size + half)
                re, im = fma(b_re, c, b_im * (s * -1)), fma(b_re, s, b_im * c)
                low, high = interleave(a_re + re, a_re - re)
                store(target, at + i, low)
                store(target, at + i + lanes, high)
                low, high = interleave(a_im + im, a_im - im)
                store(target, at + i + size, low)
                store(target, at + i + size + lanes, high)
        source, target = target, source


@inner
def add_inverse(transform: Transform, spectra: np.ndarray, blocks: np.ndarray) -> None:
    """Add the first B of each inverse's 2B samples to its block. The spectra are overwritten."""
    (count, sides, size), passes = blocks.shape, transform.twiddles.shape[0]
    half, lanes = size // 2, width(blocks)
    source, target = real_view(spectra), real_view(transform.scratch)
    for level in range(passes - 1, -1, -1):
        twiddles, period = transform.twiddles[level], (1 << level) - 1
        for i in range(0, half, lanes):
            c, s = load(twiddles, i & period), load(twiddles, half + (i & period))
            for at in range(i, 2 * count * sides * size, 2 * size):
                a_re, b_re = deinterleave(load(source, at + i), load(source, at + i + lanes))
                a_im, b_im = deinterleave(
                    load(source, at + i + size), load(source, at + i + size + lanes)
                )
                re, im = a_re - b_re, a_im - b_im
                store(target, at, a_re + b_re)
                store(target, at + size, a_im + b_im)
                store(target, at + half, fma(re, c, im * s))
                store(target, at + size + half, fma(im, c, re * (s * -1)))
        source, target = target, source
    scale = 1 / (sides * size)
    for block in range(count):
        first = block * sides * size
        for i in range(first, first + size, lanes):
            re = load(source, first + i)
            if sides > 1:
                re = re + load(source, first + i + 2 * size)
                im = load(source, first + i + size) - load(source, first + i + 3 * size)
                store(blocks, i + size, load(blocks, i + size) + im * scale)
            store(blocks, i, load(blocks, i) + re * scale)
