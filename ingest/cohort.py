"""The tables that belong to no single result: subjects, sources, and failures."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import astuple
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sleeplake.ingest.outcomes import Outcome, Problem
from sleeplake.ingest.planner import Planner
from sleeplake.store.bundles import NIGHT, Bundle, Result
from sleeplake.store.files import digest
from sleeplake.store.inventory import Contents
from sleeplake.store.reader import ResultReader
from sleeplake.store.rows import from_records
from sleeplake.store.writer import BundleWriter

_WITHDRAWN = "result_withdrawn"
_DUPLICATE = "duplicate_signal"


class Cohort:
    """Begins as the current snapshot has them, and takes in each night's outcome."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._sources = {row["recording_id"]: row for row in self._earlier("sources").to_pylist()}
        self._problems: dict[str, list[Problem]] = defaultdict(list)
        for row in self._earlier("findings").to_pylist():
            if row["code"] != _DUPLICATE:
                self._problems[row["recording_id"]].append(Problem(**row))
        self.newly_withdrawn: list[Problem] = []

    def add(self, outcome: Outcome) -> None:
        failures = outcome.failures
        tried = {None, *outcome.stored, *(failure.analysis for failure in failures)}
        earlier = self._problems[outcome.recording_id]
        earlier[:] = [
            p for p in earlier if p.code == _WITHDRAWN or p.analysis not in tried
        ] + failures
        if outcome.source and all(failure.analysis for failure in failures):
            self._sources[outcome.recording_id] = outcome.source

    def withdraw(self, result: Result, cause: str) -> None:
        if result.analysis.startswith("@"):
            return
        message = (
            f"its earlier result is no longer shown, because {cause} and it was not computed "
            f"again. Snapshot {self._planner.snapshot.number} has it. Ingest this recording and "
            "analysis to get a new one."
        )
        problem = Problem(
            result.recording_id, result.analysis, None, "warning", _WITHDRAWN, message
        )
        self._problems[result.recording_id].append(problem)
        self.newly_withdrawn.append(problem)

    def write(self, contents: Contents, analyses: Collection[str]) -> Bundle:
        """Named after its rows, so it is written only when they have changed."""
        shown = contents.get(NIGHT, {})
        sources = [row for name, row in sorted(self._sources.items()) if name in shown]
        problems = [*self._open_problems(contents, analyses), *self._duplicates(sources)]
        problems.sort(key=lambda problem: repr(astuple(problem)))
        tables = {
            "subjects": self._subjects(contents),
            "sources": from_records("sources", sources),
            "findings": from_records("findings", [vars(problem) for problem in problems]),
        }
        name = f"cohorts/{digest([(str(t.schema), t.to_pydict()) for t in tables.values()])}"
        inventory = self._planner.inventory
        if (bundle := inventory.bundle(name)) is None:
            with BundleWriter(inventory.store, name) as writer:
                for table, rows in tables.items():
                    writer.add(table, rows)
                bundle = writer.commit()
            inventory.add(bundle)
        return bundle

    def _open_problems(self, contents: Contents, analyses: Collection[str]) -> list[Problem]:
        study = self._planner.study
        recordings = {spec.id for spec in study.recordings}

        def is_open(problem: Problem) -> bool:
            recording_id, analysis = problem.recording_id, problem.analysis
            if problem.code == _WITHDRAWN:
                still_known = recording_id in contents.get(NIGHT, {}) and analysis in analyses
                return still_known and recording_id not in contents.get(analysis or "", {})
            return recording_id in recordings and analysis in (None, *study.analyses)

        return [p for problems in self._problems.values() for p in problems if is_open(p)]

    def _duplicates(self, sources: list[dict[str, Any]]) -> list[Problem]:
        """A renamed file is in the store twice until it is pruned, and would count twice."""
        listed = {spec.id for spec in self._planner.study.recordings}
        first: dict[str, str] = {}
        problems = []
        for row in sorted(sources, key=lambda row: row["recording_id"] not in listed):
            name = row["recording_id"]
            if (twin := first.setdefault(row["signal_fingerprint"], name)) != name:
                message = f'its signal file is identical to that of "{twin}", so it counts twice.'
                if name not in listed:
                    message += " If it was renamed, run `sleeplake ingest --prune`."
                severity = "info" if name in listed else "warning"
                problems.append(Problem(name, None, None, severity, _DUPLICATE, message))
        return problems

    def _subjects(self, contents: Contents) -> pa.Table:
        """The study's, and those of recordings that have left the study but not the store."""
        study = self._planner.study
        listed = {spec.id for spec in study.recordings}
        reader = ResultReader(self._planner.store)
        departed = {
            reader.rows(stored, "recordings")["subject"][0].as_py()
            for name, stored in sorted(contents.get(NIGHT, {}).items())
            if name not in listed
        } - set(study.subjects["subject"].to_pylist())
        earlier = self._earlier("subjects")
        if not departed or not len(earlier):
            return study.subjects
        kept = earlier.filter(pc.field("subject").isin(sorted(departed)))
        return pa.concat_tables(
            _with_common_types(study.subjects, kept), promote_options="permissive"
        )

    def _earlier(self, table: str) -> pa.Table:
        entry, store = self._planner.snapshot.cohort, self._planner.store
        if entry and self._planner.inventory.bundle(entry.bundle):
            with suppress(OSError, pa.ArrowException):
                return pq.ParquetFile(store.root / entry.bundle / f"{table}.parquet").read()
        return pa.table({})


def _with_common_types(new: pa.Table, old: pa.Table) -> list[pa.Table]:
    """Where a covariate has changed between text and number, both become text."""
    for name in set(new.column_names) & set(old.column_names):
        try:
            schemas = [new.select([name]).schema, old.select([name]).schema]
            pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException:
            new, old = (
                t.set_column(t.column_names.index(name), name, t[name].cast(pa.string()))
                for t in (new, old)
            )
    return [new, old]
