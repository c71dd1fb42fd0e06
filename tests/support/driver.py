"""Run the command line in real processes that start at once, forked from one that is warm."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from sleeplake.cli import main
from sleeplake.ingest import runner
from support import sabotage
from support.cohorts import build_lean_catalogs, run, small_cohort

ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": str(Path(__file__).parents[1]),
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def publish_after_every_night(monkeypatch):
    monkeypatch.setattr(runner, "PUBLISH_EVERY_S", 0)
    monkeypatch.setattr(runner, "PUBLISHING_SHARE", 1)


class Driver:
    def __init__(self):
        self._server = subprocess.Popen(
            [sys.executable, "-c", "from support.driver import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=ENVIRONMENT,
        )
        self.running = None

    def start(self, *arguments, fault=(), terminal=False):
        """`fault` is a function of `sabotage` and its arguments. Gives the id of a new group."""
        request = [arguments, fault and [fault[0].__name__, *fault[1:]], terminal]
        print(json.dumps(request, default=str), file=self._server.stdin, flush=True)
        self.running = int(self._server.stdout.readline())
        return self.running

    def finish(self):
        """Waits until the command and every process that shares its output have ended."""
        result = SimpleNamespace(**json.loads(self._server.stdout.readline()))
        self.running = None
        return result

    def run(self, *arguments, **options):
        self.start(*arguments, **options)
        return self.finish()

    def abandon(self):
        if self.running:
            with suppress(ProcessLookupError):
                os.killpg(self.running, signal.SIGKILL)
            self.finish()

    def close(self):
        self._server.communicate()


def serve():
    patch = pytest.MonkeyPatch()
    build_lean_catalogs(patch)
    publish_after_every_night(patch)
    with tempfile.TemporaryDirectory() as folder:
        run(small_cohort(Path(folder), "a"))
    for line in sys.stdin:
        arguments, fault, terminal = json.loads(line)
        reading, writing = os.openpty() if terminal else os.pipe()
        if (child := os.fork()) == 0:
            _become(arguments, fault, writing)
        os.close(writing)
        print(child, flush=True)
        output = _read_to_end(reading)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(json.dumps({"status": status, "output": output}), flush=True)


def _become(arguments, fault, output):
    os.setsid()
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    # A shell has its background jobs ignore Ctrl-C, and the tests may be one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ["TERM"] = "xterm"
    if fault:
        getattr(sabotage, fault[0])(*fault[1:])
    sys.argv = ["sleeplake", *map(str, arguments)]
    try:
        main()
    except SystemExit as ended:
        if "loky" in sys.modules:
            raise  # How workers are cleared away at exit is under test too.
        os._exit(ended.code or 0)


def _read_to_end(descriptor):
    output = b""
    with suppress(OSError):  # how a terminal ends
        while more := os.read(descriptor, 65536):
            output += more
    os.close(descriptor)
    return output.decode()
