"""Bring a store up to date with its study."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field

from sleeplake.core.errors import IngestError, SleeplakeError
from sleeplake.ingest.compute.dispatch import Dispatcher
from sleeplake.ingest.outcomes import STAY, Outcome, Run, departures, grouped, summarise
from sleeplake.ingest.plan.checks import check_study
from sleeplake.ingest.plan.fingerprints import FingerprintCache
from sleeplake.ingest.plan.planner import Planner
from sleeplake.ingest.plan.selection import select_analyses, select_recordings
from sleeplake.ingest.progress import is_watched, log, progress_of
from sleeplake.ingest.publish.publisher import Publisher
from sleeplake.ingest.study import RecordingSpec, Study
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState
from sleeplake.store.migrations import upgrade

PUBLISH_EVERY_S = 60.0
# The most of a run's time that publishing its progress may take.
PUBLISHING_SHARE = 0.1
_FAILURES_SHOWN = 5


def ingest(
    study: Study,
    *,
    jobs: int,
    only: Sequence[str] = (),
    recordings: Sequence[str] = (),
    prune: bool = False,
    scheduler: str | None = None,
    bar: bool | None = None,
) -> Run:
    specs = select_recordings(study, recordings)
    store = Store.at(study.store)
    was_there, had_folder = store.exists, store.root.exists()
    with store.locked(), _noting_interrupts() as stop_if_interrupted:
        try:
            state, cache = StoreState.read(store), FingerprintCache(store)
            scope = select_analyses(study, only, state.snapshot)
            queries = check_study(study, scope, state, cache)
            dispatcher = Dispatcher(store, Planner(study, scope, state, cache), cache)
            notes = upgrade(store)
            publisher = Publisher.begin(study, state, queries)
            run = _Ingestion(dispatcher, publisher, cache, bar, stop_if_interrupted)
            run.compute(specs, jobs, scheduler)
            present = {spec.id for spec in study.recordings} - dispatcher.gone
            published = publisher.publish_end(run.outcomes, present if prune else None, jobs)
        except SleeplakeError as error:
            if not was_there and (isinstance(error, IngestError) or not store.names_in("results")):
                store.remove_if_unused(keep_folder=had_folder)
            raise
    return summarise(
        study,
        state,
        run.outcomes,
        dispatcher.work,
        snapshot=published.snapshot,
        notes=[
            *notes,
            *published.notes,
            *departures(study, state, "were pruned" if prune else STAY),
        ],
        warnings=published.warnings,
    )


@dataclass
class _Ingestion:
    """Gathers the nights' outcomes, and publishes them now and then and when it is stopped."""

    _dispatcher: Dispatcher
    _publisher: Publisher
    _cache: FingerprintCache
    _bar: bool | None
    _stop_if_interrupted: Callable[[], None]
    outcomes: list[Outcome] = field(default_factory=list)

    def compute(self, specs: Sequence[RecordingSpec], jobs: int, scheduler: str | None) -> None:
        for outcome in self._dispatcher.enqueue(specs):
            self._add(outcome)
        try:
            self._collect(jobs, scheduler)
        except (KeyboardInterrupt, SleeplakeError):
            with suppress(SleeplakeError):
                self._publish_progress()
            raise
        finally:
            self._cache.save()
        self._require_something_done()

    def _collect(self, jobs: int, scheduler: str | None) -> None:
        due, total = time.monotonic() + PUBLISH_EVERY_S, len(self._dispatcher)
        with (
            progress_of(total, "Recordings", bar=self._bar) as advance,
            closing(self._dispatcher.run(jobs, scheduler)) as outcomes,
        ):
            for done, outcome in enumerate(outcomes, 1):
                self._add(outcome)
                advance()
                if done < total and (began := time.monotonic()) >= due:
                    self._publish_progress()
                    due = began + max(
                        PUBLISH_EVERY_S, (time.monotonic() - began) / PUBLISHING_SHARE
                    )

    def _add(self, outcome: Outcome) -> None:
        self._stop_if_interrupted()
        self.outcomes.append(outcome)
        if not is_watched(self._bar):
            # At once, because an unattended run may be killed hours before its summary.
            for failure in outcome.failures:
                log.error("%s", failure)

    def _publish_progress(self) -> None:
        if any(outcome.computed for outcome in self.outcomes):
            self._publisher.publish_progress(self.outcomes)
            self._cache.save()

    def _require_something_done(self) -> None:
        stored = {(o.recording_id, name) for o in self.outcomes for name in o.stored}
        new = {(w.recording_id, w.analysis) for w in self._dispatcher.work if w.analysis[0] != "@"}
        if new & stored or any(not outcome.failures for outcome in self.outcomes):
            return
        failures = [failure for outcome in self.outcomes for failure in outcome.failures]
        raise IngestError("\n".join([*grouped(failures, _FAILURES_SHOWN), "Nothing was stored."]))


@contextmanager
def _noting_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises `KeyboardInterrupt` again, if one has been raised.

    DuckDB and numba turn it into errors of their own, which would pass for a night's failure.
    """
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    def stop_if_interrupted() -> None:
        if was_interrupted:
            raise KeyboardInterrupt from None

    with ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    restoring.callback(signal.signal, number, signal.default_int_handler)
                    signal.signal(number, interrupt)
        try:
            yield stop_if_interrupted
        except Exception:
            stop_if_interrupted()
            raise
        stop_if_interrupted()
