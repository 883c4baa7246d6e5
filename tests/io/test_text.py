from pathlib import Path

import numpy as np
import pytest
from recordings import Reading, X, write
from signals import noise

from stream_puaclms._errors import InputError

SAMPLES = Path(__file__).with_name("text")
U, D = noise(200, 1).astype(complex).round(4), noise(200, 2).astype(complex).round(4)
N = np.arange(200)

# The rate, and what the one line says where columns are guessed.
LAYOUTS = {
    "iq-matlab.csv": (None, None),
    "iq-numpy.txt": (None, None),
    "iq-pandas-complex.csv": (None, None),
    "iq-pandas-no-index.csv": (None, "columns 1 and 2 as I and Q, and line 1 as headings"),
    "iq-pandas.csv": (None, "columns 2 and 3 as I and Q, and column 1 as time"),
    "iq-polar.csv": (None, None),
    "iq-time-no-heading.csv": (None, "columns 2 and 3 as I and Q, and column 1 as time"),
    "iq-xy.csv": (None, "columns 1 and 2 as I and Q"),
    "mono-dates.csv": (1, None),
    "mono-decimal-comma.csv": (None, None),
    "mono-german.csv": (1e9, None),
    "mono-no-heading.csv": (None, "column 2 as the signal, and column 1 as time"),
    "mono-pandas.csv": (None, None),
    "mono-scope.csv": (1e6, None),
    "mono-sequence.csv": (1e6, None),
    "mono-spaced.txt": (1e6, None),
}


def save(head, *columns, form="%.10g", delimiter=",", name="x.csv"):
    np.savetxt(name, np.column_stack(columns), form, delimiter, header=head, comments="")
    return name


@pytest.mark.parametrize("name", LAYOUTS)
def test_what_programs_and_instruments_save_gives_the_signal(name):
    expected, (rate, guess) = np.load(SAMPLES / "expected.npy"), LAYOUTS[name]
    reading = Reading(str(SAMPLES / name))
    reading.check(expected if name.startswith("iq") else expected.real, 3e-7, guess)
    assert reading.rate == rate


@pytest.mark.parametrize(
    "cell",
    ["({r}{i:+}j)", "({r}+{i}j)", "{r}{i:+}i", "{r} {s} {a}i", "({r},{i})", '"{r:E}{i:+E}I"'],
)
@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_complex_cells_in_every_spelling(cell, delimiter):
    def spell(z):
        return cell.format(r=z.real, i=z.imag, s="+-"[int(z.imag < 0)], a=abs(z.imag))

    rows = (spell(u) + delimiter + spell(d) for u, d in zip(U, D, strict=True))
    Path("x.txt").write_text("# name: x\n# type: complex matrix\n" + "\n".join(rows))
    Reading("x.txt", pairs=True).check([U, D], 3e-7, "column 1 as the reference, column 2 as")


def test_a_complex_column_may_hold_plain_numbers():
    Path("x.csv").write_text("0\n" * 1500 + "1j\n-2.5\n1e-3-4i\n")
    np.testing.assert_allclose(Reading("x.csv").samples[1499:], [0, 1j, -2.5, 1e-3 - 4j])


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("desired_i,desired_q,reference_i,reference_q", (D.real, D.imag, U.real, U.imag)),
        ("RxQ,TxQ,RxI,TxI", (D.imag, U.imag, D.real, U.real)),
        ("t,I_out,Q_out,I_in,Q_in", (N, D.real, D.imag, U.real, U.imag)),
        ("Re(rx),Im(rx),gain,Re(tx),Im(tx)", (D.real, D.imag, N % 3, U.real, U.imag)),
        ("rx mag,rx phase/rad,tx mag,tx phase/rad", (abs(D), np.angle(D), abs(U), np.angle(U))),
    ],
    ids=range(5),
)
def test_headings_say_which_signal_is_which(head, columns):
    Reading(save(head, *columns), pairs=True).check([U, D], 3e-7)
    Reading("x.csv", desired="x.csv").check([U, D], 3e-7)


def test_headings_say_which_mono_signal_is_which():
    save("Microphone,Time (s),Loudspeaker", D.real, N / 8000, U.real)
    Reading("x.csv", pairs=True).check([U.real, D.real], 3e-7)


@pytest.mark.parametrize(
    ("head", "size", "angle", "guess"),
    [
        ("Amplitude [dB],Angle [°]", 20 * np.log10(abs(U)), np.angle(U, True), None),
        ("mag,phase", abs(U), np.angle(U), "the phase as radians"),
        ("mag,phase", abs(U), np.angle(U, True), "the phase as degrees"),
    ],
    ids=range(3),
)
def test_magnitude_and_phase_in_their_units(head, size, angle, guess):
    Reading(save(head, size, angle)).check(U, 3e-7, guess)


@pytest.mark.parametrize(
    ("head", "times", "form", "rate"),
    [
        ("Time (s),v", N / 48_000, "%.6f", 48_000),
        ("Time (s),v", N / 44_100, "%.10f", 44_100),
        ("time_s,v", N / 48_000, "%.4f", None),
        ("t [µs],v", N / 30.72 - 3, "%.10g", 30.72e6),
        ("Time,v\nms,V", N / 8, "%.10g", 8000),
        ("in s,C1 in V", N / 2.5e6 - 4e-5, "%.6E", 2.5e6),
        ("in ms,C1 in V", N / 8, "%.10g", 8000),
        ("[s],[V]", N / 8, "%.10g", 8),
        ("Time,v", N / 8, "%.10g", None),
    ],
    ids=range(9),
)
def test_time_gives_the_rate_when_its_unit_is_known(head, times, form, rate):
    reading = Reading(save(head, times, U.real, form=[form, "%.4f"]))
    reading.check(U.real, 3e-7)
    assert reading.rate == rate


@pytest.mark.parametrize("times", [N / 48_000, (N / 48_000).round(4), 1.7e9 + N, N + 9 * (N > 50)])
def test_a_column_that_rises_evenly_is_time_wherever_it_stands(times):
    for columns in (times, U.real), (U.real, times):
        reading = Reading(save("", *columns))
        np.testing.assert_allclose(reading.samples, U.real, atol=3e-7)
        assert "as time" in reading.warnings[-1]


@pytest.mark.parametrize("head", ["in s", "rx_time", "Real time (s)", "Output delay [ms]"])
def test_time_is_not_a_signal_though_its_heading_has_the_word_for_one(head):
    save(f"{head},C1 in V,C2 in V", N / 8, U.real, D.real)
    Reading("x.csv", pairs=True).check([U.real, D.real], 3e-7, "column 2 as the reference")
    reading = Reading(save(f"{head},C1 in V", N / 8, U.real))
    np.testing.assert_allclose(reading.samples, U.real, atol=3e-7)


def test_an_input_that_rises_is_still_the_reference():
    save("out V,in V", D.real, N)
    Reading("x.csv", pairs=True).check([N, D.real], 3e-7)


def test_a_signal_that_rises_is_not_time():
    tone = np.exp(1j * np.arange(40_000) / 5000 - 1j)
    Reading(save("", tone.real, tone.imag)).check(tone, 1e-7, "as I and Q")
    Reading(save("I,Q", N, U.imag)).check(N + 1j * U.imag, 3e-7)
    Reading(save("ramp", N)).check(N)


@pytest.mark.parametrize("date", ["2024-01-31T", "31.01.2024 ", "31 Jan 2024 ", "Jan 31 2024 ", ""])
def test_dates_are_time_and_a_total_is_not_a_sample(date):
    times = ["23:59:59.50", "23:59:59.75", "00:00:00.00", "00:00:00.25"]
    rows = [f"{date}{time},{u},ok" for time, u in zip(times, U.real, strict=False)]
    Path("x.csv").write_text("\n".join(["when,v,state", *rows, "Total,9.5"]))
    (reading := Reading("x.csv")).check(U.real[:4], 3e-7, "Total")
    assert reading.rate == 4


def test_missing_rows_are_named_and_give_no_rate():
    reading = Reading(save("Time (s),v", N + 9 * (N > 50), U.real))
    reading.check(U.real, 3e-7, "jump or fall at line 53")
    assert reading.rate is None


def test_a_stated_rate_overrides_the_times():
    save("Time (s),reference,desired", N / 1000, U.real, D.real)
    assert Reading("x.csv", pairs=True).info.sample_rate == 1000
    reading = Reading("x.csv", pairs=True, rate=8000)
    reading.check([U.real, D.real], 3e-7, "seems to be 1,000, but 8,000 is used")
    assert reading.info.sample_rate == 8000


def test_channels_count_the_time_column_too():
    Reading(save("t,a,b", N, U.real, D.real) + ",channels=3").check(D.real, 3e-7)


@pytest.mark.parametrize("head", ["", "Capture 7", "I,Q"])
@pytest.mark.parametrize("offset", [0, 128])
def test_two_columns_of_integers_are_not_a_decimal_comma(head, offset):
    codes = np.rint(U * 30) + offset * (1 + 1j)
    save(head, codes.real, codes.imag, form="%d")
    np.testing.assert_array_equal(Reading("x.csv").samples, codes)


@pytest.mark.parametrize("delimiter", ["\n", " ", ";"])
def test_decimal_commas_without_headings(delimiter):
    text = "".join(f"{u.real}{delimiter}{u.imag}\n" for u in U).replace(".", ",")
    Path("x.txt").write_text(text)
    np.testing.assert_allclose(Reading("x.txt").samples.view("f4"), U.view(float), atol=3e-7)


def test_a_first_row_of_0_and_1_is_kept_when_it_starts_the_time():
    cosine = np.cos(N / 7)
    Reading(save("", N / 1e6, cosine)).check(cosine, 1e-7, "column 1 as time")


def test_settings_beside_the_first_rows_cost_no_samples():
    beside = ["Record Length,200,", "Sample Interval,1e-6,", "Source,CH1,"] + [",,"] * 197
    rows = (f"{left},{n}e-6,{u}," for left, n, u in zip(beside, N, U.real, strict=True))
    Path("x.csv").write_text("\n".join(rows))
    Reading("x.csv").check(U.real, 3e-7, "as time")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# name: a\n1\n2\n\n# name: b\n3\n4\n", "line 5.*second Octave variable"),
        ("time,v\n12:00:00,n/a\n12:00:01,0.5\n12:00:02,0.25\n", "line 2"),
        ('I,Q\n"1,037",5\n882,-7\n"-2,210",3\n', "line 2: 1,037 seems to have a thousands"),
        ("I;Q\n1.037;5\n882;-7\n-2.210;3\n", "line 2: 1.037 seems to have a thousands"),
        ('v\n0.5\n0.25\n""\n0.75\n', "line 4"),
    ],
)
def test_what_would_be_misread_is_refused(text, cause):
    Path("x.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        Reading("x.txt")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("y.csv", {"delimiter": ",", "skiprows": 1}),
        ("y.tsv", {"delimiter": "\t", "skiprows": 1}),
        ("y.txt", {}),
    ],
)
@pytest.mark.parametrize("samples", [X, X.real.copy()], ids=["iq", "mono"])
def test_written_text_gives_back_every_bit(name, options, samples):
    write(name, samples)
    np.testing.assert_array_equal(np.loadtxt(name, "f4", **options).ravel(), samples.view("f4"))
    Reading(name).check(samples)


ROWS = [("0.5", "-0.25"), ("-1.5e-1", "2"), ("3.25", "0.125")]


def table(row="{i},{q}\n", head="I,Q\n", foot=""):
    return head + "".join(row.format(i=i, q=q, n=n) for n, (i, q) in enumerate(ROWS)) + foot


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(), "utf-8-sig"),
        (table(head=""), "utf-8-sig"),
        (table("{i}\t{q}\r\n", "I\tQ\r\n"), "utf-16"),
        (table("{i},{q}\r"), "utf-16-le"),
        (table("{i};{q}\n", "sep=;\nI (µV);Q (µV)\n").replace(".", ","), "cp1252"),
        (table('"{i}","{q}"\n').replace(".", ","), "utf-8"),
        (table("  {i}   {q}\n\n", "# scope export\n"), "utf-8"),
        (
            table("{i}, {q},\n", "Model,X-100\nRate,1e6\nLength,3\n\nI,Q\n", ",,\n").replace(
                "-0", "−0"
            ),
            "utf-8",
        ),
        (table("{n},{q},{i}\n", "Time [s],Imag,Real\n"), "utf-8"),
        (table("{n},{i},{q}\n", ",a,b\n"), "utf-8"),
        (table("12:00:0{n},{i},{q}\n", "when,ch1,ch2\n"), "utf-8"),
        (table().translate(str.maketrans("-.5", "－．５")), "utf-8"),
    ],
    ids=range(12),
)
def test_csv_in_an_unusual_spelling_reads_like_a_clean_one(text, encoding):
    Path("x.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(Reading("x.csv").samples, [0.5 - 0.25j, -0.15 + 2j, 3.25 + 0.125j])


@pytest.mark.parametrize("first", ["n/a", "n/a,5", "#DIV/0!", "about 0,5"])
def test_a_broken_first_cell_is_not_taken_for_a_heading(first):
    Path("x.csv").write_text(f"{first}\n0,05\n-0,25\n")
    Reading("x.csv").check([0.05, -0.25], 1e-7, "line 1")


def test_a_column_with_decimal_commas_may_hold_nan():
    Path("x.csv").write_text("v\n0,05\n-0,25\n0,5\nNaN\n1,5\n")
    Reading("x.csv").check([0.05, -0.25, 0.5, np.nan, 1.5], 1e-7)


def test_time_is_not_taken_for_a_missing_signal_in_silence():
    Path("x.csv").write_text("in s,C1 in V\n" + "".join(f"{n}.5,\n" for n in N))
    Reading("x.csv").check(N + 0.5, warning="column 1 as the signal")


def test_a_doubtful_first_row_is_not_dropped_in_silence():
    Path("x.csv").write_text(table(head="oops,1\n"))
    Reading("x.csv,channels=1-2").check(
        [0.5 - 0.25j, -0.15 + 2j, 3.25 + 0.125j], atol=1e-7, warning="line 1"
    )


@pytest.mark.parametrize("foot", ["7.5", "End of data\n"])
def test_a_csv_that_ends_oddly_gives_its_whole_rows(foot):
    Path("x.csv").write_text(table(foot=foot))
    Reading("x.csv").check([0.5 - 0.25j, -0.15 + 2j, 3.25 + 0.125j], atol=1e-7, warning="line 5")


@pytest.mark.parametrize(
    ("delimiter", "empty"),
    [(",", ","), (",", '"",""'), (",", " , ,"), (";", ";"), ("\t", "\t"), ("|", "|")],
)
def test_a_row_of_empty_cells_is_refused_only_between_rows(delimiter, empty):
    rows = table().replace(",", delimiter).splitlines()
    Path("x.csv").write_text("\n".join([*rows[:3], empty, "", empty, *rows[3:]]))
    with pytest.raises(InputError, match=r"line 4: .* is not a row of 2 numbers"):
        Reading("x.csv")
    expected = [0.5 - 0.25j, -0.15 + 2j, 3.25 + 0.125j]
    Path("x.csv").write_text("\n".join(["Title", empty, *rows, empty, "", empty]))
    Reading("x.csv").check(expected, 1e-7)
    Path("x.csv").write_text("\n".join([*rows, empty, "End"]))
    Reading("x.csv").check(expected, 1e-7, "from line 6")
    Path("x.csv").write_text("\n".join([rows[0], empty, *rows[1:]]))
    Reading("x.csv").check(expected, 1e-7, "line 2 is empty")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("v\n0.5\n0.25\n\n0.75\n", "line 4 is empty"),
        ("v\n\n0.5\n\n0.25\n\n0.75\n\n", None),
        ("v\n0.5\n0.25\n0.75\n\n\n# the end\n", None),
    ],
    ids=["within", "double spacing", "at the end"],
)
def test_a_blank_line_in_a_single_column_may_be_a_missing_sample(text, warning):
    Path("x.csv").write_text(text)
    Reading("x.csv").check([0.5, 0.25, 0.75], warning=warning)
