"""How samples are stored as bytes. Integers are scaled so that full scale is 1."""

from functools import cache
from typing import NamedTuple

import numpy as np


class Format(NamedTuple):
    complex: bool
    kind: str  # "f", "i" or "u"
    bits: int
    order: str = "<"
    spare_bits: int = 0  # at the top of an integer

    @property
    def _full_scale(self) -> int:
        return 2 ** (self.bits - self.spare_bits - 1)

    @property
    def lane_bytes(self) -> int:
        return self.bits // 8

    @property
    def _zero(self) -> float:
        if self.kind != "u":
            return 0
        # Unsigned 8-bit I/Q comes from the RTL-SDR, whose zero lies between two codes.
        return 127.5 if self.complex and self.bits == 8 else 2 ** (self.bits - 1)

    def decode(self, data: bytes | memoryview, lanes: int) -> np.ndarray:
        if self.bits == 24:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            top = slice(0, 3) if self.order == ">" else slice(1, 4)
            wide[:, top] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return self._replace(bits=32).decode(wide.tobytes(), lanes)
        values = np.frombuffer(data, _stored_type(self)).reshape(-1, lanes)
        if values.dtype == np.float32:
            return values
        if self.kind != "f":
            values = values.astype(np.float32 if self.bits <= 16 else float)  # either is exact
            if self._zero:
                values -= self._zero
            values *= 1 / self._full_scale
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # the canceller counts what is not finite
            return values.astype(np.float32, copy=False)

    def encode(self, samples: np.ndarray) -> tuple[memoryview, int]:
        """The bytes, which may be those of `samples` itself, and how many values were clipped."""
        is_encoded = self in _SINGLE and samples.dtype == _SINGLE[self]
        if is_encoded and samples.flags.c_contiguous and samples.size:
            return samples.data.cast("B"), 0
        values = samples
        if self.complex:
            values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        dtype, clipped = _stored_type(self), 0
        if self.kind != "f":
            exact = np.rint(values * np.float64(self._full_scale) + self._zero)
            lowest = 0 if self.kind == "u" else -self._full_scale
            values = np.clip(exact, lowest, lowest + 2 * self._full_scale - 1)
            clipped = int(np.count_nonzero(values != exact))
        return np.ascontiguousarray(values, dtype).reshape(-1).view(np.uint8).data, clipped


@cache
def _stored_type(form: Format) -> np.dtype:
    return np.dtype(f"{form.order}{form.kind}{form.lane_bytes}")


_ALIASES = {
    "cfile": "cf32", "fc32": "cf32", "complex": "cf32", "complex64": "cf32",
    "fc64": "cf64", "complex128": "cf64",
    "sc16": "cs16", "c16": "cs16", "complex32s": "cs16",
    "sc8": "cs8", "c8": "cs8", "complex16s": "cs8", "complex16u": "cu8",
}  # fmt: skip
_TYPES = {
    f"{prefix}{letter}{bits}": Format(prefix == "c", letter.replace("s", "i"), bits)
    for prefix in ("c", "r", "")
    for letter in "fsiu"
    for bits in ((32, 64) if letter == "f" else (8, 16, 32))
}
NAMES = _TYPES | {alias: _TYPES[name] for alias, name in _ALIASES.items()}


def named(name: str) -> Format | None:
    """A format by its SigMF name (ci16_le), or by a usual file extension (cs16, f32)."""
    name = name.lower()
    if name.endswith(("_le", "_be")) and (form := _TYPES.get(name[:-3])):
        return form._replace(order=">" if name.endswith("_be") else "<")
    return NAMES.get(name)


def single(real: bool) -> Format:
    return Format(not real, "f", 32)


_SINGLE = {single(real=True): np.dtype("<f4"), single(real=False): np.dtype("<c8")}
