"""Drive headless Chromium over a pair of pipes, with its DevTools protocol."""

import base64
import json
import os
import select
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
# Chromium reads from descriptor 3 and writes to 4.
WITH_PIPES = """
import os, sys
os.dup2(0, 3), os.dup2(1, 4), os.dup2(2, 1)
os.execv(sys.argv[1], sys.argv[1:])
"""
PATIENCE_S = 120


@contextmanager
def chromium(profile):
    found = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if found is None or os.name != "posix":
        pytest.skip("there is no Chromium on PATH that can be driven through pipes")
    flags = [*FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    with subprocess.Popen(
        [sys.executable, "-c", WITH_PIPES, found, *flags, "about:blank"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        bufsize=0,
    ) as process:
        try:
            yield Tab(process)
        finally:
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


class Tab:
    def __init__(self, process):
        self._process, self._unread, self._count, self._session = process, b"", 0, {}
        self.events = []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.send(f"{domain}.enable")
        self.resize(1440, 900)

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != self._count:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium hangs"
            read = self._process.stdout.read(1 << 20)
            assert read, "Chromium has stopped"
            self._unread += read
        text, _, self._unread = self._unread.partition(b"\0")
        self.events.append(json.loads(text))
        return self.events[-1]

    @contextmanager
    def loading(self):
        self.events.clear()
        yield
        while not self.happened("Page.loadEventFired"):
            self._receive()

    def happened(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        with self.loading():
            self.send("Page.navigate", url=path.resolve().as_uri())

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)

    def run(self, script):
        reply = self.send("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)")

    def click(self, selector):
        self.run(f"document.querySelector({selector!r}).click()")

    def type(self, selector, text):
        self.run(f"document.querySelector({selector!r}).select()")
        self.run(f"document.querySelector({selector!r}).focus()")
        self.send("Input.insertText", text=text)

    def screenshot(self):
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])

    @property
    def problems(self):
        """Since the page was opened: script errors, refused content, and requests beyond it."""
        requests = [event["request"]["url"] for event in self.happened("Network.requestWillBeSent")]
        return [
            *self.happened("Runtime.exceptionThrown"),
            *self.happened("Log.entryAdded"),
            *[url for url in requests if not url.startswith("data:")][1:],
        ]
