"""MATLAB's .mat files, up to version 7.

scipy's reader can crash the interpreter on a damaged file, and loads a variable whole. So it runs
in a process of its own, as this module's main program, and leaves a temporary .npy file.
"""

import math
import os
import subprocess
import sys
import tempfile
from typing import IO, Any

import numpy as np

from ..._errors import InputError, require
from ..base import Info, Report
from ..spec import Spec
from .npy import NpySource
from .writing import ConvertedSink

MAX_VALUES = 2**26  # in a variable that is read
MAX_WRITTEN_BYTES = 2**31 - 1024  # the format's own limit
_NUMERIC = ("double", "single", "int8", "int16", "int32", "uint8", "uint16", "uint32")
_RATES = ("sample_rate", "samplerate", "fs")
_REFUSED = 3  # the exit status with which the reader gives a reason


class MatlabSource(NpySource):
    def open_array(self) -> IO[bytes]:
        require("scipy", "files")
        source = self.open(self.path)
        self._files.append(file := tempfile.TemporaryFile())  # noqa: SIM115 - closed with the source
        names = [self.spec.options.get("name", ""), self.spec.role or ""]
        reader = subprocess.run(
            [sys.executable, "-W", "ignore", "-P", "-m", __name__, *names],
            stdin=source, stdout=file, stderr=subprocess.PIPE, check=False,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )  # fmt: skip
        said = reader.stderr.decode(errors="replace").strip()
        if reader.returncode == _REFUSED:
            raise self.spec.error(said)
        if reader.returncode:
            raise self.spec.error("it is damaged, or not a MATLAB file; save it again with -v7")
        file.seek(0)
        rate = float(file.readline())
        self.info.inferred_rate = rate if 0 < rate < math.inf else None
        return file


def _pick(variables: list[tuple[str, tuple[int, ...], str]], name: str, role: str) -> str:
    arrays = [each for each, shape, kind in variables if kind in _NUMERIC and math.prod(shape) > 1]
    listed = f"{', '.join(arrays):.200}"
    if not arrays:
        raise InputError("it holds no array of numbers; save one outside any struct or cell")
    if name and name not in arrays:
        raise InputError(f"it has no array of numbers named {name!r:.70}; it has {listed}")
    if not name and len(arrays) > 1 and role not in arrays:
        raise InputError(f"it holds {listed}; pick one, as in ,name={arrays[0]:.70}")
    return name or (role if role in arrays else arrays[0])


def _extract(source: IO[bytes], name: str, role: str, out: IO[bytes]) -> None:
    """Write a line with the sample rate or 0, and then the variable as .npy."""
    matlab = require("scipy.io", "files")
    variables = matlab.whosmat(source)
    name = _pick(variables, name, role)
    shape, kind = next((shape, kind) for each, shape, kind in variables if each == name)
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{name} has over {MAX_VALUES:,} values, which is the limit; write it raw with fwrite"
        )
    rates = [
        each
        for each, shape, kind in variables
        if each.lower() in _RATES and shape == (1, 1) and kind in _NUMERIC
    ]
    loaded = matlab.loadmat(source, variable_names=[name, *rates])
    values = loaded[name]
    if values.dtype.kind == "c" and "int" in kind:  # scipy gives these as floats
        half = 2 ** (np.iinfo(kind).bits - 1)
        values = values / half - (1 + 1j) * (kind[0] == "u")
    elif values.dtype.kind != "c":
        values = values.astype(kind, copy=False)  # MATLAB stores whole doubles as small integers
    out.write(b"%r\n" % (float(loaded[rates[0]].real.item()) if rates else 0.0))
    out.flush()
    np.save(out, values)


class MatlabSink(ConvertedSink):
    """`samples`, with a column for each channel; and `sample_rate` and `frequency` if known."""

    one_frequency = True

    def __init__(self, spec: Spec, info: Info, report: Report) -> None:
        super().__init__(spec, info, report)
        self._matlab = require("scipy.io", "files")

    def convert(self, raw: IO[bytes], file: IO[bytes]) -> None:
        if self.count * self.encode.sample_bytes > MAX_WRITTEN_BYTES:
            raise OSError(0, "a MATLAB variable holds at most 2 GiB")
        dtype = np.float32 if self.info.real else np.complex64
        samples: np.ndarray = np.memmap(raw, dtype, "r") if self.count else np.empty(0, dtype)
        if self.info.channels > 1:
            samples = samples.reshape(-1, self.info.channels)
        known = {"sample_rate": self.info.sample_rate, "frequency": self.frequency}
        variables: dict[str, Any] = {key: float(x) for key, x in known.items() if x is not None}
        self._matlab.savemat(file, variables | {"samples": samples}, oned_as="column")


if __name__ == "__main__":
    try:
        _extract(sys.stdin.buffer, sys.argv[1], sys.argv[2], sys.stdout.buffer)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(_REFUSED)
