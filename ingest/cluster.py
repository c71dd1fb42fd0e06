"""Run jobs on a Dask cluster whose workers see the same files as this machine."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.metadata import version
from typing import Any, TypeVar

from sleeplake.core.errors import SleeplakeError
from sleeplake.ingest.workers import WorkerDiedError
from sleeplake.store.folder import Store

T = TypeVar("T")

log = logging.getLogger("sleeplake")

_CONNECT_S = 15
# Enough waiting tasks for an adaptive cluster to see that it should grow.
_LEAST_BACKLOG = 64


class ClusterError(SleeplakeError):
    """The cluster cannot be used, so the run ends."""


class Cluster:
    def __init__(self, address: str, store: Store) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ClusterError(
                '--scheduler needs Dask. Install it with `pip install ".[cluster]"` in the '
                "sleeplake checkout, here and on the workers."
            ) from error
        self._address, self._store = address, store
        self._backlog, self._counted_at = _LEAST_BACKLOG, 0.0
        self._pending: set[Any] = set()
        self._lock = threading.Lock()
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
            idle = not self._client.nthreads()
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from error
        if idle:
            log.warning("The scheduler at %s has no workers yet. Waiting for one.", address)

    @property
    def backlog(self) -> int:
        if time.monotonic() - self._counted_at > 10:
            self._counted_at = time.monotonic()
            with suppress(OSError):
                self._backlog = max(_LEAST_BACKLOG, 3 * sum(self._client.nthreads().values()))
        return self._backlog

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        # One opaque object, because Dask takes lists, tuples and dataclasses apart.
        task = _Task(self._store, version("sleeplake"), function, arguments)
        try:
            remote = self._client.submit(task, pure=False)
        except Exception as error:
            raise self._lost(error) from error
        local: Future[T] = Future()
        with self._lock:
            self._pending.add(remote)
        remote.add_done_callback(lambda done: self._hand_over(done, local))
        return local

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=5)

    def _hand_over(self, remote: Any, local: Future[Any]) -> None:
        from distributed import KilledWorker

        try:
            local.set_result(remote.result())
        except KilledWorker:
            local.set_exception(WorkerDiedError())
        except BaseException as error:
            local.set_exception(error if remote.status == "error" else self._lost(error))
        with self._lock:
            self._pending.discard(remote)

    def _lost(self, error: BaseException) -> ClusterError:
        return ClusterError(
            f"The Dask scheduler at {self._address} was lost ({type(error).__name__}). "
            "Finished work is kept: start the cluster again, and run again."
        )


class _Task:
    def __init__(
        self, store: Store, release: str, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> None:
        self._store, self._release = store, release
        self._function, self._arguments = function, arguments
        self.__name__ = function.__name__

    def __call__(self) -> Any:
        if (found := version("sleeplake")) != self._release:
            raise ClusterError(
                f"A Dask worker has sleeplake {found}, and this machine {self._release}. "
                "Install the same version everywhere."
            )
        if not self._store.exists:
            raise ClusterError(
                f"A Dask worker cannot see the store at {self._store.root}. The store and the "
                "recordings must have the same paths on every machine."
            )
        return self._function(*self._arguments)
