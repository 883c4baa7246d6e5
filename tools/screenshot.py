"""Take the README's picture of the live page: python -m tools.screenshot

Use an idle machine, since the picture shows the load.
"""

import subprocess
import sys
import time

from .browser import Browser
from .report import DOCS


def main() -> None:
    command = [sys.executable, "-m", "stream_puaclms", "demo", "--watch", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[2] for line in demo.stderr if line.startswith("watching"))
            time.sleep(31)  # the server keeps the history, so the browser need not add to the load
            with Browser() as browser:
                browser.resize(1280, 840)
                browser.get(url)
                time.sleep(2)
                browser.save_screenshot(DOCS / "images" / "watch.png")
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
