"""Headless Chromium, for the page's test and its picture in the README."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.remote.webelement import WebElement

_VIEW = "Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name(arguments[0]))"


class Browser(webdriver.Chrome):
    def __init__(self) -> None:
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium") or ""
        quiet = "no-first-run disable-quic disable-background-networking"
        quiet += " disable-component-update disable-sync"
        as_root = ["no-sandbox"] if os.geteuid() == 0 else []
        for flag in ["headless", "disable-gpu", "window-size=1280,900", *quiet.split(), *as_root]:
            options.add_argument(f"--{flag}")
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver")))

    def resize(self, width: int, height: int, phone: bool = False) -> None:
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def _ask(self, expression: str, name: str) -> object:
        return self.execute_script(f"try {{ return {expression} }} catch {{ return null }}", name)

    def text(self, name: str) -> str:
        return str(self._ask(f"{_VIEW}.markup_el.textContent", name) or "")

    def label(self, name: str) -> str:
        """Read in one step, because a button is drawn anew when its label changes."""
        return str(self._ask(f"{_VIEW}.shadow_el.querySelector('button').textContent", name))

    def column(self, name: str, column: str) -> list[float]:
        found = self._ask(
            f"Array.from(Bokeh.documents[0].get_model_by_name(arguments[0]).data.{column})", name
        )
        return found or []

    def value(self, name: str, attribute: str) -> object:
        return self._ask(f"Bokeh.documents[0].get_model_by_name(arguments[0]).{attribute}", name)

    def box(self, name: str) -> dict[str, float]:
        """Where it is on the page: left, right, top, width and so on, in CSS pixels."""
        return self._ask(f"{_VIEW}.el.getBoundingClientRect().toJSON()", name)

    def part(self, name: str, selector: str) -> WebElement:
        return self._ask(f"{_VIEW}.shadow_el.querySelector('{selector}')", name)
