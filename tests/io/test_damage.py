"""Whatever is done to a file, the outcome is samples or a refusal of one line."""

import io
import json
import random
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from recordings import LANES, Reading, X, kiwi_wav, kraken_frame, write, write_sigmf

from stream_puaclms._errors import InputError, StreamError
from stream_puaclms.io.formats import wav
from stream_puaclms.io.spec import parse

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.exhaustive]

HERE = Path(__file__).parent
TRIALS = 250
BYTES = [b"\xff" * 8, b"\xff\xff\xff\x7f", bytes(4), b"\x7f\xf8", b"data"]
WORDS = [b"\n", b",", b";", b'"', b" ", b"-", b"(", b"j", b"e999", b"nan", b"9" * 400, b"#", b"0"]
CAPTURES = [
    {"sample_start": 0, "header_bytes": 8, "frequency": 1e6},
    {"sample_start": 4, "global_index": 9},
]


def damaged(good, seed):
    """Cut, overwritten, stretched and shrunk, mostly near the start, where the headers are."""
    draw, data = random.Random(seed), bytearray(good)
    for _ in range(draw.randint(0, 3)):
        at = draw.randrange(min(len(data), draw.choice([64, 256, len(data)])))
        new = draw.choice([draw.randbytes(1), draw.choice(BYTES), draw.choice(WORDS)])
        data[at : at + draw.choice([len(new), len(new), 0, 5])] = new
    return bytes(data[: draw.randrange(3 * len(data))])


def survives(name, most):
    """Whether it was read. A refusal must be one line that names the file."""
    try:
        assert Reading(name).samples.size <= most
        return True
    except (InputError, StreamError) as error:
        assert str(error).startswith(f"{name}: ")
        assert "\n" not in str(error)
    except FileNotFoundError:  # the metadata names another file
        pass
    return False


def make(name):
    if (HERE / "text" / name).exists():
        shutil.copy(HERE / "text" / name, name)
    elif name == "attached.dat":
        shutil.copy(HERE / "file_meta" / name, name)
    elif name == "kiwi.wav":
        Path(name).write_bytes(kiwi_wav(LANES[:4] * 99) + kiwi_wav(LANES[:4] * 99)[36:] * 3)
    elif name == "rf64.wav":
        soundfile.write(name, LANES[:9], 8000, "PCM_24", format="RF64")
    elif name == "x.iqf":
        Path(name).write_bytes(b"".join(kraken_frame([X[:9]], n, padding=0) for n in (1, 2)))
    elif name == "columns.npy":
        np.save(name, LANES[:9].T.copy())
    elif name in ("x.sigmf-meta", "x.sigmf-collection"):
        write_sigmf(X[:9].tobytes(), captures=CAPTURES, num_channels=1, sample_rate=5)
        Path("x.sigmf-collection").write_text('{"collection": {"core:streams": [{"name": "x"}]}}')
    else:
        write(name, X[:9], sample_rate=8000, frequency=1e6)
    return Path(name).read_bytes()


@pytest.mark.parametrize(
    "name",
    [
        *["x.wav", "kiwi.wav", "rf64.wav", "x.npy", "columns.npy", "x.sdriq", "attached.dat"],
        *["x.sigmf-meta", "x.sigmf-collection", "x.sigmf", "x.sigmf.gz", "x.sigmf.zip", "x.flac"],
        *["iq-pandas-complex.csv", "iq-polar.csv", "mono-dates.csv", "mono-decimal-comma.csv"],
        *["mono-german.csv", "mono-sequence.csv", "mono-spaced.txt", "iq-pandas-no-index.csv"],
        "x.iqf",
    ],
)
def test_a_cut_or_altered_file(name):
    good, outcomes = make(name), set()
    assert survives(name, len(good))
    for seed in range(TRIALS):
        Path(name).write_bytes(damaged(good, seed))
        outcomes.add(survives(name, len(good) + 400))
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["x.wav", "kiwi.wav", "rf64.wav"])
def test_a_cut_or_altered_wav_in_a_pipe_gives_no_more_than_it_holds(name):
    good = make(name)
    for seed in range(TRIALS):
        file = io.BufferedReader(io.BytesIO(data := damaged(good, seed)))
        try:
            header = wav.read_header(file, parse("-"))
        except InputError:
            continue
        assert sum(map(len, wav.stream(file, header))) <= len(data) - 44


@pytest.mark.parametrize(
    "value",
    [None, True, -1, 0.5, 2**63, 10**400, float("nan"), "x", "\0", "..", [], [[]], {}],
    ids=range(13),
)
def test_any_value_in_any_sigmf_field(value):
    good = make("x.sigmf-meta")
    top = ["datatype", "num_channels", "sample_rate", "dataset", "offset", "trailing_bytes"]
    for key in [*top, "sample_start", "header_bytes", "global_index", "frequency"]:
        meta = json.loads(good)
        for entry in [meta["global"]] if key in top else meta["captures"]:
            entry[f"core:{key}"] = value
        Path("x.sigmf-meta").write_text(json.dumps(meta))
        survives("x.sigmf-meta", 20)


@pytest.mark.parametrize("name", ["x.wav", "kiwi.wav", "rf64.wav", "x.npy", "attached.dat"])
def test_a_huge_size_anywhere_in_a_header_takes_no_memory(name):
    good = make(name)
    tracemalloc.start()
    for at in range(min(170, len(good))):
        Path(name).write_bytes(good[:at] + b"\x7f\xff\xff\x7f" + good[at + 4 :])
        survives(name, len(good))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.timeout(20)
@pytest.mark.parametrize("unit", ["1", "(1,", "1 + ", '"', "1,", " ", "a (", "1:1"])
def test_long_odd_lines_take_little_time(unit):
    Path("x.csv").write_text((unit * (60_000 // len(unit)) + "x\n") * 3 + "1.5 2\n-3 4.5\n")
    survives("x.csv", 9)
