"""Turn the outcomes of nights into snapshots that never mix parameters or inputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version

from sleeplake.ingest.cohort import Cohort
from sleeplake.ingest.outcomes import Outcome, Problem
from sleeplake.ingest.planner import Planner
from sleeplake.ingest.restoring import earlier_results
from sleeplake.store.bundles import NIGHT, UPSTREAM, Result, Stored
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.compaction import compact
from sleeplake.store.inventory import Contents
from sleeplake.store.reader import ResultReader
from sleeplake.store.repair import salvage
from sleeplake.store.snapshots import Snapshot, newest_is_set_aside, write_snapshot


class Publisher:
    def __init__(self, planner: Planner, queries: Mapping[str, str], cores: int = 1) -> None:
        self._cores = cores
        self.snapshot = planner.snapshot
        self.notes: list[str] = []
        self._planner, self._queries = planner, queries
        self._contents = {name: dict(results) for name, results in planner.current.items()}
        self._definitions = dict(planner.snapshot.analyses)
        self._cohort = Cohort(planner)
        # Changed analyses, and new ones that build on them, are shown only when the run ends.
        self._held: Contents = {}
        for name, analysis in planner.study.analyses.items():
            if name in planner.changed or self._held.keys() & set(analysis.upstream):
                self._held[name] = {}
        self._seen: set[str] = set()
        self._deferred: list[Outcome] = []
        self._added: list[Outcome] = []
        # While files are damaged, a night's rows are incomplete until its turn has come.
        self._can_show_progress = not planner.inventory.broken(planner.snapshot)
        for name, recording_id in salvage(
            planner.inventory, self.snapshot, self._contents, self._cohort.recordings
        ):
            self._cohort.withdraw(recording_id, name, "its file is damaged")
        if self._cohort.was_damaged:
            self.notes.append(
                "The stored subjects, sources and failures were damaged. They are rebuilt from the "
                "study; those of recordings that are not in this run are lost."
            )

    def add(self, outcome: Outcome) -> None:
        """Only notes it, so that Ctrl-C cannot leave a night half taken in."""
        self._added.append(outcome)

    def publish_progress(self) -> None:
        """Does nothing once an earlier call was cut short, which may have left things half done."""
        if self._can_show_progress:
            self._can_show_progress = False
            self._take_added()
            self._publish(is_final=False)
            self._can_show_progress = True

    def publish_end(self, *, prune: set[str] | None) -> None:
        """`prune` holds the recordings to keep, if the others and departed analyses are to go."""
        self._take_added()
        for outcome in self._deferred:
            self._take(outcome)
        self._switch_over()
        if prune is not None:
            self._prune(prune)
        self._publish(is_final=True)

    def _take_added(self) -> None:
        for outcome in self._added:
            for bundle in outcome.written:
                self._planner.inventory.add(bundle)
            self._seen.add(outcome.recording_id)
            if outcome.is_waiting:
                continue
            if self._held and self._replaces_results(outcome):
                # That would withdraw results whose successors are still held back.
                self._deferred.append(outcome)
            else:
                self._take(outcome)
        self._added = []

    def _replaces_results(self, outcome: Outcome) -> bool:
        return any(
            self._contents.get(name, {}).get(outcome.recording_id, new).result != new.result
            for name, new in outcome.stored.items()
            if name not in self._held
        )

    def _take(self, outcome: Outcome) -> None:
        reread = self._cohort.read_differently(outcome)
        self._cohort.add(outcome)
        if NIGHT not in outcome.stored or any(f.analysis is None for f in outcome.failures):
            return
        if reread:
            self._withdraw_readers(outcome, reread)
        for name, stored in outcome.stored.items():
            if name in self._held:
                self._held[name][outcome.recording_id] = stored
                continue
            self._contents.setdefault(name, {})[outcome.recording_id] = stored
            if name in self._planner.keys.definitions:
                self._definitions[name] = self._planner.keys.definitions[name]

    def _withdraw_readers(self, outcome: Outcome, channels: set[str]) -> None:
        """Rows from a channel's old unit or reference must not stand beside its new ones."""
        reader = ResultReader(self._planner.store)
        for name in self._contents.keys() - (outcome.stored.keys() - self._held.keys()):
            stored = self._contents[name].get(outcome.recording_id)
            if stored and "results" in stored.rows:
                used = reader.rows(stored, "results")["channel"].to_pylist()
                if channels.intersection(used):
                    self._withdraw(stored.result, "a channel is now read differently")

    def _switch_over(self) -> None:
        study = self._planner.study
        unseen = {spec.id for spec in study.recordings} - self._seen
        kept_back: set[str] = set()
        for name, results in self._held.items():
            old = self._contents.get(name, {})
            if not results or kept_back.intersection(study.analyses[name].upstream):
                why = "no recording has a result with the new ones yet"
            elif behind := unseen & old.keys():
                why = f"{len(behind)} of its recordings were not in this run; the work done is kept"
            else:
                results.update(earlier_results(self._planner, name, self._contents, results))
                self._contents[name] = results
                self._definitions[name] = self._planner.keys.definitions[name]
                for recording_id in old.keys() - results.keys():
                    self._cohort.withdraw(recording_id, name, "the analysis has changed")
                continue
            kept_back.add(name)
            if name in self._definitions:
                self.notes.append(f'"{name}" still shows its earlier parameters: {why}.')

    def _prune(self, recordings: set[str]) -> None:
        self._cohort.prune(recordings)
        analyses = self._planner.study.analyses
        self._definitions = {n: known for n, known in self._definitions.items() if n in analyses}
        self._contents = {
            name: {i: stored for i, stored in results.items() if i in recordings}
            for name, results in self._contents.items()
            if name in analyses or name.startswith("@")
        }

    def _withdraw_misfits(self) -> None:
        while misfits := [
            stored.result
            for results in self._contents.values()
            for stored in results.values()
            if not self._fits(stored.result)
        ]:
            for result in misfits:
                self._withdraw(result, "what it was computed from has changed or gone")

    def _withdraw(self, result: Result, cause: str) -> None:
        del self._contents[result.analysis][result.recording_id]
        self._cohort.withdraw(result.recording_id, result.analysis, cause)

    def _fits(self, result: Result) -> bool:
        """Whether it comes from the signal, scoring and upstream results that are shown."""

        def shown(analysis: str) -> Stored | None:
            return self._contents.get(analysis, {}).get(result.recording_id)

        night = shown(NIGHT)
        if night is None:
            return False
        for part, value in result.inputs.items():
            if part in ("signal", "scoring") and night.result.inputs[part] != value:
                return False
            if part.startswith(UPSTREAM):
                upstream = shown(part.removeprefix(UPSTREAM))
                if upstream is None or upstream.result.key != value:
                    return False
        return True

    def _publish(self, *, is_final: bool) -> None:
        planner, inventory = self._planner, self._planner.inventory
        self._withdraw_misfits()
        if not is_final and not any(self._contents.values()):
            return
        if is_final:
            # The workers have ended, so their cores are free.
            self._contents = compact(inventory, self._contents, "normal", self._cores)
        else:
            self._contents = compact(inventory, self._contents, "light")
        draft = Snapshot(
            action="ingest" if is_final else "progress",
            study_path=planner.relative(planner.study.path),
            study_text=planner.study.text,
            study_files=sorted(map(planner.relative, planner.study.files)),
            queries=self._queries,
            analyses=dict(sorted(self._definitions.items())),
            results=inventory.entries(self._contents),
            cohort=inventory.entry(self._cohort.write(self._contents, self._definitions).name),
        )
        if not draft.shows_the_same_as(self.snapshot) or newest_is_set_aside(planner.store):
            self.snapshot = write_snapshot(planner.store, replace(draft, versions=_versions()))
        planner.cache.save()
        refresh_catalog(planner.store)

    @property
    def warnings(self) -> list[Problem]:
        return self._cohort.new_warnings


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("sleeplake", "numpy", "scipy", "numba", "duckdb")}
