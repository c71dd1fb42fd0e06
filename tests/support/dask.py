"""A Dask cluster on loopback."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from support.driver import ENVIRONMENT
from support.sabotage import wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, count, of_workers=ENVIRONMENT):
    """A scheduler and its workers, each a process of its own."""
    from distributed import Client

    processes, workers = [], []

    def start(environment, kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *options]
        with (folder / "log").open("a") as log:
            processes.append(
                subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
            )

    def add_worker():
        start(
            of_workers, "worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", "."
        )
        workers.append(processes[-1])

    def announced():
        assert processes[0].poll() is None, (folder / "log").read_text()
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    try:
        start(ENVIRONMENT, "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_for(announced)
        for _ in range(count):
            add_worker()
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)
        yield SimpleNamespace(
            address=address, scheduler=processes[0], workers=workers, add_worker=add_worker
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
