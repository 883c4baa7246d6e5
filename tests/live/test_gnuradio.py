import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from commands import load, refusal, running, save, until
from mimo import GAINS, LAGS, PATHS, scene
from signals import H, cancel, db, power, radio
from silent_link import SilentLink

from stream_puaclms import Canceller
from stream_puaclms._settings import Settings
from stream_puaclms.demo.rig import free_addresses

gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed for this Python")
blocks, zeromq, pmt = map(pytest.importorskip, ["gnuradio.blocks", "gnuradio.zeromq", "pmt"])
from stream_puaclms.gnuradio import CancellerBlock  # noqa: E402

U, D = radio(50_000, 20)
BLOCKS = Path(__file__).parents[2] / "blocks"
MARKS = [
    (0, "rx_rate", 2e6),
    (12_345, "burst", {"id": 7, "taps": (1.5, "x")}),
    (49_999, "last", True),
]
pytestmark = [pytest.mark.gnuradio, pytest.mark.usefixtures("folder")]


def source(samples, marks=()):
    made = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))
        for offset, key, value in marks
    ]
    return blocks.vector_source_c(samples, False, 1, made)


def tags_of(sink):
    return [(tag.offset, pmt.to_python(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]


@pytest.mark.parametrize("tagged", [False, True], ids=["untagged", "tagged"])
@pytest.mark.parametrize(
    ("sends", "takes", "key"),
    [("push", "pull", ""), ("pub", "sub", ""), ("pub", "sub", "iq"), ("rep", "req", "")],
)
def test_flowgraphs_feed_and_read_us_over_every_socket_pair(sends, takes, key, tagged):
    a, b, c = free_addresses(3)
    extra, options = (key,) * bool(key), ",tags" * tagged + f",key={key}" * bool(key)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    for address, signal in (a, source(U, [(5, "unwanted", 1)])), (b, source(D, MARKS)):
        graph.connect(
            signal, getattr(zeromq, f"{sends}_sink")(8, 1, address, 100, tagged, -1, *extra)
        )
    graph.connect(getattr(zeromq, f"{takes}_source")(8, 1, c, 100, tagged, -1, *extra), sink)
    line = f"run --reference {takes}:{a}{options} --desired {takes}:{b}{options}"
    line += f" --error {sends}:{c}{options} --json"
    with running(line) as run:
        run.wait_for("waiting for reference")  # PUB drops whatever comes before its subscriber
        with flowing(graph):
            until(lambda: len(sink.data()) >= U.size, lambda: run.log)
        result = run.stop()
    np.testing.assert_array_equal(sink.data(), cancel(Canceller(), U, D))
    assert tags_of(sink) == MARKS * tagged
    assert result["sample_rate"] == (2e6 if tagged else None)


@contextmanager
def flowing(graph):
    graph.start()
    try:
        yield
    finally:
        graph.stop()
        graph.wait()


def test_a_flowgraph_whose_host_dies_silently_is_picked_up_again():
    """Its sinks have no probes or heartbeats of their own."""
    pairs, graph = {"push": "pull", "pub": "sub", "rep": "req"}, gr.top_block()
    with ExitStack() as stack:
        links, runs = [], []
        for (sends, takes), address in zip(pairs.items(), free_addresses(3), strict=True):
            graph.connect(
                blocks.null_source(16),
                blocks.throttle(16, 20_000),
                getattr(zeromq, f"{sends}_sink")(8, 2, address, 100, False, -1),
            )
            links.append(link := stack.enter_context(SilentLink(address)))
            line = f"run --input {takes}:{link.address} --error {takes}.cf32 --delay 0"
            runs.append(stack.enter_context(running(line)))
        outputs = [Path(f"{takes}.cf32") for takes in pairs.values()]

        def sizes():
            return np.array([path.stat().st_size if path.exists() else 0 for path in outputs])

        with flowing(graph):
            until(lambda: sizes().all(), seconds=60)
            for link in links:
                link.die()
            for run in runs:
                run.wait_for("the peer is gone")
            before = sizes()
            until(lambda: (sizes() > before).all())


def test_a_restart_under_a_req_source_says_why_it_waits():
    (a,) = free_addresses(1)
    save(u=U, d=D)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(zeromq.req_source(8, 1, a, 100, False, -1), sink)
    with flowing(graph):
        with running(f"run --input - --error rep:{a}", stdin=subprocess.PIPE) as run:
            run.process.stdin.write(np.column_stack([U, D])[:1000].tobytes())
            run.process.stdin.flush()
            until(lambda: len(sink.data()) == 1000)
            time.sleep(1)  # its next request reaches this run, and dies with it
            run.stop()
        with running(f"run --reference u.cf32 --desired d.cf32 --error rep:{a}") as run:
            run.wait_for("restart its flowgraph")
            assert len(sink.data()) == 1000


@pytest.mark.parametrize("options", ["", ",tags"])
@pytest.mark.parametrize("meta", [{}, {"burst": 7, "name": "ab"}], ids=["bare", "described"])
def test_pdus_are_named(meta, options):
    (a,) = free_addresses(1)
    graph = gr.top_block()
    pdu = pmt.cons(pmt.to_pmt(meta), pmt.init_c32vector(100, U[:100].tolist()))
    strobe, sink = blocks.message_strobe(pdu, 50), zeromq.pub_msg_sink(a, 100, True)
    graph.msg_connect(strobe, "strobe", sink, "in")
    with flowing(graph):
        said = refusal(f"run --input sub:{a}{options}")
    assert "PDUs" in said and "ZMQ PUB, PUSH or REP Sink" in said


def run_block(block, command=None):
    graph, error, estimate, weights = (
        gr.top_block(),
        blocks.vector_sink_c(),
        blocks.vector_sink_c(),
        blocks.message_debug(),
    )
    graph.connect(source(U, [(5, "unwanted", 1)]), (block, 0), error)
    graph.connect(source(D, MARKS), (block, 1), estimate)
    graph.msg_connect(block, "weights", weights, "store")
    for message in command or ():
        block.to_basic_block()._post(pmt.intern("command"), pmt.to_pmt(message))
    graph.run()
    return error, estimate, weights


def test_the_native_block_equals_the_library():
    block = CancellerBlock(weights_interval=10_000)
    error, estimate, weights = run_block(block)
    np.testing.assert_array_equal([estimate.data(), error.data()], Canceller().process(U, D))
    assert tags_of(error) == tags_of(estimate) == MARKS
    message = pmt.to_python(weights.get_message(weights.num_messages() - 1))
    np.testing.assert_allclose(message["h"][20 - message["delay"] :][:5], H, atol=0.01)


@pytest.mark.parametrize("bits", [16, 64])
def test_the_sample_count_outgrows_a_c_long(monkeypatch, bits):
    """On Windows that has 32 bits. Until then, it is what `pmt.to_long` reads."""

    def from_long(value, usual=pmt.from_long):
        if value >= 2 ** (bits - 1):
            raise TypeError("incompatible function arguments")
        return usual(value)

    monkeypatch.setattr(pmt, "from_long", from_long)
    weights = run_block(CancellerBlock(weights_interval=10_000))[2]
    messages = [weights.get_message(n) for n in range(weights.num_messages())]
    assert pmt.to_python(messages[-1])["sample"] > 2**15
    for message in messages:
        count = pmt.to_python(message)["sample"]
        value = pmt.dict_ref(message, pmt.intern("sample"), pmt.PMT_NIL)
        assert pmt.to_uint64(value) == count
        assert pmt.is_uint64(value) if count >= 2 ** (bits - 1) else pmt.to_long(value) == count


def test_the_native_block_obeys_setters_and_messages():
    block = CancellerBlock()
    error = run_block(block, [{"mu": 0.5, "bypass": True}, {"mu": 9.0}, "nonsense"])[0]
    np.testing.assert_array_equal(error.data(), D)
    assert block.status()["mu"] == 0.5
    assert block.status()["cancellation_db"] > 45
    assert block.status()["delivered_db"] == pytest.approx(0, abs=0.01)
    block.configure(frozen=True)
    block.reset()
    assert (block.status()["frozen"], block.status()["cancellation_db"]) == (True, 0)


def test_tags_stay_with_their_samples_through_the_suppressor():
    graph, error, estimate = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_c()
    block = CancellerBlock(suppress=True, sample_rate=8000)
    graph.connect(source(U), (block, 0), error)
    graph.connect(source(D, MARKS[:2]), (block, 1), estimate)
    graph.run()
    np.testing.assert_allclose(np.add(error.data(), estimate.data())[127:], D[:-127], atol=1e-5)
    assert tags_of(error) == [(offset + 127, *rest) for offset, *rest in MARKS[:2]]


@pytest.mark.parametrize("wait", [False, True])
def test_the_native_block_can_wait_for_a_late_reference(wait):
    (u, d), block = radio(100_000, -3000), CancellerBlock(wait=wait)
    graph, error = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source(u), (block, 0), error)
    graph.connect(source(d, MARKS), (block, 1), blocks.null_sink(8))
    graph.run()
    error = np.array(error.data(), np.complex64) if wait else error.data()
    delivered = db(d[len(error) - 8192 : len(error)], error[-8192:])
    assert block.status()["cancellation_db"] == pytest.approx(delivered, abs=1)
    if wait:
        np.testing.assert_array_equal(error, Canceller().push(u, d)[1])
    else:
        assert (len(error), delivered < 10) == (d.size, True)


def run_array(block, inputs, marks):
    graph, weights = gr.top_block(), blocks.message_debug()
    sinks = [blocks.vector_sink_c() for _ in range(6)]
    for port, samples in enumerate(inputs):
        graph.connect(source(samples, marks.get(port, ())), (block, port))
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.msg_connect(block, "weights", weights, "store")
    graph.run()
    return sinks, [pmt.to_python(weights.get_message(n)) for n in range(weights.num_messages())]


@pytest.mark.parametrize("wait", [False, True])
def test_an_array_has_a_port_for_each_signal(wait):
    (u, d), marks = scene(50_000), {port: [(100 * port, "port", port)] for port in range(5)}
    block = CancellerBlock(
        references=2, channels=3, taps="32us", sample_rate=1e6, wait=wait, weights_interval=10_000
    )
    sinks, messages = run_array(block, [*u.T, *d.T], marks)
    library = Canceller(sample_rate=1e6)
    estimate, error = (library.push if wait else library.process)(u, d)
    np.testing.assert_array_equal([sink.data() for sink in sinks], [*error.T, *estimate.T])
    assert [tags_of(sink) for sink in sinks] == [marks[2], marks[3], marks[4]] * 2
    latest = {(each["desired"], each["reference"]): each for each in messages}
    for path in PATHS:
        tap = LAGS[path] - latest[path]["delay"]
        assert latest[path]["h"][tap] == pytest.approx(GAINS[path], abs=0.01)


def test_an_overflow_of_one_antenna_keeps_the_array_together():
    (u, d), block = scene(50_000), CancellerBlock(references=2, channels=3)
    kept = np.r_[:30_000, 35_000:50_000]
    stamps = [(0, "rx_rate", 1e6), (0, "rx_time", (1, 0.0)), (30_000, "rx_time", (1, 0.035))]
    sinks, _ = run_array(block, [*u.T, d[:, 0], d[kept, 1], d[:, 2]], {3: stamps})
    errors, estimates = np.array([sink.data() for sink in sinks]).reshape(2, 3, -1)
    np.testing.assert_allclose((errors + estimates).T, d[kept], atol=1e-5)
    assert block.status()["dropped"] == 5000
    assert db(d[35_400:37_000, 0], errors[0, 30_400:32_000]) > 40


def test_the_definition_uses_the_declared_settings():
    import yaml

    path = subprocess.check_output(
        [sys.executable, "-m", "stream_puaclms.gnuradio"], text=True
    ).strip()
    offered = {
        parameter["id"] for parameter in yaml.safe_load(Path(path).read_text())["parameters"]
    }
    assert offered - {field.name for field in fields(Settings)} == {
        "type",
        "references",
        "channels",
        "reset",
        "weights_interval",
        "wait",
        "more",
    }


def run_example(name, *arguments):
    """Shows Companion the definition as docs/gnuradio.md says."""
    home = os.environ | {"HOME": os.getcwd(), "GRC_BLOCKS_PATH": str(BLOCKS)}
    subprocess.run(["grcc", "-o", ".", BLOCKS / f"{name}.grc"], env=home, check=True)
    return subprocess.check_output(
        [sys.executable, f"{name}.py", *arguments], text=True, timeout=100
    )


def test_the_identification_example():
    assert "delay" in run_example("identify_channel")
    assert power(load("error")[-10_000:]) < 1e-6


def test_the_self_interference_example():
    run_example("self_interference")
    check_tone(load("error"))


def check_tone(error):
    error = error[-10_000:]
    tone = np.exp(0.2j * np.pi * np.arange(error.size))
    tone *= np.vdot(tone, error) / error.size
    assert abs(tone[0]) == pytest.approx(0.01, rel=0.05)
    assert db(tone, error - tone) > 15


def test_the_array_example():
    run_example("antenna_array")
    for name in "error_0", "error_1":
        check_tone(load(name))


def test_the_bridge_example():
    a, b = free_addresses(2)
    with running(f"run --input pull:{a},tags --error push:{b},tags --json") as run:
        run_example("zeromq_bridge", "--pairs", a, "--errors", b)
        assert run.stop()["dropped"] == 0
    assert power(load("error")[-10_000:]) < 1e-6
