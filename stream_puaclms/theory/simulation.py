"""Seeded Monte Carlo trials of the product's own filter."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import require
from ..core.arrays import as_weights
from .statistics import Process, draw, real_form


class Mean(NamedTuple):
    """A mean over the trials, and the half-width of its 95% confidence interval."""

    value: np.ndarray
    margin: np.ndarray


@dataclass(frozen=True)
class Simulation:
    """Made by `simulate`. The steady-state values are means over the second half of the run."""

    emse_curve: Mean  # at every sample
    msd_curve: Mean  # at `msd_samples`
    msd_samples: np.ndarray
    emse: Mean
    msd: Mean


def simulate(
    process: Process,
    channel: tuple[ArrayLike, ArrayLike],
    mu: float,
    update_taps: int | None = None,
    schedule: str = "sequential",
    noise_variance: float = 1.0,
    *,
    samples: int,
    trials: int = 100,
    seed: int = 0,
    independent: bool = False,
    executor: Executor | None = None,
) -> Simulation:
    """Identify `channel`, a pair (h°, g°), from zero weights, in complex128.

    With `independent`, every sample gets a fresh regressor, as the theory assumes, in place of a
    delay line. The result is the same with any executor, or none.

    Raises:
        DivergenceError: A trial overflowed.
    """
    taps = check.taps(np.size(channel[0]))
    h, g = (
        as_weights(name, w, taps, np.dtype(complex)) for name, w in zip("hg", channel, strict=True)
    )
    samples, trials = (
        check.integer("samples", samples, 2, 10**8),
        check.integer("trials", trials, 2, 10**6),
    )
    noise = check.number("noise_variance", noise_variance, zero=True)
    # An odd spacing, so that the MSD is not always read at one phase of a period of 2, 4 or 8.
    marks = np.arange(0, samples, samples // 200 | 1)
    trial = partial(
        _trial,
        process,
        h,
        g,
        (mu, update_taps, schedule),
        noise,
        samples,
        marks,
        independent,
        check.seed(seed),
    )
    sums: list[np.ndarray] = []
    for emse, msd in (executor.map if executor else map)(trial, range(trials)):
        values = emse, msd, emse[samples // 2 :].mean(), msd[marks.size // 2 :].mean()
        moments = [np.array([value, value**2]) for value in values]
        sums = [a + b for a, b in zip(sums, moments, strict=True)] if sums else moments
    quantile = require("scipy.special", "theory").stdtrit(trials - 1, 0.975)
    means = [
        Mean(first, quantile * np.sqrt(np.maximum(second - first**2, 0) / (trials - 1)))
        for first, second in (each / trials for each in sums)
    ]
    return Simulation(means[0], means[1], marks, means[2], means[3])


def _trial(
    process: Process,
    h: np.ndarray,
    g: np.ndarray,
    settings: tuple[float, int | None, str],
    noise_variance: float,
    samples: int,
    marks: np.ndarray,
    independent: bool,
    seed: int,
    number: int,
) -> tuple[np.ndarray, np.ndarray]:
    from ..core.filter import PUACLMS
    from .independent import process_regressors

    random, taps = np.random.default_rng([seed, number]), h.size
    f = PUACLMS(taps, *settings, dtype=np.complex128, seed=int(random.integers(2**63)))
    noise = random.normal(scale=np.sqrt(noise_variance / 2), size=(samples, 2)) @ np.array([1, 1j])
    if independent:
        x = draw(real_form(*process.statistics(taps)), samples, random)
        u = x[:, :taps] + 1j * x[:, taps:]
        d, run = u @ h + u.conj() @ g + noise, partial(process_regressors, f)
    else:
        u = process.generate(samples + taps, random)
        d = np.convolve(u, h, "valid")[1:] + np.convolve(u.conj(), g, "valid")[1:] + noise
        f._recursion.set_history(
            u[:taps]
        )  # a full delay line from the first sample, as in the theory
        u, run = u[taps:], partial(f.process)
    errors, msd = [], []
    for start, stop in zip(marks, [*marks[1:], samples], strict=True):
        found_h, found_g, _ = f._recursion.weights()
        msd.append(np.sum(abs(h - found_h) ** 2 + abs(g - found_g) ** 2))
        errors.append(run(u[start:stop], d[start:stop])[1])
    return abs(np.concatenate(errors) - noise) ** 2, np.array(msd)
