"""Bring a store up to date with its study."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from sleeplake.core.errors import IngestError, SleeplakeError
from sleeplake.ingest.checks import check_study
from sleeplake.ingest.dispatch import Dispatcher
from sleeplake.ingest.interrupts import noting_interrupts
from sleeplake.ingest.outcomes import Outcome, Run
from sleeplake.ingest.planner import Planner
from sleeplake.ingest.progress import is_watched, log, progress_of
from sleeplake.ingest.publisher import Publisher
from sleeplake.ingest.selection import select_recordings
from sleeplake.ingest.study import RecordingSpec, Study
from sleeplake.ingest.summary import STAY, departures, grouped, summarise
from sleeplake.store.folder import Store
from sleeplake.store.repair import rebuild_packs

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
    with store.locked(), noting_interrupts() as stop_if_interrupted:
        try:
            planner = Planner(study, store, only)
            return _Ingestion(planner, specs, jobs, bar, stop_if_interrupted).run(scheduler, prune)
        except SleeplakeError as error:
            if not was_there and (isinstance(error, IngestError) or not store.names_in("results")):
                store.remove_if_unused(keep_folder=had_folder)
            raise


class _Ingestion:
    def __init__(
        self,
        planner: Planner,
        specs: Sequence[RecordingSpec],
        jobs: int,
        bar: bool | None,
        stop_if_interrupted: Callable[[], None],
    ) -> None:
        self._planner, self._jobs, self._bar = planner, jobs, bar
        self._stop_if_interrupted = stop_if_interrupted
        self._publisher = Publisher(planner, check_study(planner), jobs)
        self._dispatcher = Dispatcher(planner, specs)
        self._outcomes: list[Outcome] = []

    def run(self, scheduler: str | None, prune: bool) -> Run:
        planner, publisher, dispatcher = self._planner, self._publisher, self._dispatcher
        for outcome in dispatcher.settled:
            self._add(outcome)
        try:
            self._compute(scheduler)
        except (KeyboardInterrupt, SleeplakeError):
            with suppress(SleeplakeError):
                self._publish_progress()
            raise
        finally:
            planner.cache.save()
        self._require_something_done()
        rebuild_packs(planner.inventory)
        present = {spec.id for spec in planner.study.recordings} - dispatcher.gone
        publisher.publish_end(prune=present if prune else None)
        failed = {(f.recording_id, f.analysis) for o in self._outcomes for f in o.failures}
        warnings = [p for p in publisher.warnings if (p.recording_id, p.analysis) not in failed]
        return summarise(
            planner,
            self._outcomes,
            dispatcher.work,
            snapshot=publisher.snapshot.number,
            notes=[*publisher.notes, *departures(planner, "were pruned" if prune else STAY)],
            warnings=warnings,
        )

    def _compute(self, scheduler: str | None) -> None:
        due, total = time.monotonic() + PUBLISH_EVERY_S, len(self._dispatcher)
        with (
            progress_of(total, "Recordings", bar=self._bar) as advance,
            closing(self._dispatcher.run(self._jobs, scheduler)) as outcomes,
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
        self._outcomes.append(outcome)
        self._publisher.add(outcome)
        if not is_watched(self._bar):
            # At once, because an unattended run may be killed hours before its summary.
            for failure in outcome.failures:
                log.error("%s", failure)

    def _publish_progress(self) -> None:
        if any(outcome.computed for outcome in self._outcomes):
            self._publisher.publish_progress()

    def _require_something_done(self) -> None:
        stored = {(o.recording_id, name) for o in self._outcomes for name in o.stored}
        new = {(w.recording_id, w.analysis) for w in self._dispatcher.work if w.analysis[0] != "@"}
        if new & stored or any(not outcome.failures for outcome in self._outcomes):
            return
        failures = [failure for outcome in self._outcomes for failure in outcome.failures]
        raise IngestError("\n".join([*grouped(failures, _FAILURES_SHOWN), "Nothing was stored."]))
