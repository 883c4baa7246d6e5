"""Real flowgraphs whose radio loses samples as a USRP does: only `rx_time` shows it."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import load, running, save, summary, until
from signals import db, radio, through

from stream_puaclms.demo.rig import free_addresses

gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed for this Python")
blocks, zeromq, pmt = map(pytest.importorskip, ["gnuradio.blocks", "gnuradio.zeromq", "pmt"])
from stream_puaclms.gnuradio import CancellerBlock  # noqa: E402

RATE, START = 100e6 / 96, 1_700_000_000
U, D = radio(200_000, 20)
LONG, SHORT = range(30_001, 130_001), range(160_000, 160_363)  # the first is beyond max_delay
OTHER = range(120_000, 140_000)
RETUNE = range(20_000, 20_000)  # tags, but no loss
LOSSES = {
    "both": ([RETUNE, LONG, SHORT], [RETUNE, LONG, SHORT]),
    "desired": ([], [RETUNE, LONG, SHORT]),
    "reference": ([LONG, SHORT], [RETUNE]),
    "each its own": ([OTHER, SHORT], [LONG]),
}
pytestmark = [pytest.mark.gnuradio, pytest.mark.usefixtures("folder")]


class Usrp(gr.sync_block):
    """It delivers packets, and tags the first, and the next after each overflow or retune."""

    def __init__(self, samples, losses, start=START):
        super().__init__("usrp", None, [np.complex64])
        self.samples, self.losses, self.epoch = samples, list(losses), start
        self.now, self.tags_next = 0, True

    def work(self, _, outputs):
        if self.losses and self.now == self.losses[0].start:
            self.now, self.tags_next = self.losses.pop(0).stop, True
        if self.now == self.samples.size:
            return -1
        if self.tags_next:
            self.tags_next = False
            seconds, fraction = divmod(0.99 + self.now / RATE, 1)
            time = pmt.make_tuple(
                pmt.from_uint64(self.epoch + int(seconds)), pmt.from_double(fraction)
            )
            for key, value in ("rx_time", time), ("rx_rate", RATE), ("rx_freq", 1e9 + self.now):
                value = value if key == "rx_time" else pmt.from_double(value)
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        end = min([self.now + 363, *(loss.start for loss in self.losses)])
        packet = self.samples[self.now : end][: len(outputs[0])]
        outputs[0][: packet.size] = packet
        self.now += packet.size
        return packet.size


def kept(*losses):
    """The true places of the samples that are left."""
    return np.setdiff1d(np.arange(U.size), [n for loss in losses for n in loss])


def check_error(error, places):
    """It cancels again as soon as the filter's memory is full."""
    assert len(error) == places.size
    gaps = np.flatnonzero(np.diff(places) > 1) + 1
    assert gaps.size
    for gap in gaps:
        assert db(D, np.array(error[gap + 50 : gap + 300])) > 45
    assert db(D, np.array(error[-10_000:])) > 48


def check_times(sink, places):
    """A reader that knows only GNU Radio's tags can tell the true time of every sample."""
    told = np.arange(places.size)
    for tag in sorted(sink.tags(), key=lambda tag: tag.offset):
        if pmt.to_python(tag.key) == "rx_time":
            seconds, fraction = pmt.to_python(tag.value)
            place = (seconds - START + fraction - 0.99) * RATE
            assert place == pytest.approx(round(place), abs=1e-6)
            told[tag.offset :] += round(place) - told[tag.offset]
    np.testing.assert_array_equal(told, places)
    keys = [pmt.to_python(tag.key) for tag in sink.tags()]
    assert keys.count("rx_time") == keys.count("rx_rate") == keys.count("rx_freq")


def bridge(graph, inputs, address, places):
    sink = blocks.vector_sink_c()
    graph.connect(zeromq.pull_source(8, 1, address, 100, True, -1), sink)
    with running(f"run {inputs} --error push:{address},tags --json") as run:
        graph.start()
        try:
            until(lambda: len(sink.data()) >= places.size, lambda: run.log)
        finally:
            graph.stop()
            graph.wait()
        result = run.stop()
    assert result["dropped"] == U.size - places.size
    assert result["rollbacks"] == 0
    check_error(sink.data(), places)
    check_times(sink, places)


def push(address, vlen=1):
    return zeromq.push_sink(8, vlen, address, 100, True, -1)


def test_a_paired_stream():
    (a, b), graph, losses = free_addresses(2), gr.top_block(), LOSSES["both"][0]
    pairs = blocks.streams_to_vector(8, 2)
    radios = Usrp(U, losses), Usrp(D, losses)
    graph.connect(radios[0], (pairs, 0))
    graph.connect(radios[1], (pairs, 1))
    graph.connect(pairs, push(a, 2))
    bridge(graph, f"--input pull:{a},tags", b, kept(*losses))


@pytest.mark.parametrize("loser", LOSSES)
def test_two_streams_are_paired_again_by_time(loser):
    (a, b, c), graph, losses = free_addresses(3), gr.top_block(), LOSSES[loser]
    radios = Usrp(U, losses[0]), Usrp(D, losses[1])
    for usrp, address in zip(radios, (a, b), strict=True):
        graph.connect(usrp, push(address))
    inputs = f"--reference pull:{a},tags --desired pull:{b},tags"
    bridge(graph, inputs, c, kept(*losses[0], *losses[1]))


@pytest.mark.parametrize("reference", ["u.cf32", "u.cf32,loop"])
def test_a_reference_from_a_file_keeps_up(reference):
    (a, b), graph, losses = free_addresses(2), gr.top_block(), LOSSES["desired"][1]
    period = 7001 if "loop" in reference else U.size + 1
    save(u=(u := np.resize(U, period)))
    graph.connect(usrp := Usrp(through(np.resize(u, U.size), delay=20), losses), push(a))
    bridge(graph, f"--reference {reference} --desired pull:{a},tags", b, kept(*losses))
    assert usrp.now == U.size


@pytest.mark.parametrize("detached", [False, True], ids=["attached", "detached"])
@pytest.mark.parametrize("loser", LOSSES)
def test_file_meta_recordings(loser, detached):
    """Other tags, and full segments, give headers whose time is not the radio's."""
    graph, losses = gr.top_block(), LOSSES[loser]
    radios = Usrp(U, losses[0]), Usrp(D, losses[1])
    for usrp, name in zip(radios, ("u.dat", "d.dat"), strict=True):
        sink = blocks.file_meta_sink(
            8, name, 1, 1, blocks.GR_FILE_FLOAT, True, 4000, pmt.make_dict(), detached
        )
        graph.connect(usrp, blocks.stream_to_tagged_stream(8, 1, 9001, "burst"), sink)
    graph.run()
    del graph, sink  # this closes the files
    places = kept(*losses[0], *losses[1])
    result = summary("--reference u.dat --desired d.dat --error e.cf32 --estimate y.sigmf-meta")
    captures = json.loads(Path("y.sigmf-meta").read_text())["captures"]
    starts = [0, RETUNE.start] if RETUNE in losses[1] else [0]
    starts += places[1:][np.diff(places) > 1].tolist()
    assert [capture.get("core:global_index", 0) for capture in captures] == starts
    assert result["dropped"] == U.size - places.size
    check_error(load("e"), places)


def test_a_file_meta_sink_that_missed_the_first_tags_invents_no_gap():
    graph, usrp = gr.top_block(), Usrp(D, [RETUNE, SHORT], start=5)
    sink = blocks.file_meta_sink(8, "d.dat", RATE, 1, blocks.GR_FILE_FLOAT, True, 4000)
    graph.connect(usrp, blocks.skiphead(8, 100), sink)
    graph.run()
    del graph, sink
    assert summary("--reference noise:iq --desired d.dat --bypass")["dropped"] == len(SHORT)


def run_block(losses, **settings):
    graph, error, estimate = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_c()
    block, radios = CancellerBlock(**settings), (Usrp(U, losses[0]), Usrp(D, losses[1]))
    graph.connect(radios[0], (block, 0), error)
    graph.connect(radios[1], (block, 1), estimate)
    graph.run()
    return block, error, estimate


@pytest.mark.parametrize("wait", [False, True])
@pytest.mark.parametrize("loser", LOSSES)
def test_the_native_block(loser, wait):
    block, error, _ = run_block(losses := LOSSES[loser], wait=wait)
    places = kept(*losses[0], *losses[1])
    assert block.status()["dropped"] == U.size - places.size
    check_error(error.data(), places)
    check_times(error, places)


def test_the_native_block_loses_nothing_that_its_suppressor_holds_at_a_gap():
    _, error, estimate = run_block(LOSSES["desired"], suppress=True, sample_rate=8000)
    desired = np.add(error.data(), estimate.data())
    np.testing.assert_allclose(desired[127:], D[kept(LONG, SHORT)][:-127], atol=1e-5)
