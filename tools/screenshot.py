"""Take the README's picture of the live page: python -m tools.screenshot [FILE]

Use an idle machine. The picture shows the load, and is saved only if that stays under its budget.
"""

import subprocess
import sys
import time
from pathlib import Path

from selenium.webdriver.support.wait import WebDriverWait

from stream_puaclms.watch.page import SECONDS_SHOWN

from .browser import Browser
from .report import DOCS

TRIES = 4


def main(path: str = str(DOCS / "images" / "watch.png")) -> None:
    command = [sys.executable, "-m", "stream_puaclms", "demo", "--watch", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[2] for line in demo.stderr if line.startswith("watching"))
            with Browser() as browser:
                browser.resize(1280, 840)
                browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
                if not any(_take(browser, url, path) for _ in range(TRIES)):
                    sys.exit("the load passed its budget every time; try on an idle machine")
        finally:
            demo.terminate()


def _take(browser: Browser, url: str, path: str) -> bool:
    browser.get("about:blank")  # the server keeps the history, so the page need not add to the load
    time.sleep(SECONDS_SHOWN + 5)
    browser.get(url)
    WebDriverWait(browser, 30, 0.1).until(lambda _: browser.column("history", "mean"))
    time.sleep(0.5)  # for the plots to be drawn
    picture = browser.get_screenshot_as_png()
    peak, budget = (max(filter(None, browser.column("history", x))) for x in ("mean", "budget"))
    print(f"the load reached {peak:.0f}%, with a budget of {budget:.0f}%")
    if peak < budget:
        Path(path).write_bytes(picture)
    return peak < budget


if __name__ == "__main__":
    main(*sys.argv[1:])
