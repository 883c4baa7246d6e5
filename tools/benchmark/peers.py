"""Other LMS filters. All are strictly linear, and padasip is real as well."""

import ctypes
import subprocess
import tempfile
from functools import cache
from importlib.metadata import files
from pathlib import Path

import numpy as np
import padasip
from gnuradio import blocks, digital, gr

from .timing import Work, signals

_DRIVER = """
#include "liquid.h"
void *create(unsigned taps) {
    eqlms_cccf q = eqlms_cccf_create(NULL, taps);
    eqlms_cccf_set_bw(q, 0.1f);
    return q;
}
void run(eqlms_cccf q, liquid_float_complex *u, liquid_float_complex *d,
         liquid_float_complex *y, unsigned n) {
    for (unsigned i = 0; i < n; i++) {
        eqlms_cccf_push(q, u[i]);
        eqlms_cccf_execute(q, y + i);
        eqlms_cccf_step(q, d[i], y[i]);
    }
}
"""


@cache
def _liquid_library() -> ctypes.CDLL:
    shipped = {file.name: Path(file.locate()) for file in files("liquid-dsp")}
    with tempfile.TemporaryDirectory() as folder:
        include, archive = shipped["liquid.h"].parent, shipped["libliquid.a"]
        command = [
            "cc",
            "-O3",
            "-shared",
            "-fPIC",
            f"-I{include}",
            "-xc",
            "-",
            "-xnone",
            archive,
            "-lm",
        ]
        subprocess.run(
            [*command, "-o", f"{folder}/driver.so"], input=_DRIVER, text=True, check=True
        )
        library = ctypes.CDLL(f"{folder}/driver.so")
    library.create.restype = ctypes.c_void_p
    library.run.argtypes = [ctypes.c_void_p] * 4 + [ctypes.c_uint]
    return library


def liquid(taps: int) -> Work:
    library, (u, d) = _liquid_library(), signals(max(512, 2**18 // taps))
    equaliser, y = library.create(taps), np.empty_like(u)

    def work() -> int:
        library.run(equaliser, u.ctypes.data, d.ctypes.data, y.ctypes.data, u.size)
        return u.size

    return work


def gnuradio(taps: int) -> Work:
    """Decision-directed, in a flowgraph that runs long enough to make its start-up negligible."""
    count, points = 2**25 // (taps + 32), digital.constellation_qpsk()
    symbols = np.random.default_rng(0).choice(points.points(), 4096)
    algorithm = digital.adaptive_algorithm_lms(points, 0.01 / taps).base()
    graph, head = gr.top_block(), blocks.head(8, count)
    parts = (
        blocks.vector_source_c(symbols, True),
        head,
        digital.linear_equalizer(taps, 1, algorithm, True),
        blocks.null_sink(8),
    )
    graph.connect(*parts)

    def work(keep_alive: object = parts) -> int:
        head.reset()
        graph.run()
        return count

    return work


def padasip_lms(taps: int) -> Work:
    u, d = (signal.real.astype(float) for signal in signals(512 + taps - 1))
    regressors, lms = (
        np.lib.stride_tricks.sliding_window_view(u, taps),
        padasip.filters.FilterLMS(taps, 0.1 / taps),
    )

    def work() -> int:
        for wanted, regressor in zip(d[taps - 1 :], regressors, strict=True):
            lms.adapt(wanted, regressor)
        return len(regressors)

    return work
