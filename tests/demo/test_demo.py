import re
import resource
from pathlib import Path

import pytest
from commands import puaclms, refusal

pytestmark = pytest.mark.usefixtures("folder")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_demo_finds_both_radios_and_reaches_the_noise():
    text = puaclms("demo").stdout.decode()

    def figures(label):
        return [float(x) for x in re.findall(r"[\d.]+", re.search(f"{label}(.*)", text)[1])]

    for label, true, tolerance in [
        ("samples  +(?=7)", 700 + 131_072 * 40e-6, 1),
        ("carrier offset, Hz", 2600, 0.2),
        ("clock offset, ppm", 40, 0.2),
        ("gain imbalance, dB", 0.5, 0.02),
        ("phase imbalance, degrees", 3, 0.05),
        ("image rejection, dB", 36.8, 0.5),
    ]:
        assert figures(label) == pytest.approx([true, true], abs=tolerance), label
    (noise,), (ours,), (linear,) = map(figures, ["noise allows", "this filter", "linear filter"])
    assert noise - 1.5 < ours < noise + 0.2
    assert 20 < linear < 28  # the transmitter's image alone is 28.1 dB down


@pytest.mark.exhaustive
def test_saving_again_restores_what_is_missing_and_touches_nothing_else():
    listing = puaclms("demo --save new/folder").stdout.decode().splitlines()
    saved = contents("new/folder")
    assert sorted(saved) == sorted(" ".join(listing[::2]).split())
    Path("new/folder/rx.cf32").rename("new/folder/rx.cf32.partial")
    puaclms("demo --save new/folder")
    assert contents("new/folder") == saved | {"rx.cf32.partial": saved["rx.cf32"]}


@pytest.mark.exhaustive
def test_a_users_file_is_never_replaced():
    Path("microphone.wav").write_bytes(b"mine")
    assert "microphone.wav: a different file" in refusal("demo --save .")
    assert "not a folder" in refusal("demo --save microphone.wav")
    assert contents(".") == {"microphone.wav": b"mine"}


@pytest.mark.exhaustive
def test_a_failed_save_leaves_no_part_of_a_file():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    assert "heard.cf32: File too large" in refusal("demo --save .", status=1, preexec_fn=limit)
    assert not Path("heard.cf32").exists()
    puaclms("demo --save .")
