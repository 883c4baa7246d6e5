"""Several references and desired signals, into and out of every kind of file."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
import soundfile
from recordings import Reading, kraken_frame, read_roles, write, write_sigmf
from signals import noise

from stream_puaclms._errors import InputError
from stream_puaclms._threads import in_background

IQ = noise(3 * 20_000, level=0.2).reshape(-1, 3)
LANES = IQ.view(np.float32)
REAL = np.ascontiguousarray(LANES[:, :3])


def table(head, columns, name="x.csv"):
    np.savetxt(name, columns[:200], "%.9g", ",", header=head, comments="")


@pytest.mark.parametrize(
    ("save", "text", "expected"),
    [
        (lambda: np.save("x.npy", IQ), "x.npy,iq", IQ),
        (lambda: np.save("x.npy", IQ.T), "x.npy,iq", IQ),
        (lambda: np.save("x.npy", IQ), "x.npy,real", LANES),
        (lambda: np.save("x.npy", LANES), "x.npy,iq", IQ),
        (lambda: np.save("x.npy", np.asfortranarray(REAL)), "x.npy,real", REAL),
        (lambda: np.save("x.npy", IQ), "x.npy,channels=3+1,iq", IQ[:, [2, 0]]),
        (lambda: np.save("x.npy", IQ), "x.npy,iq,swap", 1j * IQ.conj()),
        (lambda: np.save("x.npy", REAL), "x.npy,real,channels=2", REAL[:, 1]),
        (lambda: scipy.io.savemat("x.mat", {"x": IQ}), "x.mat,iq", IQ),
        (lambda: soundfile.write("x.wav", REAL, 8000, "FLOAT"), "x.wav,real", REAL),
        (lambda: soundfile.write("x.caf", LANES, 8000, "FLOAT"), "x.caf,iq", IQ),
        (lambda: write_sigmf(IQ, num_channels=3), "x.sigmf-meta,iq", IQ),
        (lambda: Path("x.iqf").write_bytes(kraken_frame(IQ.T)), "x.iqf,iq", IQ),
        (lambda: IQ.tofile("x.cf32"), "x.cf32,vlen=3,iq", IQ),
        (lambda: REAL.tofile("x.f32"), "x.f32,vlen=3,real", REAL),
        (lambda: IQ.tofile("x.f32"), "x.f32,iq", IQ.ravel()),
    ],
)
def test_every_channel_or_pair_is_a_signal(save, text, expected):
    save()
    samples, _, warnings = read_roles([text], [text])
    np.testing.assert_array_equal(samples, expected)
    assert np.iscomplexobj(samples) == np.iscomplexobj(expected) and not warnings


def test_skew_delays_the_i_of_every_signal():
    np.save("x.npy", IQ)
    samples = read_roles(["x.npy,iq,skew=2"], ["x.npy,iq"])[0]
    np.testing.assert_array_equal(samples[2:], IQ.real[:-2] + 1j * IQ.imag[2:])


def test_repeated_sources_stand_side_by_side_until_the_shortest_ends():
    np.save("a.npy", IQ[:, :2])
    soundfile.write("b.wav", REAL[:-5, 2], 8000, "FLOAT")
    IQ[:7, 2].tofile("c.cf32")
    u, d, (warning,) = read_roles(["b.wav", "a.npy,iq"], ["a.npy,channels=2", "c.cf32,loop"])
    np.testing.assert_array_equal(u, np.column_stack([REAL[:, 2], IQ[:, :2]])[:-5])
    np.testing.assert_array_equal(d, np.column_stack([IQ[:-5, 1], np.resize(IQ[:7, 2], len(d))]))
    assert "reference 1 has 19,995 samples and reference 2 20,000" in warning


@pytest.mark.parametrize(
    ("options", "references", "desired"),
    [
        ("iq,references=2", IQ[:, :2], IQ[:, 2]),
        ("real,references=2", LANES[:, :2], LANES[:, 2:]),
        ("real,channels=3", LANES[:, 4], LANES[:, 5]),
    ],
)
def test_one_stream_holds_the_references_first(options, references, desired):
    np.save("x.npy", IQ)
    u, d, _ = read_roles(paired=f"x.npy,{options}")
    np.testing.assert_array_equal(u, references)
    np.testing.assert_array_equal(d, desired)


def test_a_pipe_of_real_signals_is_float32():
    os.mkfifo("pipe")
    in_background(lambda: Path("pipe").write_bytes(REAL.tobytes()))
    u, d, _ = read_roles(paired="pipe,real,vlen=3,references=2")
    np.testing.assert_array_equal(np.column_stack([u, d]), REAL)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((["iq.npy"], ["iq.npy"]), "add ,iq for several"),
        ((["real.npy"], ["real.npy"]), "add ,real for several"),
        ((["wide.npy"], ["wide.npy"]), "add ,real or ,iq"),
        ((["real.npy,iq"], ["iq.npy,iq"]), "pairs of channels, not 3"),
        ((["iq.npy,real,iq"], ["iq.npy,iq"]), "only one of"),
        ((["wide.npy,real"], ["iq.npy,iq"]), "18 references, and the limit is 16"),
        ((["iq.npy,iq"], ["iq.npy,iq"] * 6), "18 desired signals"),
        ((["absent.npy"] * 17, ["iq.npy,iq"]), "17 references"),
        ((["iq.npy,iq,references=1"], ["iq.npy,iq"]), "does not apply"),
        ((["-", "-"], ["iq.npy,iq"]), "only one stream"),
        (([], [], "iq.npy,iq"), "holds 3 signals.*,references=1"),
        (([], [], "iq.npy,iq,references=3"), "from 1 to 2"),
        (([], [], "iq.npy,iq,channels=1"), "holds one signal"),
        (([], [], "wide.npy,real,references=1"), "17 desired signals"),
    ],
)
def test_a_refusal_names_the_way_out(given, words):
    for name, array in ("iq", IQ), ("real", REAL), ("wide", np.tile(LANES, 3)):
        np.save(name, array[:100])
    with pytest.raises(InputError, match=words):
        read_roles(*given)


@pytest.mark.parametrize(
    ("reference", "desired", "warns"),
    [
        ("stereo.wav", "mono.wav", True),
        ("mono.wav", "stereo.wav", True),
        ("stereo.wav", "stereo.wav", False),
        ("stereo.wav,iq", "mono.wav", False),
        ("stereo.wav,real", "mono.wav", False),
        ("noise:iq", "mono.wav", False),
    ],
)
def test_two_channels_beside_a_mono_signal_may_be_stereo(reference, desired, warns):
    soundfile.write("stereo.wav", REAL[:, :2], 8000)
    soundfile.write("mono.wav", REAL[:, 2], 8000)
    said = "stereo.wav: took its two channels as I and Q; if they are left and right, add ,real"
    assert read_roles([reference], [desired])[2] == [said] * warns


TIME = np.arange(len(IQ)) / 1000


@pytest.mark.parametrize(
    ("head", "columns", "option", "expected", "warning"),
    [
        ("", REAL, "real", REAL, None),
        ("time (s),left,right,centre", np.c_[TIME, REAL], "real", REAL, None),
        ("", np.c_[TIME, REAL], "real", REAL, "columns 2, 3 and 4 as the samples, and column 1"),
        ("", LANES, "iq", IQ, None),
        ("Q3,Q2,Q1,I1,I2,I3", np.c_[IQ.imag[:, ::-1], IQ.real], "iq", IQ, None),
        ("I1,Q1,I2,Q2,volts", LANES[:, :5], "iq", IQ[:, :2], "columns 1, 2, 3 and 4"),
        ("magnitude,phase,other", REAL, "real", REAL, None),
        ("mic,ref 1,ref 2", REAL, "real", REAL[:, 1:], None),
    ],
)
def test_columns_of_text(head, columns, option, expected, warning):
    table(head, columns)
    Reading(f"x.csv,{option}").check(expected[:200], warning=warning)


def test_an_empty_column_is_named():
    np.savetxt("x.csv", REAL[:200, :2], "%.9g,%.9g,", header="ref 1,ref 2,mic", comments="")
    Reading("x.csv,real").check(REAL[:200, :2], warning="'mic' is empty")


def test_headings_give_each_role_its_columns():
    table("mic,ref 1,ref 2", REAL)
    for given in (["x.csv,real"], ["x.csv,real"]), ([], [], "x.csv,real,references=2"):
        u, d, _ = read_roles(*given)
        np.testing.assert_array_equal(np.column_stack([d, u]), REAL[:200])


def lanes_of(samples):
    return np.ascontiguousarray(samples).view(np.float32)


@pytest.mark.parametrize("samples", [REAL, IQ, np.asfortranarray(IQ)], ids=["real", "iq", "turned"])
@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("y.npy", lambda name: lanes_of(np.load(name))),
        ("y.mat", lambda name: lanes_of(scipy.io.loadmat(name)["samples"])),
        ("y.wav", lambda name: soundfile.read(name)[0]),
        ("y.flac", lambda name: soundfile.read(name)[0]),
        ("y.csv", lambda name: np.loadtxt(name, delimiter=",", skiprows=1)),
        ("y.sigmf-meta", lambda name: lanes_of(sigmf.fromfile(name).read_samples())),
        ("y.sigmf", lambda name: lanes_of(sigmf.fromfile(name).read_samples())),
    ],
)
def test_an_output_has_every_channel_for_others_and_for_us(name, load, samples):
    assert not write(name, samples, sample_rate=8000)
    np.testing.assert_allclose(load(name), lanes_of(samples), rtol=0, atol=1e-7)
    u, _, warnings = read_roles(*[[f"{name},{'real' if samples is REAL else 'iq'}"]] * 2)
    np.testing.assert_allclose(u, samples, rtol=0, atol=1e-7)
    assert not warnings


@pytest.mark.parametrize(("name", "dtype"), [("y.f32", "<f4"), ("y.cf32", "<c8")])
def test_raw_channels_are_interleaved(name, dtype):
    write(name, REAL)
    np.testing.assert_array_equal(np.fromfile(name, dtype), REAL.ravel())


@pytest.mark.parametrize(
    ("name", "words"), [("y.sdriq", "not 6"), ("y.flac", "8 channels, not 12")]
)
def test_a_format_that_cannot_hold_them_is_refused_before_it_is_made(name, words):
    with pytest.raises(InputError, match=words):
        write(name, np.tile(IQ, 2), sample_rate=8000)
    assert not os.listdir()
