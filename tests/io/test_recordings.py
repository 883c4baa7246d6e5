import os
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from recordings import LANES, Reading, X, kiwi_wav, write, write_sigmf

from stream_puaclms._errors import InputError
from stream_puaclms.io import registry
from stream_puaclms.io.base import Info
from stream_puaclms.io.spec import parse

DATA = Path(os.environ.get("PUACLMS_RECORDINGS", Path(__file__).parents[3] / "shared" / "data"))


@pytest.mark.parametrize(
    ("text", "address", "options"),
    [
        ("a,b.cf32", "a,b.cf32", {}),
        ("audio:hw:1,0,channels=1-4", "hw:1,0", {"channels": "1-4"}),
        ("sub:tcp://h:1,tags,key=iq", "tcp://h:1", {"tags": "", "key": "iq"}),
        ("a,swap.wav,channels=3,4,swap", "a,swap.wav", {"channels": "3,4", "swap": ""}),
        (r"C:\rx.bin,format=cs16", r"C:\rx.bin", {"format": "cs16"}),
    ],
)
def test_only_known_options_at_the_end_are_split_off(text, address, options):
    assert (parse(text).address, parse(text).options) == (address, options)


@pytest.mark.parametrize(
    ("name", "stored", "step"),
    [
        ("x.cf32", LANES, 0),
        ("x.CFILE", LANES, 0),
        ("x.cf64", LANES.astype("<f8"), 0),
        ("x.Cs16", np.rint(LANES * 32768).astype("<i2"), 2**-15),
        ("x.bin,format=sc16", np.rint(LANES * 32768).astype("<i2"), 2**-15),
        ("x.cs8", np.rint(LANES * 128).astype("i1"), 2**-7),
        ("x.CU8", np.rint(LANES * 128 + 127.5).astype("u1"), 2**-7),
    ],
)
def test_raw_formats_are_read_and_written(name, stored, step):
    path = Path(name.split(",")[0])
    stored.tofile(path)
    Reading(name).check(X, atol=step * 0.71)
    write(name, X)
    np.testing.assert_allclose(
        np.fromfile(path, stored.dtype), stored.ravel(), rtol=0, atol=bool(step)
    )


def test_a_file_cut_mid_sample_gives_its_whole_samples():
    Path("x.cf32").write_bytes(X.tobytes()[:-3])
    Reading("x.cf32").check(X[:-1], warning="middle of a sample")


def test_options_pick_swap_and_skew():
    np.column_stack([X, -X, 2 * X]).tofile("x.cf32")
    Reading("x.cf32,vlen=3,channels=3").check(2 * X)
    Reading("x.cf32,vlen=3,channels=2-1,swap", pairs=True).check([-1j * X.conj(), 1j * X.conj()])
    late = np.r_[0, 0, X.imag[:-2]]
    (X.real + 1j * late).astype("c8").tofile("y.cf32")
    Reading("y.cf32,skew=2").check(np.r_[0, 0, X[:-2]])
    Reading("y.cf32,swap,skew=-2").check(1j * np.r_[0, 0, X[:-2]].conj())


@pytest.mark.parametrize("kind", "cr")
@pytest.mark.parametrize(
    "number", ["f64_le", "f32_be", "i32_le", "i16_le", "i16_be", "i8", "u32_le", "u16_be", "u8"]
)
def test_every_sigmf_datatype_reads_as_in_the_sigmf_package(kind, number):
    bits = int(number[1:].split("_")[0])
    dtype = np.dtype(f"{'>' if 'be' in number else '<'}{number[0]}{bits // 8}")
    scale = 1 if dtype.kind == "f" else 2.0 ** (bits - 1)
    write_sigmf(((LANES + (dtype.kind == "u")) * scale).astype(dtype).tobytes(), kind + number)
    half_a_code = (1 + 1j) / 256 if kind + number == "cu8" else 0
    Reading("x.sigmf-meta").check(
        sigmf.fromfile("x.sigmf-meta").read_samples() + half_a_code, atol=2e-7
    )


@pytest.mark.parametrize(
    "name", ["x.sigmf-data", "x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"]
)
def test_sigmf_channels_rate_and_frequency_in_pairs_and_archives(name):
    captures = [{"sample_start": 0, "frequency": 433.92e6}]
    write_sigmf(
        np.column_stack([X, -X]).tobytes(), captures=captures, num_channels=2, sample_rate=2.4e6
    )
    if name != "x.sigmf-data":
        sigmf.fromfile("x.sigmf-meta").tofile(name)
    reading = Reading(name, pairs=True)
    reading.check([X, -X])
    assert (reading.info.sample_rate, reading.info.frequency) == (2.4e6, 433.92e6)


def test_sigmf_headers_and_trailers_are_not_samples():
    captures = [
        {"sample_start": 0, "header_bytes": 5},
        {"sample_start": 7},
        {"sample_start": 100, "header_bytes": 16},
    ]
    write_sigmf(
        b"#" * 5 + X[:100].tobytes() + b"#" * 16 + X[100:].tobytes() + b"#" * 9,
        captures=captures,
        trailing_bytes=9,
        dataset="x.dat",
    )
    os.rename("x.sigmf-data", "x.dat")
    Reading("x.sigmf-meta").check(X)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_sigmf_metadata_in_other_encodings(encoding):
    write_sigmf(X.tobytes())
    Path("x.sigmf-meta").write_text(
        '{"global": {"core:datatype": "cf32_le", "core:author": "é"}}', encoding
    )
    Reading("x.sigmf-meta").check(X)


def test_a_gap_in_the_global_index_keeps_two_recordings_side_by_side():
    far = 2**60 + 1  # which a float cannot hold
    captures = [
        {"sample_start": 0, "global_index": far},
        {"sample_start": 500},
        {"sample_start": 1000, "global_index": far + 1300},
        {"sample_start": 2000, "global_index": far + 2300},
        {"sample_start": 3000, "global_index": far + 3307},
    ]
    kept = np.r_[:1000, 1300:3300, 3307 : X.size]
    write_sigmf(X[kept].tobytes(), captures=captures)
    X.tofile("u.cf32")
    for reading in (
        Reading("u.cf32", desired="x.sigmf-meta"),
        Reading("x.sigmf-meta", desired="u.cf32"),
        Reading("x.sigmf-meta", desired="x.sigmf-meta"),
    ):
        reading.check([X[kept], X[kept]])
        assert reading.lost == 307


def test_a_global_index_that_goes_back_is_named():
    captures = [{"sample_start": 0, "global_index": 900}, {"sample_start": 9, "global_index": 0}]
    write_sigmf(X.tobytes(), captures=captures)
    Reading("x.sigmf-meta").check(X, warning="goes back at sample 9")


def test_a_sigmf_collection_gives_the_recording_that_is_named():
    write("tx.sigmf-meta", X), write("rx.sigmf-meta", -X)
    sigmf.SigMFCollection(["tx.sigmf-meta", "rx.sigmf-meta"]).tofile("both")
    Reading("both.sigmf-collection,name=rx").check(-X)
    with pytest.raises(InputError, match="holds tx, rx; pick one, as in ,name=tx"):
        Reading("both.sigmf-collection")


def test_a_missing_sigmf_data_file_is_named():
    write_sigmf(b"")
    os.remove("x.sigmf-data")
    with pytest.raises(FileNotFoundError, match=r"x\.sigmf-data"):
        Reading("x.sigmf-meta")


@pytest.mark.parametrize("samples", [X, X.real.copy()])
def test_what_is_written_opens_elsewhere_with_its_rate_and_frequency(samples):
    for name in "y.sigmf-meta", "y.wav":
        write(name, 10 * samples, sample_rate=96e3, frequency=7.074e6)
        reading = Reading(name)
        reading.check(10 * samples)
        assert (reading.info.sample_rate, reading.info.frequency) == (96e3, 7.074e6)
    theirs = sigmf.fromfile("y.sigmf-meta")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), 10 * samples)
    frames, rate = soundfile.read("y.wav", dtype="float32")
    assert rate == 96_000
    np.testing.assert_array_equal(frames.ravel().view(samples.dtype), 10 * samples)
    assert int.from_bytes(Path("y.wav").read_bytes()[4:8], "little") == os.path.getsize("y.wav") - 8


def test_a_float_wav_has_the_size_of_its_format_extension():
    write("y.wav", X, sample_rate=8000)
    data = Path("y.wav").read_bytes()
    size, *_, extension = struct.unpack_from("<IHHIIHHH", data, data.index(b"fmt ") + 4)
    assert (size, extension) == (18, 0)


def test_a_centre_frequency_that_wav_cannot_hold_is_named():
    assert write("y.wav", X, sample_rate=8000, frequency=4.2e9) == []
    (warning,) = write("y.wav", X, sample_rate=8000, frequency=5.8e9)
    assert "5.8 GHz was left out" in warning


def test_a_device_can_be_an_output():
    assert write("/dev/null,format=wav", X, sample_rate=8000) == []
    assert Path("/dev/null").is_char_device()


def test_a_wav_past_4_gib_is_written_as_rf64():
    with ExitStack() as stack, open("y.wav", "wb") as file:
        file.write(registry.open_sink("y.wav", Info(False, 48e3), print, stack).header(2**29 + 5))
        file.truncate(file.tell() + 2**32 + 40)
    assert (soundfile.info("y.wav").format, soundfile.info("y.wav").frames) == ("RF64", 2**29 + 5)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_reads_as_in_libsndfile(container, subtype):
    for channels in 1, 2, 4:
        soundfile.write(
            "x.WAV", np.hstack([LANES, -LANES])[:-1, :channels], 8000, subtype, format=container
        )
        frames = soundfile.read("x.WAV", dtype="float32")[0]
        Reading("x.WAV", pairs=channels == 4).check(
            frames if channels == 1 else frames.view("c8").T.squeeze(), atol=1e-7
        )


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_big_endian_wav_reads_as_in_libsndfile(subtype):
    soundfile.write("x.bin", LANES, 8000, subtype, "BIG", "WAV")
    expected, data = soundfile.read("x.bin")[0] @ [1, 1j], Path("x.bin").read_bytes()
    assert data.startswith(b"RIFX")
    Path("x.bin").write_bytes(data + b"LIST\0\0\0\4INFO")
    (reading := Reading("x.bin")).check(expected, atol=1e-7)
    assert reading.rate == 8000


@pytest.mark.parametrize("coding", [b"\0\3\0\0", b"\0\0\0\3"], ids=["two bytes", "four"])
def test_big_endian_wav_may_be_extensible(coding):
    form = struct.pack(">IHHIIHHHHI16s", 40, 0xFFFE, 2, 8000, 64_000, 8, 32, 22, 32, 3, coding)
    data = struct.pack(">4sI", b"data", LANES.nbytes) + LANES.astype(">f4").tobytes()
    Path("x.wav").write_bytes(b"RIFX\0\0\0\0WAVEfmt " + form + data)
    Reading("x.wav").check(X)


def wav(size=None, before=b"", after=b""):
    size = LANES.nbytes if size is None else size
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 2, 8000, 64_000, 8, 32)
    return (
        b"RIFF\0\0\0\0WAVE"
        + form
        + before
        + struct.pack("<4sI", b"data", size)
        + LANES.tobytes()
        + after
    )


def test_wav_chunks_around_the_samples_are_skipped():
    Path("x.wav").write_bytes(
        wav(before=b"bext\3\0\0\0abc\0", after=b"LIST\5\0\0\0hello\0id3 \1\0\0\0x")
    )
    Reading("x.wav").check(X)
    Reading("x.wav", pairs=True).check([X.real, X.imag])


@pytest.mark.parametrize("size", [0, 4096, 10**7, 0xFFFFFFFF])
def test_a_wrong_wav_size_is_read_to_the_end(size):
    Path("x.wav").write_bytes(wav(size))
    Reading("x.wav").check(X, warning="reading to the end")


def test_every_data_chunk_of_a_kiwisdr_wav_is_read():
    Path("x.wav").write_bytes(kiwi_wav(codes := np.rint(LANES[:5120] * 32768)))
    expected = codes @ [1, 1j] / 32768
    Reading("x.wav").check(expected)
    os.truncate("x.wav", os.path.getsize("x.wav") - 400)
    Reading("x.wav").check(expected[:-100])
    os.truncate("x.wav", 36 + 5 * 2074 + 20)
    Reading("x.wav").check(expected[:2560], warning="cut short")


@pytest.mark.recordings
def test_the_kiwisdr_recordings_are_read_whole():
    if not (kiwi := DATA / "radio" / "kiwi").is_dir():
        pytest.skip(f"{kiwi} is absent")
    reading = Reading(str(kiwi / "reference.wav"), desired=str(kiwi / "desired.wav"))
    assert reading.samples.shape == (2, 354_816)


def test_a_wrapped_wav_size_is_unwrapped():
    with open("x.wav", "wb") as file:
        file.write(wav())
        file.seek(2**32, os.SEEK_CUR)
        file.write(b"LIST\4\0\0\0INFO")
    with ExitStack() as stack:
        assert registry.open_signal("x.wav", None, print, stack).source.length == 2**29 + X.size


@pytest.mark.parametrize(
    "array",
    [X, X.astype(">c16"), LANES, LANES.T.copy(), np.asfortranarray(LANES), X[None], X[:, None]],
    ids=range(7),
)
def test_npy_in_any_orientation(array):
    np.save("x.npy", array)
    Reading("x.npy").check(X)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.bin", b"", "x.bin: unknown sample format; add ,format=cf32"),
        ("x.cf32,tags", b"", ",tags does not apply"),
        ("x.cf32,channels=2", b"", "no channel 2"),
        ("x.cf32,swop", b"", ",swop is not an option"),
        ("x.f32,swap", b"", "mono"),
        ("x.wav", b"fLaC" * 9, "not a WAV file"),
        ("x.npy", b"\x93NUMPY", "header is damaged"),
        ("x.sigmf", b"junk" * 200, "not a SigMF archive"),
        ("x.sigmf-meta", b"{", "not valid JSON"),
        ("x.csv", b"I,Q\n1,2\n3,oops\n5,6\n7,8\n", "line 3"),
        ("x.csv", b"I,Q\n1,2\n3,4\n,5\n6,7\n", "line 4"),
        ("x.csv", b"I,Q\nn/a,2\n3,4\n5,6\n", "line 2"),
        ("x.csv", b"I,Q\n1,\n3,\n", "'Q' holds no numbers"),
        ("x.csv", b"I,Q\n1,2\n#DIV/0!,4\n5,6\n7,8\n", "line 3"),
        ("x.csv", b"1,2,3\n4,5,6\n", "channels=1-2"),
        ("x.csv", b"I,Q\n", "no rows of numbers"),
        ("x.csv", b"1," * 50_000, "one sample on each line"),
        ("tcp://127.0.0.1:1", None, "sub:, pull: or req:"),
        ("pub:tcp://127.0.0.1:1", None, "a source is"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_sources_are_named(name, content, cause):
    if content is not None:
        Path(name.split(",")[0]).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Reading(name)
