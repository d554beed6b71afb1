"""Headless Chromium, driven over the WebDriver protocol by what a person sees on the page."""

import http.client
import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from .loopback import HOST, free_port
from .process import Daemon
from .waiting import PATIENCE, until

T = TypeVar("T")

TAB, ENTER, ESCAPE, UP = "\ue004", "\ue007", "\ue00c", "\ue013"
ELEMENT = "element-6066-11e4-a52e-4f735466cecf"

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--window-size=1440,1000"),
    # Nothing leaves this machine.
    *("--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-proxy-server", f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}"),
]

# While a modal dialog is open, nothing else can be used.
CONTROLS = """
const scope = document.querySelector('dialog[open]') ?? document;
const name = node => node.ariaLabel ?? (node.labels?.[0] ?? node).innerText.trim().split('\\n')[0];
const shown = [...scope.querySelectorAll('a[href]:not(svg *), button, input, select, textarea')]
    .filter(node => node.checkVisibility() && !node.disabled);
"""


class Refused(AssertionError):
    """The driver could not do what was asked."""


class Chromium(Daemon):
    def __init__(self, folder: Path) -> None:
        # Given port 0, the driver picks one that is free for IPv6, and gives up if IPv4 has it in use.
        self._port = free_port()
        super().__init__(["chromedriver", f"--port={self._port}"], env={"HOME": str(folder), "TMPDIR": str(folder)})
        self.downloads = folder / "downloads"
        self.expect("started successfully")
        self._session = "/session"
        # Chromium's sandbox does not start for root.
        flags = [*FLAGS, f"--user-data-dir={folder / 'profile'}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        preferences = {"download.default_directory": str(self.downloads), "credentials_enable_service": False}
        options = {"binary": shutil.which("chromium"), "args": flags, "prefs": preferences}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
        self._session += "/" + self.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def call(self, path: str, body: object = None, method: str = "POST") -> Any:
        connection = http.client.HTTPConnection(HOST, self._port, timeout=PATIENCE)
        try:
            connection.request(method, self._session + path, json.dumps(body or {}) if method == "POST" else None)
            response = connection.getresponse()
            value = json.load(response)["value"]
        finally:
            connection.close()
        if response.status != 200:
            raise Refused(value["message"])
        return value

    def kill(self) -> None:
        try:
            if self.running():
                self.call("", method="DELETE")
        finally:
            super().kill()

    def evaluate(self, script: str, *arguments: object) -> Any:
        return self.call("/execute/sync", {"script": script, "args": arguments})

    def _insist(self, attempt: Callable[[], T | None], what: str) -> T:
        """A page that is loading or redrawing can refuse what it will take a moment later."""

        def probe() -> T | None:
            try:
                return attempt()
            except Refused:
                return None

        try:
            return until(probe, what)
        except AssertionError as error:
            raise AssertionError(f"{error}; the page says:\n{self.text()}\n{self.complaints()}") from None

    def open(self, url: str) -> None:
        self.call("/url", {"url": url})

    def resize(self, width: int, height: int) -> None:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("/goog/cdp/execute", {"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics})

    def text(self, selector: str = "body") -> str:
        return str(self.evaluate("return document.querySelector(arguments[0])?.innerText ?? ''", selector))

    def see(self, text: str, selector: str = "body") -> None:
        self._insist(lambda: text in self.text(selector), f"{text!r} in {selector}")

    def controls(self) -> set[str]:
        """The names of the links, buttons and fields that can be used now."""
        return set(self.evaluate(CONTROLS + "return shown.map(name)"))

    def _use(self, name: str, verb: str, body: object = None) -> None:
        def attempt() -> bool:
            found = self.evaluate(CONTROLS + "return shown.find(node => name(node) === arguments[0])", name)
            if found:
                self.call(f"/element/{found[ELEMENT]}/{verb}", body)
            return bool(found)

        self._insist(attempt, f"the control {name!r}")

    def click(self, name: str) -> None:
        self._use(name, "click")

    def type(self, name: str, text: str) -> None:
        self._use(name, "value", {"text": text})

    def press(self, keys: str) -> None:
        """Types into whatever has the focus."""
        strokes = [{"type": stroke, "value": key} for key in keys for stroke in ("keyDown", "keyUp")]
        self.call("/actions", {"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]})

    def complaints(self) -> list[str]:
        """Script errors, breaches of the content security policy and failed requests, since this was last asked."""
        entries = self.call("/se/log", {"type": "browser"})
        return [entry["message"] for entry in entries if entry["level"] in ("WARNING", "SEVERE")]
