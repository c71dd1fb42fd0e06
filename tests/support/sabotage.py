"""Faults to inflict on a process that runs sleeplake. The product has no hooks for them."""

import ctypes
import errno
import itertools
import os
import resource
import signal
import time
from pathlib import Path

from sleeplake.ingest.compute import dispatch, job

RENAMES = ("rename", "replace")


def wait_for(condition):
    """The limit only keeps a broken test from hanging."""
    limit = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < limit, "waited in vain"
        time.sleep(0.02)
    return result


def _before_calls(functions, action):
    """Calls `action` with the count so far, before these functions of `os`. Caches aside."""
    count = itertools.count(1)

    def wrapped(original):
        def call(*arguments, **options):
            if "/lake/cache/" not in str(arguments[-1]):
                action(next(count))
            return original(*arguments, **options)

        return call

    for name in functions:
        setattr(os, name, wrapped(getattr(os, name)))


def signal_at(step, functions=RENAMES, number=signal.SIGKILL):
    _before_calls(functions, lambda count: count == step and os.kill(os.getpid(), number))


def fill_disk_at(step):
    def refuse(count):
        if count >= step:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    _before_calls(["fsync"], refuse)


def limit_files_to(size):
    """The kernel then refuses the writes of Arrow and DuckDB too, in the middle of a file."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def drop_privileges():
    """Root without its capabilities is bound by permissions, and can still read its own Python."""
    if os.geteuid() == 0:
        header, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, none) == 0


def trap(night, folder, action):
    dispatch.run_job = Trap(night, folder, action)


class Trap:
    """Stands in for `run_job`, in any process. It leaves the process's id in `folder`."""

    __name__ = "run_job"

    def __init__(self, night, folder, action):
        self.night, self.folder, self.action = night, Path(folder), action

    def __call__(self, store, plan, threads):
        if plan.inputs.spec.id == self.night:
            is_first = not self.caught()
            (self.folder / f"{os.getpid()}.caught").touch()
            if self.action == "hang":
                wait_for((self.folder / "released").exists)
            elif self.action == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            elif self.action == "die midway once" and is_first:
                signal_at(3)
        return job.run_job(store, plan, threads)

    def caught(self):
        return [int(path.stem) for path in self.folder.glob("*.caught")]
