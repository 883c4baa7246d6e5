import asyncio
import json
import re
import shutil
import subprocess
import urllib.request

import msgpack
import pytest
import zmq
from commands import refusal, running, until
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from stream_puaclms.demo.radio import Radio
from stream_puaclms.demo.rig import Rig, free_addresses
from stream_puaclms.telemetry.control import request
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
            before = until(lambda: browser.column("response", "h"))
            radio.move()
            feed_until(
                lambda: (
                    max(
                        abs(a - b)
                        for a, b in zip(before, browser.column("response", "h"), strict=True)
                    )
                    > 1
                )
            )
            browser.part("frozen", "button").click()
            feed_until(lambda: browser.label("frozen") == "Unfreeze")
            assert request(rig.control, "status")["frozen"]
            browser.part("step", "input").send_keys("7")
            browser.part("apply", "button").click()
            until(lambda: "below 2, not 7" in browser.text("reply"))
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


def test_json_lines_and_the_terminal_view():
    with Rig() as rig:
        rig.exchange(Radio().transmit(20_000))
        with running(f"watch {rig.telemetry} --json") as lines:
            weights = until(
                lambda: (
                    (m := json.loads(lines.process.stdout.readline()))["topic"] == "weights" and m
                )
            )
        assert len(weights["h"]) == 32
        with running(
            f"watch {rig.telemetry} --terminal",
            stdout=subprocess.PIPE,
            env={"FORCE_COLOR": "1", "TTY_COMPATIBLE": "1", "TERM": "xterm"},
        ) as view:
            until(lambda: "|h| by tap" in view.process.stdout.readline().decode())


def test_the_demo_shows_a_changing_channel(browser):
    with running("demo --watch --no-browser") as demo:
        try:
            browser.get(url_of(demo))
            until(lambda: max(browser.column("history", "cancellation"), default=0) > 45)
            until(lambda: min(browser.column("history", "cancellation")[-5:]) < 35)
        finally:
            demo.stop()
