"""Take the README's picture of the live page: python -m tools.screenshot"""

import subprocess
import sys
import time

from .browser import Browser
from .report import DOCS


def main() -> None:
    command = [sys.executable, "-m", "stream_puaclms", "demo", "--watch", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo, Browser() as browser:
        try:
            browser.get(
                next(line.split()[2] for line in demo.stderr if line.startswith("watching"))
            )
            time.sleep(33)
            browser.save_screenshot(DOCS / "images" / "watch.png")
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
