import asyncio
import json
import re
import shutil
import signal
import urllib.request

import msgpack
import numpy as np
import pytest
import zmq
from commands import refusal, running, until
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from signals import G, H
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from stream_puaclms.cli.terminal import screen
from stream_puaclms.demo.radio import Radio
from stream_puaclms.demo.rig import Rig, free_addresses
from stream_puaclms.telemetry.control import request
from stream_puaclms.telemetry.schema import TOPICS, pack
from stream_puaclms.telemetry.wording import impairments
from stream_puaclms.watch.feed import Feed
from tools.browser import Browser

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("Chromium and its driver are not installed")
    with Browser() as browser:
        yield browser


def url_of(page):
    page.wait_for("watching at")
    return re.search(r"http://\S+", page.log)[0]


@pytest.mark.exhaustive
def test_the_page_follows_steers_and_outlives_a_filter(browser):
    radio, rig = Radio(), Rig()

    def feed_until(condition):
        until(
            lambda: rig.exchange(radio.transmit(4000)).size and condition(),
            lambda: browser.text("condition"),
        )

    with running(f"watch {rig.telemetry} --control {rig.control} --no-browser") as page:
        browser.get(url := url_of(page))
        until(lambda: "Waiting" in browser.text("condition"))
        with rig:
            feed_until(
                lambda: (
                    browser.text("condition") == "Live"
                    and max(browser.column("history", "cancellation"), default=0) > 45
                )
            )

            def response():  # it is NaN where it is not known, as just after a move
                return np.array(browser.column("response", "h"), float)

            feed_until(lambda: response().size and np.isfinite(response()).all())
            before = response()
            radio.move()
            feed_until(lambda: (abs(response() - before) > 1).any())
            browser.part("frozen", "button").click()
            feed_until(lambda: browser.label("frozen") == "Unfreeze")
            assert request(rig.control, "status")["frozen"]
            step = browser.part("step", "input")
            step.send_keys("7")
            browser.part("apply", "button").click()
            until(lambda: "below 2, not 7" in browser.text("reply"))
            step.send_keys(Keys.BACKSPACE, "0.25", Keys.ENTER)
            until(lambda: request(rig.control, "status")["mu"] == 0.25)
            step.send_keys("x", Keys.ENTER)
            until(lambda: "a number such as 0.5, not '0.25x'" in browser.text("reply"))
        until(lambda: "Stale: no telemetry" in browser.text("condition"))
        with rig:
            rig.exchange(radio.transmit(10))
            until(lambda: "restarted" in browser.text("log"))
            feed_until(lambda: browser.text("condition") == "Live")
        fetched = browser.execute_script(
            "return performance.getEntriesByType('resource').map(r => r.name)"
        )
        assert fetched
        assert all(name.startswith(url) for name in fetched)
        page.stop()


@pytest.mark.exhaustive
def test_event_text_stays_text_and_junk_is_ignored(browser, sockets):
    (address,) = free_addresses(1)
    sender, text = (
        sockets(zmq.XPUB, bind=address),
        "<img src=x onerror=\"document.title='owned'\"> $$x^2$$",
    )
    with running(f"watch {address} --no-browser") as page:
        browser.get(url_of(page))
        sender.recv()
        for topic in b"stats", b"weights", b"error", b"event":
            sender.send_multipart([topic, b"\xc1"])
            sender.send_multipart([topic, msgpack.packb({"sample": [], "h": 1, "taps": "x"})])
        sender.send_multipart(
            [b"event", msgpack.packb({"v": 1, "sample": 1, "kind": "x", "message": text})]
        )
        until(lambda: text in browser.text("log"))
        assert browser.title == "puaclms"
        page.stop()


def test_the_page_says_what_is_known_and_what_is_not(browser, sockets):
    (address,) = free_addresses(1)
    sender = sockets(zmq.XPUB, bind=address)

    def send(stats, **weights):
        sender.send_multipart([b"weights", pack({"h": H, "g": G, **weights})])
        sender.send_multipart([b"stats", pack({"image_rejection_db": 21.5, **stats})])

    with running(f"watch {address} --no-browser") as page:
        browser.get(url_of(page))
        sender.recv()
        stats = {"method": "frequency", "gain_imbalance_db": 0.5, "phase_imbalance_degrees": -2}
        stats |= {"carrier_offset": 0.002, "carrier_offset_hz": 2000, "clock_offset_ppm": -12}
        in_band = abs(np.fft.fftfreq(256) - 0.1) < 0.2
        send(stats | {"receiver_image_rejection_db": 33}, spectrum=in_band * 1.0)
        until(lambda: browser.column("unknown", "x") and browser.text("impairments"))
        for words in "21.5 dB (transmitter)", "+0.50 dB, -2.00", "33.0", "+2,000.0 Hz", "-12.0 ppm":
            assert words in browser.text("impairments")
        assert "method frequency" in browser.text("numbers")
        assert browser.column("unknown", "x") == pytest.approx([-0.5, 0.3], abs=0.01)
        assert browser.column("unknown", "end") == pytest.approx([-0.1, 0.5], abs=0.01)

        send(stats | {"image_separable": False}, non_circularity=1.0)
        until(lambda: "cannot be told apart" in browser.text("impairments"))
        assert "imbalance" not in browser.text("impairments")

        send(stats, spectrum=1.0 * (np.arange(256) == 20))
        until(lambda: "too few frequencies" in browser.text("doubt"))

        send({})  # as an older filter does
        until(lambda: browser.text("impairments") == "image rejection 21.5 dB")
        assert browser.column("unknown", "x") == []
        page.stop()


@pytest.mark.exhaustive
def test_the_page_fits_its_screen_ignores_a_spike_and_notices_a_lost_server(browser, sockets):
    (address,) = free_addresses(1)
    sender = sockets(zmq.XPUB, bind=address)

    def send(*loads):
        for load in loads:
            stats = {"load": load, "samples_per_second": 1, "carrier_offset": -0.012345}
            sender.send_multipart([b"stats", pack(stats | {"image_rejection_db": 21.5})])
        return True

    def plots_abreast(width):
        boxes = [browser.box(f"{name} (dB)") for name in ("Cancellation", "Impulse response")]
        boxes += [browser.box("Load (%)")]
        assert all(box["width"] > 330 and box["right"] <= width for box in boxes)
        assert browser.box("reset")["right"] <= width
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        return sum(box["top"] == boxes[0]["top"] for box in boxes)

    with running(f"watch {address} --control ipc://none --no-browser") as page:
        url = url_of(page)
        sender.recv()
        send(80, 0.1, 0.1, 0.1)
        for width, height, abreast in (1280, 800, 3), (375, 667, 1):
            browser.resize(width, height, phone=abreast == 1)
            browser.get(url)
            until(lambda: "carrier offset" in browser.text("impairments") and browser.box("log"))
            assert plots_abreast(width) == abreast
        assert browser.column("history", "load") == pytest.approx([8000, 10, 10, 10])
        assert browser.value("load", "end") == 105
        send(*[4] * 5)  # a lasting overload is no spike
        until(lambda: browser.value("load", "end") > 400)

        page.process.send_signal(signal.SIGSTOP)
        until(lambda: "Disconnected" in browser.text("condition"))
        page.process.send_signal(signal.SIGCONT)
        until(lambda: send(0.1) and browser.text("condition") == "Live")
        page.process.kill()
        until(lambda: "Disconnected" in browser.text("condition"))


def send_array(sender):
    """Two references and three desired signals. The last path's turn has not come."""
    channels = [
        {"cancellation_db": 20.5 + 10 * d, "alignment": "locked", "delays": [10 * d, 300 + 10 * d]}
        for d in range(3)
    ]
    stats = {"cancellation_db": 24.0, "image_rejection_db": 20.0, "samples_per_second": 1}
    sender.send_multipart([b"stats", pack(stats | {"references": 2, "channels": channels})])
    for d, r in list(np.ndindex(3, 2))[:-1]:
        path = {"reference": r, "desired": d, "delay": channels[d]["delays"][r]}
        sender.send_multipart([b"weights", pack(path | {"h": H, "g": H / 10 ** (1 + r)})])
    for bad in {"references": 10**9, "channels": channels}, {"references": 3, "channels": channels}:
        sender.send_multipart([b"stats", pack(bad)])


def test_the_page_shows_each_channel_and_the_chosen_path(browser, sockets):
    (address,) = free_addresses(1)
    sender = sockets(zmq.XPUB, bind=address)

    def choose(name, index):
        Select(browser.part(name, "select")).select_by_visible_text(f"{name} {index}")

    with running(f"watch {address} --no-browser") as page:
        browser.get(url_of(page))
        sender.recv()
        send_array(sender)
        until(lambda: browser.column("taps", "x")[:1] == [0] and browser.text("channels"))
        assert browser.text("channels").splitlines()[2] == "desired 2: 40.5 dB, locked"
        choose("desired", 1)
        until(lambda: browser.column("taps", "x")[:1] == [10])
        choose("reference", 1)
        until(lambda: browser.column("taps", "x")[:1] == [310])
        assert browser.column("history", "own") == [30.5]
        assert browser.column("history", "cancellation") == [24]
        assert "delay 310" in browser.text("numbers")
        assert "image rejection 40.0 dB" in browser.text("impairments")
        choose("desired", 2)
        until(lambda: not browser.column("taps", "x"))
        assert "image rejection" not in browser.text("impairments")
        page.stop()


def test_the_terminal_shows_each_channel_and_the_chosen_path(sockets):
    (address,) = free_addresses(1)
    sender, feed = sockets(zmq.XPUB, bind=address), Feed(address)
    for _ in TOPICS:
        sender.recv()
    send_array(sender)
    until(lambda: feed.view(0, 2).channel)
    shown = "\n".join(screen(feed.view(reference=3, desired=1), 80, 24))
    for words in "0:20.5  1:30.5  2:40.5", "reference 1 to desired 1", "delay 310", "lag 310":
        assert words in shown


def test_offsets_of_zero_and_images_of_real_signals_are_left_out():
    stats = {"image_rejection_db": 200, "carrier_offset": 0.0, "clock_offset_ppm": 0.0}
    assert impairments(stats, real=True) == {}
    assert impairments(stats | {"carrier_offset": -0.01524}, real=True) == {
        "carrier offset": "-0.01524 cycles a sample"
    }


@pytest.mark.exhaustive
def test_other_origins_are_refused():
    async def connect(url, origin):
        from bokeh.util.token import generate_jwt_token

        target = HTTPRequest(url.replace("http", "ws") + "ws", headers={"Origin": origin})
        (
            await websocket_connect(target, subprotocols=["bokeh", generate_jwt_token("test")])
        ).close()

    with running("watch ipc://none --no-browser") as page:
        url = url_of(page)
        assert (
            "frame-ancestors 'none'"
            in urllib.request.urlopen(url).headers["Content-Security-Policy"]
        )
        asyncio.run(connect(url, url.rstrip("/")))
        with pytest.raises(HTTPClientError, match="403"):
            asyncio.run(connect(url, "http://elsewhere.example"))
        assert "in use" in refusal(f"watch ipc://none --port {url.split(':')[-1].strip('/')}")


def test_json_lines():
    with Rig() as rig:
        rig.exchange(Radio().transmit(20_000))
        with running(f"watch {rig.telemetry} --json") as lines:
            weights = until(
                lambda: (
                    (m := json.loads(lines.process.stdout.readline()))["topic"] == "weights" and m
                )
            )
        assert len(weights["h"]) == 32


@pytest.mark.exhaustive
def test_json_says_that_it_waits_and_takes_a_topic(sockets):
    (address,) = free_addresses(1)
    with running(f"watch {address} --json --topic event") as lines:
        lines.wait_for(f"waiting for telemetry from {address}")
        sender = sockets(zmq.XPUB, bind=address)
        sender.recv(), sender.recv()
        for topic in b"stats", b"weights", b"event":
            sender.send_multipart([topic, pack({"sample": 7})])
        assert json.loads(lines.process.stdout.readline())["topic"] == "event"
    assert "stats, weights, error, event" in refusal(f"watch {address} --json --topic stat")
    assert "add --json" in refusal(f"watch {address} --topic stats")


@pytest.mark.exhaustive
def test_the_demo_shows_a_changing_channel(browser):
    with running("demo --watch --no-browser") as demo:
        try:
            browser.get(url_of(demo))
            until(lambda: max(browser.column("history", "cancellation"), default=0) > 42)
            until(lambda: min(browser.column("history", "cancellation")[-10:]) < 35)
            for words in "carrier offset +2,", "clock offset +", "receiver image":
                assert words in browser.text("impairments")
            assert "method least-squares" in browser.text("numbers")
        finally:
            demo.stop()
