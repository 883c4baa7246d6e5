"""Interleaved timing, so that a machine whose speed wanders affects every contender alike."""

import time
from collections.abc import Callable, Hashable

import numba
import numpy as np

from stream_puaclms.core.simd import BLOCK, REGISTER_BITS, fma, load, total

Work = Callable[[], int]  # does some work, and returns how many items that was

TURN_SECONDS = 0.004


def interleave(contenders: dict[Hashable, Work], rounds: int) -> dict[Hashable, np.ndarray]:
    """Each contender's items a second, in each round."""
    rates: dict[Hashable, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            work()  # brings its data back into the cache
            items, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < TURN_SECONDS or not items:
                items += work()
            rates[name].append(items / elapsed)
    return {name: np.array(each) for name, each in rates.items()}


@numba.njit
def _multiply_add(values: np.ndarray, turns: int) -> float:
    """Twelve independent chains, all in registers: enough to fill two pipelines."""
    x, y = load(values, 0), load(values, 1)
    a, b, c, d = load(values, 2), load(values, 3), load(values, 4), load(values, 5)
    e, f, g, h = load(values, 6), load(values, 7), load(values, 8), load(values, 9)
    i, j, k, m = load(values, 10), load(values, 11), load(values, 12), load(values, 13)
    for _ in range(turns):
        a, b, c, d = fma(x, y, a), fma(x, y, b), fma(x, y, c), fma(x, y, d)
        e, f, g, h = fma(x, y, e), fma(x, y, f), fma(x, y, g), fma(x, y, h)
        i, j, k, m = fma(x, y, i), fma(x, y, j), fma(x, y, k), fma(x, y, m)
    return total(a + b + c + d + e + f + g + h + i + j + k + m)


_VALUES = np.linspace(0.5, 1, 4 * BLOCK, dtype=np.float32)


def peak() -> int:
    """Work whose items are single-precision multiply-adds."""
    _multiply_add(_VALUES, 200_000)
    return 200_000 * 12 * REGISTER_BITS // 32


def signals(count: int) -> tuple[np.ndarray, np.ndarray]:
    """White noise, and its echo with an image and with noise 50 dB down. They can be looped."""
    u, noise = np.random.default_rng(0).normal(scale=0.5**0.5, size=(2, count, 2)) @ np.array(
        [1, 1j]
    )
    d = 0.8 * np.roll(u, 2) + 0.3j * np.roll(u, 5) + 0.05 * np.roll(u, 2).conj() + 0.003 * noise
    return u.astype(np.complex64), d.astype(np.complex64)
