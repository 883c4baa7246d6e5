"""SigMF beyond one plain recording: other writers, collections, gaps and retunes."""

import json
from pathlib import Path

import pytest
from recordings import LANES, Reading, X, write_sigmf


@pytest.mark.parametrize(
    ("datatype", "stored", "full_scale"),
    [("ci32_le", "<i4", 2**23), ("ci16_le", "<i2", 2**15), ("cf32_le", "<f4", 1)],
)
def test_sdrangel_has_its_own_full_scale(datatype, stored, full_scale):
    write_sigmf((LANES * full_scale).astype(stored).tobytes(), datatype)
    meta = json.loads(Path("x.sigmf-meta").read_text())
    meta["global"] |= {"sdrangel:version": "7.22.0", "sdrangel:rx_bits": 24}
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    Reading("x.sigmf-meta").check(X, atol=0 if full_scale == 1 else 1.5 / full_scale)
