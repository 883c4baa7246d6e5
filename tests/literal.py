"""The paper's equations, one line each, in double precision. The filter is tested against this."""

import numpy as np

MASK = 2**64 - 1


def splitmix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def draw(seed, n, subsets):
    return (splitmix(splitmix(seed) + (n + 1) * 0x9E3779B97F4A7C15 & MASK) >> 32) * subsets >> 32


class Literal:
    def __init__(
        self, taps, mu, update_taps=None, schedule="sequential", seed=0, *,
        normalized=False, regularization=0, dc_tap=False, leakage=0,
    ):  # fmt: skip
        self.taps, self.mu, self.update_taps = taps, mu, update_taps or taps
        self.schedule, self.seed, self.frozen = schedule, seed, False
        self.normalized, self.regularization = normalized, regularization
        self.dc_tap, self.leakage = dc_tap, leakage
        self.h, self.g, self.u = np.zeros((3, taps), complex)
        self.dc, self.n = 0, 0

    def is_resting(self):
        """Periodic: cycle c has the stretches s with ⌊sM/N⌋ = c, and updates in one of them."""
        if self.schedule != "periodic":
            return False
        own, n, m = self.n // 256, self.taps, self.update_taps
        cycle = [s for s in range(own - n, own + n) if s * m // n == own * m // n]
        return own != cycle[draw(self.seed, own * m // n, len(cycle))]

    def selection(self):
        if self.schedule == "periodic":
            return np.ones(self.taps)
        beta = -(-self.taps // self.update_taps)
        t = self.n % beta if self.schedule == "sequential" else draw(self.seed, self.n, beta)
        return np.arange(self.taps) // self.update_taps == t

    def step(self, sample, d):
        u = self.u = np.concatenate([[sample], self.u[:-1]])
        mu, constant, keep = self.mu, float(self.dc_tap), 1 - self.leakage
        if self.normalized:
            energy = np.vdot(u, u).real
            constant *= energy / self.taps
            norm = energy + constant + self.regularization
            mu = mu / (2 * norm) if norm else 0

        y = u @ self.h + u.conj() @ self.g + self.dc
        e = d - y
        if not (self.frozen or self.is_resting()):
            j = self.selection()
            self.h = keep * self.h + mu * e * j * u.conj()
            self.g = keep * self.g + mu * e * j * u
            self.dc = keep * self.dc + 2 * mu * e * constant
        self.n += 1
        return e

    def process(self, reference, desired):
        error = np.array(
            [self.step(u, d) for u, d in zip(reference, desired, strict=True)], complex
        )
        return desired - error, error
