"""Look up what the publishing rules need to know, and write the snapshot that they decide on."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version

from sleeplake.core.errors import StoreError
from sleeplake.ingest.outcomes import Outcome, Problem
from sleeplake.ingest.plan.keys import definitions
from sleeplake.ingest.publish.cohort import Cohort
from sleeplake.ingest.publish.rules import Ending, Goal, Shown, Withdrawal, decide, held_back
from sleeplake.ingest.study import Study
from sleeplake.store.bundles import CHANNELS
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.compaction import Effort, compact
from sleeplake.store.inventory import Contents, StoreState
from sleeplake.store.reader import ResultReader
from sleeplake.store.repair import rebuild_packs, salvage
from sleeplake.store.snapshots import (
    Snapshot,
    newest_is_set_aside,
    read_snapshot,
    snapshot_numbers,
    write_snapshot,
)

_COHORT_DAMAGED = (
    "The stored subjects, sources and failures were damaged. They are rebuilt from the study; "
    "those of recordings that are not in this run are lost."
)


@dataclass(frozen=True)
class Publication:
    snapshot: int
    notes: Sequence[str]
    warnings: Sequence[Problem]
    """Of withdrawals and duplicates that no earlier run has reported."""


@dataclass
class Publisher:
    """Each call takes all the run's outcomes so far, so one that is cut short spoils no other."""

    _study: Study
    _state: StoreState
    _queries: Mapping[str, str]
    _cohort: Cohort
    _goal: Goal
    _before: Shown
    _latest: Snapshot
    _packed: Contents = field(default_factory=dict)
    """The results last published, some of them moved into packs."""

    @classmethod
    def begin(cls, study: Study, state: StoreState, queries: Mapping[str, str]) -> "Publisher":
        cohort = Cohort.read(state)
        contents = {name: dict(results) for name, results in state.contents.items()}
        lost = salvage(state.inventory, state.snapshot, contents, cohort.sources)
        before = Shown(
            contents,
            dict(state.snapshot.analyses),
            [Withdrawal(recording_id, name, "its file is damaged") for name, recording_id in lost],
            [_COHORT_DAMAGED] if cohort.was_damaged else [],
        )
        upstream = {name: analysis.upstream for name, analysis in study.analyses.items()}
        goal = Goal({spec.id for spec in study.recordings}, definitions(study), upstream)
        return cls(study, state, queries, cohort, goal, before, state.snapshot)

    def publish_progress(self, outcomes: Sequence[Outcome]) -> None:
        # While files are damaged, a night's rows are incomplete until its turn has come.
        if not self._state.inventory.broken(self._state.snapshot):
            shown = self._decide(outcomes, None)
            if any(shown.contents.values()):
                self._publish(shown, "progress", "light")

    def publish_end(
        self, outcomes: Sequence[Outcome], kept: Collection[str] | None, cores: int = 1
    ) -> Publication:
        """`kept` holds the recordings to keep, if the others and departed analyses are to go."""
        rebuild_packs(self._state.inventory)
        earlier = {n: self._earlier(n, outcomes) for n in held_back(self._before, self._goal)}
        shown = self._decide(outcomes, Ending(kept, earlier))
        return self._publish(shown, "ingest", "normal", cores, kept)

    def _decide(self, outcomes: Sequence[Outcome], ending: Ending | None) -> Shown:
        for outcome in outcomes:
            for bundle in outcome.written:
                self._state.inventory.add(bundle)
        misread = {outcome.recording_id: self._misread(outcome) for outcome in outcomes}
        return decide(self._before, self._goal, outcomes, misread, ending)

    def _misread(self, outcome: Outcome) -> list[str]:
        if not (channels := self._cohort.read_differently(outcome)):
            return []
        reader = ResultReader(self._state.store)
        return [
            name
            for name, results in self._before.contents.items()
            if (stored := results.get(outcome.recording_id))
            and "results" in stored.rows
            and channels.intersection(reader.rows(stored, "results")["channel"].to_pylist())
        ]

    def _earlier(self, name: str, outcomes: Sequence[Outcome]) -> Contents:
        """The last snapshot with this analysis as the study has it, if any night could need it."""
        done = {outcome.recording_id for outcome in outcomes if name in outcome.stored}
        if self._before.contents.get(CHANNELS, {}).keys() <= done:
            return {}
        store, signature = self._state.store, self._goal.definitions[name].signature
        for number in reversed(snapshot_numbers(store)):
            with suppress(StoreError):
                snapshot = read_snapshot(store, number)
                if name in snapshot.analyses and snapshot.analyses[name].signature == signature:
                    return self._state.inventory.contents(snapshot)
        return {}

    def _publish(
        self,
        shown: Shown,
        action: str,
        effort: Effort,
        cores: int = 1,
        kept: Collection[str] | None = None,
    ) -> Publication:
        study, store, inventory = self._study, self._state.store, self._state.inventory
        for name, results in shown.contents.items():
            for recording_id, packed in self._packed.get(name, {}).items():
                if recording_id in results and results[recording_id].key == packed.key:
                    results[recording_id] = packed
        self._packed = compact(inventory, shown.contents, effort, cores)
        cohort, warnings = self._cohort.write(study, shown, kept)
        paths = [f"{store.relative(p.parent)}/{p.name}" for p in (study.path, *study.files)]
        draft = Snapshot(
            action=action,
            study_path=paths[0],
            study_text=study.text,
            study_files=sorted(paths[1:]),
            queries=self._queries,
            analyses=dict(sorted(shown.definitions.items())),
            results=inventory.entries(self._packed),
            cohort=inventory.entry(cohort.name),
        )
        if not draft.shows_the_same_as(self._latest) or newest_is_set_aside(store):
            self._latest = write_snapshot(store, replace(draft, versions=_versions()))
        refresh_catalog(store)
        return Publication(self._latest.number, shown.notes, warnings)


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("sleeplake", "numpy", "scipy", "numba", "duckdb")}
