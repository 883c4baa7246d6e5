"""Telling the formats apart, and those that have no test file of their own."""

import os
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
import soundfile
from recordings import LANES, Reading, X, kraken_frame, write

from stream_puaclms._errors import InputError
from stream_puaclms.io.formats import matlab

FILE_META = Path(__file__).with_name("file_meta")  # a ramp, from GNU Radio 3.10 at 250 kS/s
RAMP = np.arange(250) / 256 * (1 - 0.5j)


def sdriq(bits):
    fields = struct.pack("<IQQII", 2_400_000, 5_800_000_000, 1_700_000_000, bits, 0)
    codes = np.rint(LANES * 2.0 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return fields + struct.pack("<I", zlib.crc32(fields)) + codes.tobytes()


SAVE = {
    "x.wav": lambda name: soundfile.write(name, LANES, 8000, "FLOAT"),
    "x.flac": lambda name: soundfile.write(name, LANES, 8000, "PCM_24"),
    "x.aiff": lambda name: soundfile.write(name, LANES, 8000, "PCM_24"),
    "x.npy": lambda name: np.save(name, X),
    "x.mat": lambda name: scipy.io.savemat(name, {"x": X}, do_compression=True),
    "x.csv": lambda name: np.savetxt(name, LANES, delimiter=",", header="I,Q"),
    "x.sdriq": lambda name: Path(name).write_bytes(sdriq(24)),
    "x.iqf": lambda name: Path(name).write_bytes(kraken_frame([X])),
    "x.sigmf.gz": lambda name: write(name, X),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", SAVE)
def test_content_decides_before_the_name(name):
    SAVE[name](name)
    for other in "y.bin", "y.cf32", "y.wav", "y.txt", "y.raw":
        Reading(shutil.copy(name, other)).check(X, atol=2e-7)


def test_a_raw_format_that_is_asked_for_is_used_with_a_warning():
    soundfile.write("x.wav", LANES, 8000, "PCM_16")
    reading = Reading("x.wav,format=cs16")
    np.testing.assert_allclose(reading.samples[11:], X, atol=5e-5)
    assert ["seems to be a WAV file" in each for each in reading.warnings] == [True]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", "MATLAB 7.3.*-v7"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PK\3\4" + bytes(26) + b"[Content_Types].xml", "spreadsheet.*CSV"),
        (b"PK\3\4" + bytes(26) + b"arr_0.npy", "numpy.save"),
    ],
    ids=range(4),
)
def test_a_format_that_cannot_be_read_is_named_with_the_way_out(content, cause):
    for name in "x.mat", "x.cf32", "x.bin":
        Path(name).write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Reading(name)


@pytest.mark.parametrize("bits", [16, 24])
def test_sdriq_has_its_rate_and_frequency(bits):
    Path("x.sdriq").write_bytes(sdriq(bits))
    (reading := Reading("x.sdriq")).check(X, atol=2.0 ** (1 - bits))
    assert (reading.rate, reading.info.frequency) == (2.4e6, 5.8e9)


def test_a_kraken_frame_has_its_channels_rate_and_frequency():
    Path("x.iqf").write_bytes(kraken_frame([X * n for n in (1, -1, 2, -2, 4)]))
    (reading := Reading("x.iqf,channels=5+2", pairs=True)).check([4 * X, -X])
    assert (reading.rate, reading.info.frequency) == (300e3, 433e6)
    with pytest.raises(InputError, match="not 5; pick them as in ,channels=1-2"):
        Reading("x.iqf", pairs=True)


@pytest.mark.parametrize("padding", [0, 2**18])
def test_joined_kraken_frames_give_the_antennas_and_their_gaps(padding):
    a, b, c, d = np.split(X, 4)
    frames = [([d], 6, 3), ([a], 7), ([b], 8), ([d], 9, 3), ([c], 10, 0, 10**8)]
    data = b"".join(kraken_frame(*each, padding=padding) for each in frames)
    Path("x.iqf").write_bytes(data)
    (reading := Reading("x.iqf")).check(X[:15_000])
    assert (reading.lost, reading.info.frequency) == (5000, 1e8)
    Path("x.iqf").write_bytes(data[: -padding - 1])
    Reading("x.iqf").check(X[:10_000], warning="cut short")


def test_a_kraken_calibration_frame_is_named():
    Path("x.iqf").write_bytes(kraken_frame([X], kind=3))
    Reading("x.iqf").check(X, warning="calibration")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (kraken_frame([X])[:9000], "no whole KrakenSDR frame"),
        (X.tobytes(), "no whole KrakenSDR frame"),
        (kraken_frame([X], 10) + kraken_frame([X], 2), "frame 2 follows frame 10"),
        (kraken_frame([X], 1) + kraken_frame([X, X], 2), "frames differ"),
    ],
    ids=range(4),
)
def test_a_kraken_file_that_would_be_misread_is_refused(content, cause):
    Path("x.iqf").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Reading("x.iqf")


def test_gqrx_and_portapack_recordings_have_their_rate_and_frequency():
    X.tofile(name := "gqrx_20240131_120000_433920000_1800000_fc.raw")
    np.rint(LANES * 32768).astype("<i2").tofile("BBD_0001.C16")
    Path("BBD_0001.TXT").write_text("sample_rate=1800000\r\ncenter_frequency=433920000\r\n")
    for reading in Reading(name), Reading("BBD_0001.C16"):
        reading.check(X, atol=3e-5)
        assert (reading.rate, reading.info.frequency) == (1.8e6, 433.92e6)


@pytest.mark.parametrize("name", ["attached.dat", "detached.dat", "detached.dat.hdr"])
def test_the_headers_of_a_file_meta_sink_are_not_samples(name):
    (reading := Reading(str(FILE_META / name))).check(RAMP)
    assert (reading.rate, reading.info.frequency) == (250e3, 5.8e9)


def test_the_last_segment_of_a_killed_file_meta_sink_is_read():
    before, key, after = (FILE_META / "attached.dat").read_bytes().rpartition(b"bytes\x0b")
    Path("x.dat").write_bytes(before + key + bytes(8) + after[8:])
    Reading("x.dat").check(RAMP)


@pytest.mark.exhaustive
def test_a_matlab_variable_is_picked_by_name_or_by_its_part():
    variables = {"desired": -X[:, None], "reference": LANES, "fs": 2e6, "note": "text"}
    scipy.io.savemat("x.mat", variables)
    Reading("x.mat,name=desired").check(-X)
    (reading := Reading("x.mat", desired="x.mat")).check([X, -X])
    assert reading.rate == 2e6
    with pytest.raises(InputError, match="holds desired, reference; pick one, as in ,name=desired"):
        Reading("x.mat", pairs=True)
    with pytest.raises(InputError, match="no array of numbers named 'note'"):
        Reading("x.mat,name=note")


@pytest.mark.exhaustive
def test_matlab_integers_are_scaled_but_doubles_that_are_stored_as_integers_are_not():
    scipy.io.savemat("x.mat", {"x": np.array([100, -200, 300, 4, 5], "i2")})
    Reading("x.mat").check(np.array([100, -200, 300, 4, 5]) / 32768)
    data = bytearray(Path("x.mat").read_bytes())
    data[144] = 6  # the class: double
    Path("x.mat").write_bytes(data)
    Reading("x.mat").check([100, -200, 300, 4, 5])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [(160, matlab.MAX_VALUES + 1, "the limit"), (176, 0xFFF, "damaged")],
    ids=["too large", "unknown type"],
)
def test_a_damaged_matlab_file_is_refused(place, value, cause):
    scipy.io.savemat("x.mat", {"x": X[:9].real})
    data = bytearray(Path("x.mat").read_bytes())
    struct.pack_into("<I", data, place, value)
    Path("x.mat").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        Reading("x.mat")


def test_a_cut_flac_gives_what_comes_before_the_cut():
    SAVE["x.flac"]("x.flac")
    os.truncate("x.flac", os.path.getsize("x.flac") // 2)
    Reading("x.flac").check(X[:8192], atol=2e-7, warning="cut short after 8,192 samples")


def test_a_flac_of_unknown_length_is_read_whole():
    SAVE["x.flac"]("x.flac")
    data = Path("x.flac").read_bytes()
    Path("x.flac").write_bytes(data[:22] + bytes(4) + data[26:])
    Reading("x.flac").check(X, atol=2e-7)


@pytest.mark.parametrize("name", ["x.au", "x.mp3", "x.ogg"])
def test_other_sound_reads_as_in_libsndfile(name):
    soundfile.write(name, LANES, 8000)
    Reading(name).check(soundfile.read(name)[0] @ [1, 1j], atol=1e-6)


def test_a_sound_file_may_have_a_name_that_is_not_unicode():
    write(name := os.fsdecode(b"caf\xe9.flac"), X, sample_rate=8000)
    Reading(name).check(X, atol=2e-7)


@pytest.mark.parametrize("name", ["x.au", "x.mp3", "x.ogg", "x.flac"])
def test_an_ending_alone_does_not_make_a_sound_file(name, capfd):
    X.tofile(name)
    with pytest.raises(InputError, match="not a sound file"):
        Reading(name)
    assert capfd.readouterr().err == ""


def from_archive(name):
    return sigmf.fromfile(name).read_samples()


LOAD = {
    "y.flac": lambda name: soundfile.read(name)[0],
    "y.npy": np.load,
    "y.mat": lambda name: scipy.io.loadmat(name)["samples"].ravel(),
    "y.sigmf": from_archive,
    "y.sigmf.gz": from_archive,
    "y.sigmf.xz": from_archive,
    "y.sigmf.zip": from_archive,
}


@pytest.mark.parametrize("name", LOAD)
@pytest.mark.parametrize("samples", [X, X.real.copy()], ids=["iq", "mono"])
def test_an_output_is_what_its_ending_promises(name, samples):
    Path(name).write_text("old")
    assert write(name, samples, sample_rate=96e3) == []
    found = LOAD[name](name)
    np.testing.assert_allclose(found @ [1, 1j] if found.ndim == 2 else found, samples, atol=2e-7)
    assert Reading(name).rate == (None if name == "y.npy" else 96e3)
    assert os.listdir() == [name]


def test_sdriq_and_c16_are_written_as_their_programs_write_them():
    write("y.sdriq", X, sample_rate=2.4e6, frequency=5.8e9)
    ours, theirs = Path("y.sdriq").read_bytes(), sdriq(24)
    assert (ours[:12], ours[20:28], ours[32:]) == (theirs[:12], theirs[20:28], theirs[32:])
    assert zlib.crc32(ours[:28]) == int.from_bytes(ours[28:32], "little")
    write("y.C16", X)
    assert Path("y.C16").read_bytes() == sdriq(16)[32:]


@pytest.mark.parametrize("name", ["y.mp3", "y.npz", "y.h5", "y.cf32.gz", "y.sigmf-collection"])
def test_a_known_ending_never_gets_raw_samples(name):
    with pytest.raises(InputError, match="cannot be written"):
        write(name, X)


def test_flac_names_what_it_cannot_hold():
    assert ["clipped" in each for each in write("y.flac", 9 * X, sample_rate=8000)] == [True]
    with pytest.raises(InputError, match=r"rate of 2\.4e\+06"):
        write("y.flac", X, sample_rate=2.4e6)


@pytest.mark.parametrize("level", [0.002, 0.05, 1])
@pytest.mark.parametrize("kind", ["<i2", "<u2", "<i4", "i1", "u1"])
def test_integers_read_as_floats_are_suspected(kind, level):
    half = 2.0 ** (8 * np.dtype(kind).itemsize - 1)
    codes = LANES * max(level * half, 10) + half * ("u" in kind)
    codes.astype(kind).tofile("x.cf32")
    assert ["integers are read as floats" in each for each in Reading("x.cf32").warnings] == [True]


@pytest.mark.parametrize("samples", [X * 1e-17, X * 1e12, X * np.nan, X * 0], ids=range(4))
def test_odd_floats_are_not_suspected(samples):
    samples.astype("c8").tofile("x.cf32")
    assert Reading("x.cf32").warnings == []
