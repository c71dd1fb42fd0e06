"""Take nights through their two steps, hashing and computing, on whichever workers there are."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StoreError
from sleeplake.ingest.cluster import Cluster, ClusterError
from sleeplake.ingest.fingerprints import Fingerprint, StillChangingError, fingerprint_signal
from sleeplake.ingest.job import describe_failure, run_job
from sleeplake.ingest.outcomes import Outcome, Problem, Work
from sleeplake.ingest.planner import Plan, Planner
from sleeplake.ingest.study import RecordingSpec
from sleeplake.ingest.workers import Processes, ThisProcess, WorkerDiedError, Workers


class Dispatcher:
    def __init__(self, planner: Planner, specs: Sequence[RecordingSpec]) -> None:
        """Settles at once every night whose files are known and whose results are at hand."""
        self._planner = planner
        self._queue: deque[RecordingSpec | Plan] = deque()
        self.work: list[Work] = []
        self.gone: set[str] = set()
        """Recordings in the store whose signal file has left the disk."""
        self.settled = [outcome for spec in specs if (outcome := self._begin(spec))]

    def __len__(self) -> int:
        return len(self._queue)

    def run(self, jobs: int, scheduler: str | None) -> Generator[Outcome, None, None]:
        """The other nights' outcomes, as they come."""
        if not self._queue:
            return
        workers: Workers
        if scheduler:
            workers = Cluster(scheduler, self._planner.store)
        elif jobs == 1 or len(self._queue) + len(self.settled) == 1:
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
                    running[workers.submit(run_job, self._planner.store, item, threads)] = item
                else:
                    running[workers.submit(fingerprint_signal, item.signal)] = item
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if outcome := self._collect(running.pop(future), future):
                    yield outcome

    def _begin(self, spec: RecordingSpec) -> Outcome | None:
        if signal := self._planner.cache.signal(spec.signal):
            return self._plan(spec, signal, first=False)
        if outcome := left_the_disk(self._planner, spec):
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
            return failed(spec, error)
        if isinstance(result, Outcome):
            return result
        self._planner.cache.remember_signal(spec.signal, result)
        # It goes first, while the file that was just hashed is still in the page cache.
        return self._plan(spec, result, first=True)

    def _plan(self, spec: RecordingSpec, signal: Fingerprint, *, first: bool) -> Outcome | None:
        try:
            plan = self._planner.plan(spec, signal)
        except StoreError:
            raise
        except Exception as error:
            return failed(spec, error)
        self.work += plan.work
        if plan.is_done:
            return plan.outcome()
        (self._queue.appendleft if first else self._queue.append)(plan)
        return None


def failed(spec: RecordingSpec, error: Exception) -> Outcome:
    if isinstance(error, StillChangingError):
        return Outcome(spec.id).wait(str(error))
    if isinstance(error, WorkerDiedError):
        return Outcome(spec.id).fail("worker_died", str(error))
    return Outcome(spec.id).fail(*describe_failure(error))


def left_the_disk(planner: Planner, spec: RecordingSpec) -> Outcome | None:
    """An archived recording is no failure: its rows stay."""
    if not planner.has(spec.id) or not _is_gone(spec.signal):
        return None
    message = f"{spec.signal} is no longer there. Its results stay until `ingest --prune`."
    return Outcome(
        spec.id, problems=[Problem(spec.id, None, None, "warning", "file_gone", message)]
    )


def _is_gone(path: Path) -> bool:
    """A file that may not be looked at, or whose disk fails, has not left and is never pruned."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
