"""Random walks through the settings and the live operations together.

`python walks.py FIRST STOP` takes those seeds, and prints how many held.
"""

import logging
import pickle
import sys
import warnings

import numpy as np

from stream_puaclms import Canceller

SETTINGS = {
    "taps": [1, 2, 7, 16, 32, 33, 70, 130, 300],
    "method": ["auto", "auto", "lms", "least-squares", "frequency"],
    "schedule": [None, "sequential", "stochastic", "periodic"],
    "mu": [None, None, 1e-4, 0.3, 1.9],
    "delay": [None, None, None, 0, 3, 40, -25],
    "max_delay": [1, 60, 500, 500, 3000],
    "nonlinear": [False, True],
    "dc_tap": [True, True, False],
    "step_control": [True] * 7 + [False],
    "leakage": [0] * 7 + [1e-4],
    "memory": [None] * 4 + [256, 20_000],
    "sample_rate": [None, 8000, 48_000, 2.4e6],
    "carrier_offset": ["auto"] * 4 + [0, 0.01, -0.3],
    "clock_offset": ["auto"] * 3 + [0, 40, -150, 1000, -1000],
    "suppress": [False] * 5 + [True],
    "budget": [None] * 6 + ["50us", "9000mul"],
}
LIVE = {
    "mu": [None, 1e-3, 0.5, 1.9],
    "update_taps": [None, 1, 2, 5],
    "budget": [None, None, "50us", "2us", "9000mul"],
    "sample_rate": [None, 16_000, 1e6],
    "frozen": [False, False, True],
    "bypass": [False, False, True],
}


class Walk:
    """A canceller on a stream whose channel, offsets and levels keep changing."""

    def __init__(self, seed, dtypes):
        self.random = np.random.default_rng(seed)
        self.dtype = np.dtype(self.pick(dtypes))
        self.owed, self.time = 0, 0  # outputs that are held back; the stream's position
        self.sent = self.received = 1.0
        self.packet = self.noise(self.pick([700, 50_000]))
        # Of the reference and the desired signal, after the axis of time. Most have none.
        self.columns = self.pick(
            [((), ())] * 4 + [((1,), (1,)), ((3,), ()), ((), (2,)), ((2,), (2,))]
        )
        self.new_channel()
        while True:
            self.settings = {name: self.pick(values) for name, values in SETTINGS.items()}
            try:
                self.canceller = Canceller(dtype=self.dtype, **self.settings)
                self.canceller.push(*(np.zeros((0, *x), self.dtype) for x in self.columns))
                return
            except ValueError:  # settings that do not go together
                continue

    def pick(self, values):
        return values[self.random.integers(len(values))]

    def noise(self, count):
        re, im = self.random.normal(size=(2, count))
        return re + 1j * im if self.dtype.kind == "c" else re

    def signals(self):
        count = self.pick([0, 1, 7, 255, 256, 1000, 4097, 4097, 9000])
        n, self.time = self.time + np.arange(count), self.time + count
        u, late = (self.packet[at % self.packet.size] for at in (n, n - self.lag))
        echo = late + self.drift * n % 1 * (
            self.packet[(n - self.lag - 1) % self.packet.size] - late
        )
        echo = echo - 0.02 * echo * abs(echo) ** 2
        if self.dtype.kind == "c":
            echo = echo * np.exp(2j * np.pi * self.carrier * n)
        u, d = self.sent * u, self.received * (echo + 0.01 * self.noise(count) + 0.1)
        u, d = map(self.spread, (u, d), self.columns)
        if count and self.random.random() < 0.1:
            self.pick([u, d])[self.random.integers(count)] = self.pick([np.nan, np.inf, 1e14])
        return u.astype(self.dtype), d.astype(self.dtype)

    def spread(self, signal, columns):
        """Further channels are copies that are weaker, later and now and then silent."""
        if not columns:
            return signal
        others = [self.pick([0, 0.3, 0.3]) * np.roll(signal, 50 * i) for i in range(1, *columns)]
        return np.column_stack([signal, *others])

    def check(self, outputs, taken=0):
        assert np.isfinite(outputs).all()
        self.owed += taken - len(outputs[1])
        assert self.owed >= 0

    def push(self):
        u, d = self.signals()
        self.check(self.canceller.push(u, d), len(u))

    def process(self):
        self.flush()
        u, d = self.signals()
        estimate, error = self.canceller.process(u, d)
        assert np.isfinite([estimate, error]).all()
        assert error.shape == d.shape
        self.canceller.flush()  # what the suppressor has replaced by zeros

    def flush(self):
        self.check(self.canceller.flush())
        assert self.owed == 0

    def skip(self):
        self.time += (count := self.pick([0, 1, 300, 10**6]))
        self.check(self.canceller.skip(count))

    def configure(self):
        name = self.pick(list(LIVE))
        try:
            self.canceller.configure(**{name: self.pick(LIVE[name])})
        except ValueError as refusal:
            assert any(word in str(refusal) for word in (name, "budget")), refusal

    def set_weights(self):
        level = self.pick([0, 1e-3, 1, 1e6])
        self.canceller.set_weights(level * self.noise(self.canceller.taps))

    def reset(self):
        self.flush()
        self.canceller.reset()

    def pickle(self):
        self.canceller = pickle.loads(pickle.dumps(self.canceller))

    def look(self):
        channel, status = (
            self.canceller.channel(np.prod(self.columns[0], dtype=int) - 1),
            self.canceller.status(),
        )
        assert np.isfinite([channel.h, channel.g]).all()
        assert np.isfinite(status["cancellation_db"])

    def new_channel(self):
        self.lag = self.pick([0, 2, 30, 45, 400, -20])
        self.carrier, self.drift = self.pick([0, 0, 1e-4, 0.02]), self.pick([0, 0, 1e-4])

    def jump(self):
        levels = [0, 1e-8, 1e-4, 1, 1, 1e4, 1e8]
        self.sent, self.received = self.pick(levels), self.pick(levels)

    def run(self):
        steps = [self.push] * 8 + [self.process, self.configure, self.jump] * 2
        steps += [self.flush, self.skip, self.set_weights, self.pickle, self.look, self.new_channel]
        for _ in range(24):
            (self.reset if self.random.random() < 0.01 else self.pick(steps))()
        for last in self.pickle, self.flush, self.look:
            last()


def walk(seeds, dtypes=("complex64", "complex64", "float32")):
    logging.getLogger("stream_puaclms").setLevel(logging.ERROR)
    for seed in seeds:
        each = Walk(seed, dtypes)
        try:
            with warnings.catch_warnings(action="error"):
                each.run()
        except Exception as error:
            error.add_note(f"seed {seed}: {each.dtype}, {each.settings}")
            raise
    return len(seeds)


if __name__ == "__main__":
    print(walk(range(int(sys.argv[1]), int(sys.argv[2]))), "walks held")
