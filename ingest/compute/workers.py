"""Where jobs run: in this process, in processes on this machine, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from sleeplake.core.errors import SleeplakeError

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "POLARS_MAX_THREADS",
        "ARROW_IO_THREADS",
    ),
    "1",
)


_ENVIRONMENT = {
    **_ONE_THREAD,
    # The first night imports and compiles, which loky would take for a leak at its own 300 MB.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",
    # Arrow then reuses the memory that NumPy has freed, instead of keeping 45 MB of its own.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}


class WorkerDiedError(SleeplakeError):
    def __str__(self) -> str:
        return (
            "the process working on it died more than once, perhaps for lack of memory. "
            "Run again with fewer --jobs, or give the workers more memory."
        )


class Workers(Protocol):
    @property
    def backlog(self) -> int:
        """How many tasks to hand over at a time."""

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]: ...

    def close(self) -> None:
        """Stop at once, whatever is running."""


class ThisProcess:
    backlog = 1

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        pass


class Processes:
    """Each process has an executor to itself, so that one's death takes no other night along."""

    def __init__(self, count: int) -> None:
        self.backlog = 2 * count
        self._threads = ThreadPoolExecutor(count, initializer=_block_ctrl_c)
        self._executors: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        return self._threads.submit(self._run, function, arguments)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for executor in list(self._executors.values()):
            executor.shutdown(kill_workers=True)

    def _run(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        thread = threading.get_ident()
        for _ in range(2):
            try:
                with self._lock:
                    if self._closed:
                        break
                    if thread not in self._executors:
                        self._executors[thread] = ProcessPoolExecutor(
                            1, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
                        )
                    future = self._executors[thread].submit(function, *arguments)
                return future.result()
            except BrokenProcessPool:
                self._executors.pop(thread).shutdown(kill_workers=True)
        raise WorkerDiedError


def _block_ctrl_c() -> None:
    """A process inherits this from the thread that starts it, and so is safe while it imports."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _start_worker(parent: int) -> None:
    # Ctrl-C reaches the whole process group; the parent decides what becomes of the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    """A killed run must leave no worker behind, writing to a store that it no longer holds."""
    while os.getppid() == parent or os.name == "nt":
        time.sleep(0.2)
    os._exit(1)


def available_cores() -> int:
    """Honours CPU affinity and container limits, and so a cluster's allocation."""
    from loky import cpu_count

    return int(cpu_count())
