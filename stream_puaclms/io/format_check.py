"""Noticing integers that are being read as floats."""

import numpy as np

_LOOKED_AT = 1024  # values of a chunk
_FEWEST = 32


class FormatCheck:
    """An integer's top byte becomes a float's exponent, so that values scatter over all sizes.

    No signal has many beyond 10¹⁵ or below 10⁻²⁵, and a computed NaN has no payload.
    """

    def __init__(self) -> None:
        self._chunks = self._values = self._wild = 0

    def look_at(self, lanes: np.ndarray) -> None:
        self._chunks += 1
        if self._chunks <= 16 or self._chunks % 16 == 0:
            bits = lanes.flat[:: lanes.size // _LOOKED_AT | 1].view(np.uint32)
            exponent = bits >> 23 & 0xFF
            wild = ((exponent < 44) | (exponent > 177)) & (bits & 0x3FFFFF != 0)
            self._wild += int(np.count_nonzero(wild))
            self._values += bits.size

    @property
    def fails(self) -> bool:
        return self._values >= _FEWEST and self._wild > 0.15 * self._values
