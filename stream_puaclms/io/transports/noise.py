"""An endless probe of white noise, to play through a channel that is to be measured."""

import numpy as np

from ..base import WAIT_SECONDS, Chunk, Report, Source
from ..spec import Spec


class NoiseSource(Source):
    """`noise` is mono and `noise:iq` complex. `level` is its rms in dB below full scale."""

    endless, complex_channels, names_iq = True, False, True

    def __init__(self, spec: Spec, report: Report, signals: int) -> None:
        super().__init__(spec, report)
        if spec.address not in ("", "mono", "iq"):
            raise spec.error("the probe is noise:mono or noise:iq")
        self.lanes = 2 if spec.address == "iq" else 1
        self._rms = 10 ** (spec.integer("level", -20, -120, -10) / 20)
        self._random = np.random.default_rng(0)

    def read(self, wait: float = WAIT_SECONDS) -> Chunk:
        return Chunk(
            np.clip(self._random.normal(0, self._rms, (4096, self.lanes)), -1, 1).astype(np.float32)
        )
