"""Take nights through their two steps, hashing and computing, on whichever workers there are."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from sleeplake.core.errors import StoreError
from sleeplake.ingest.compute.cluster import Cluster, ClusterError
from sleeplake.ingest.compute.job import run_job
from sleeplake.ingest.compute.workers import Processes, ThisProcess, WorkerDiedError, Workers
from sleeplake.ingest.outcomes import Outcome, Work
from sleeplake.ingest.plan.fingerprints import (
    Fingerprint,
    FingerprintCache,
    fingerprint_signal,
)
from sleeplake.ingest.plan.planner import Plan, Planner
from sleeplake.ingest.study import RecordingSpec
from sleeplake.store.folder import Store


class Dispatcher:
    def __init__(self, store: Store, planner: Planner, cache: FingerprintCache) -> None:
        self._store, self._planner, self._cache = store, planner, cache
        self._queue: deque[RecordingSpec | Plan] = deque()
        self._nights = 0
        self.work: list[Work] = []
        self.gone: set[str] = set()
        """Recordings in the store whose signal file has left the disk."""

    def enqueue(self, specs: Sequence[RecordingSpec]) -> list[Outcome]:
        """Returns at once the outcomes of nights whose files are known and that need no work."""
        self._nights += len(specs)
        return [outcome for spec in specs if (outcome := self._begin(spec))]

    def __len__(self) -> int:
        return len(self._queue)

    def run(self, jobs: int, scheduler: str | None) -> Generator[Outcome, None, None]:
        """The other nights' outcomes, as they come."""
        if not self._queue:
            return
        workers: Workers
        if scheduler:
            workers = Cluster.connect(scheduler, self._store)
        elif jobs == 1 or self._nights == 1:
            workers = ThisProcess()
        else:
            # Even for one night: if it kills its process, the others must still be published.
            workers = Processes(min(jobs, len(self._queue)))
        try:
            yield from self._keep_busy(workers, 1 if scheduler else jobs)
        finally:
            workers.close()

    def _keep_busy(self, workers: Workers, cores: int) -> Iterator[Outcome]:
        running: dict[Future[Any], RecordingSpec | Plan] = {}
        while self._queue or running:
            while self._queue and len(running) < workers.backlog:
                # Cores that no night needs go to this night's channels.
                threads = max(1, cores // (len(self._queue) + len(running)))
                item = self._queue.popleft()
                if isinstance(item, Plan):
                    running[workers.submit(run_job, self._store, item, threads)] = item
                else:
                    running[workers.submit(fingerprint_signal, item.signal)] = item
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if outcome := self._collect(running.pop(future), future):
                    yield outcome

    def _begin(self, spec: RecordingSpec) -> Outcome | None:
        if signal := self._cache.signal(spec.signal):
            return self._plan(spec, signal, first=False)
        if outcome := self._planner.left_the_disk(spec):
            self.gone.add(spec.id)
            return outcome
        self._queue.append(spec)
        return None

    def _collect(self, item: RecordingSpec | Plan, future: Future[Any]) -> Outcome | None:
        spec = item.inputs.spec if isinstance(item, Plan) else item
        try:
            result = future.result()
        except (StoreError, ClusterError):
            raise
        except Exception as error:
            return _failed(spec, error)
        if isinstance(result, Outcome):
            return result
        self._cache.remember_signal(spec.signal, result)
        # It goes first, while the file that was just hashed is still in the page cache.
        return self._plan(spec, result, first=True)

    def _plan(self, spec: RecordingSpec, signal: Fingerprint, *, first: bool) -> Outcome | None:
        try:
            plan = self._planner.plan(spec, signal)
        except StoreError:
            raise
        except Exception as error:
            return _failed(spec, error)
        self.work += plan.work
        if plan.is_done:
            return plan.outcome()
        (self._queue.appendleft if first else self._queue.append)(plan)
        return None


def _failed(spec: RecordingSpec, error: Exception) -> Outcome:
    if isinstance(error, WorkerDiedError):
        return Outcome(spec.id).fail("worker_died", str(error))
    return Outcome(spec.id).stop(error)
