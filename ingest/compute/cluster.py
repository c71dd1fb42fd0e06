"""Run jobs on a Dask cluster whose workers see the same files as this machine."""

import logging
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.metadata import version
from typing import Any, TypeVar

from sleeplake.core.errors import SleeplakeError
from sleeplake.ingest.compute.workers import WorkerDiedError
from sleeplake.store.folder import Store

T = TypeVar("T")

log = logging.getLogger("sleeplake")

_CONNECT_S = 15
_COUNT_EVERY_S = 10.0
# Enough waiting tasks for an adaptive cluster to see that it should grow.
_LEAST_BACKLOG = 64


class ClusterError(SleeplakeError):
    """The cluster cannot be used, so the run ends."""


class Cluster:
    def __init__(self, client: Any, address: str, store: Store) -> None:
        self._client, self._address, self._store = client, address, store
        self._threads: int | None = None
        self._closed = threading.Event()
        self._pending: set[Any] = set()
        self._lock = threading.Lock()

    @classmethod
    def connect(cls, address: str, store: Store) -> "Cluster":
        try:
            from distributed import Client
        except ImportError as error:
            raise ClusterError(
                '--scheduler needs Dask. Install it with `pip install ".[cluster]"` in the '
                "sleeplake checkout, here and on the workers."
            ) from error
        try:
            cluster = cls(Client(address, timeout=_CONNECT_S, set_as_default=False), address, store)
            cluster._count_threads()
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from error
        threading.Thread(target=cluster._keep_counting, daemon=True).start()
        return cluster

    @property
    def backlog(self) -> int:
        return max(_LEAST_BACKLOG, 3 * (self._threads or 0))

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        from distributed.protocol.pickle import dumps

        call = dumps((function, arguments))
        task = _Task(function.__name__, self._store, version("sleeplake"), call)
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
        self._closed.set()
        with suppress(Exception):
            self._client.close(timeout=5)

    def _keep_counting(self) -> None:
        while not self._closed.wait(_COUNT_EVERY_S):
            # A lost scheduler is reported by the tasks that it had.
            with suppress(Exception):
                self._count_threads()

    def _count_threads(self) -> None:
        """Having none is no error: a queueing system may be about to start more workers."""
        before, self._threads = self._threads, sum(self._client.nthreads().values())
        if self._threads == 0 and before != 0:
            log.warning(
                "The scheduler at %s has no workers %s. Waiting for one: start it with `dask "
                "worker`, or stop this run, which keeps its finished work.",
                self._address,
                "yet" if before is None else "left",
            )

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
    """One opaque object, because Dask takes lists, tuples and dataclasses apart.

    The call is pickled apart, so that only workers need the package of a further detector.
    """

    def __init__(self, name: str, store: Store, release: str, call: bytes) -> None:
        self.__name__, self._store, self._release, self._call = name, store, release, call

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
        try:
            function, arguments = pickle.loads(self._call)
        except (ImportError, AttributeError) as error:
            raise ClusterError(
                f"A Dask worker cannot load one of the study's detectors ({error}). Install the "
                "same version of its package everywhere."
            ) from error
        return function(*arguments)
