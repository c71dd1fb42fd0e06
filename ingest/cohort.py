"""The tables that belong to no single result: subjects, sources, and failures."""

import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import astuple
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sleeplake.ingest.outcomes import Outcome, Problem
from sleeplake.ingest.planner import Planner
from sleeplake.store.bundles import CHANNELS, NIGHT, Bundle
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
        entry = planner.snapshot.cohort
        self.was_damaged = bool(entry and planner.inventory.fault(entry.bundle))
        self._sources = {row["recording_id"]: row for row in self._earlier("sources").to_pylist()}
        self._earlier_subjects = self._earlier("subjects")
        self._problems: dict[str, list[Problem]] = defaultdict(list)
        for row in self._earlier("findings").to_pylist():
            if row["code"] != _DUPLICATE:
                self._problems[row["recording_id"]].append(Problem(**row))
        self._known = {problem for problems in self._problems.values() for problem in problems}
        self.new_warnings: list[Problem] = []
        """The warnings last written, but for withdrawals that earlier runs have reported."""

    @property
    def recordings(self) -> Collection[str]:
        return self._sources.keys()

    def read_differently(self, outcome: Outcome) -> set[str]:
        """The channels whose names stand for other samples than they did."""
        old, new = self._sources.get(outcome.recording_id), outcome.source
        if not old or not new or old["reading"] == new["reading"]:
            return set()
        was, now = json.loads(old["reading"]), json.loads(str(new["reading"]))
        return {name for name in was.keys() & now.keys() if was[name] != now[name]}

    def has_new_subjects(self) -> bool:
        return (
            self._subjects(self._planner.current).to_pydict() != self._earlier_subjects.to_pydict()
        )

    def add(self, outcome: Outcome) -> None:
        failures = outcome.failures
        tried = {None, *outcome.stored, *(failure.analysis for failure in failures)}
        earlier = self._problems[outcome.recording_id]
        earlier[:] = [
            p for p in earlier if p.code == _WITHDRAWN or p.analysis not in tried
        ] + failures
        if outcome.source and all(failure.analysis for failure in failures):
            self._sources[outcome.recording_id] = outcome.source

    def withdraw(self, recording_id: str, name: str, cause: str) -> None:
        """The finding stays until the result is back, or pruned."""
        analysis = None if name.startswith("@") else name
        message = (
            f"its earlier result is no longer shown, because {cause} and it was not computed "
            f"again. It was last in snapshot {self._planner.snapshot.number}. Ingest this "
            f"recording{' and analysis' if analysis else ''} to get a new one."
        )
        problems = self._problems[recording_id]
        if not any(p.code == _WITHDRAWN and p.analysis == analysis for p in problems):
            problems.append(Problem(recording_id, analysis, None, "warning", _WITHDRAWN, message))

    def prune(self, kept: Collection[str]) -> None:
        for recording_id in self._problems.keys() - kept:
            del self._problems[recording_id]

    def write(self, contents: Contents, analyses: Collection[str]) -> Bundle:
        """Named after its rows, so it is written only when they have changed."""
        shown = contents.get(NIGHT, {})
        sources = [row for name, row in sorted(self._sources.items()) if name in shown]
        problems = [*self._open_problems(contents, analyses), *self._duplicates(sources)]
        problems.sort(key=lambda problem: repr(astuple(problem)))
        self.new_warnings = [
            p for p in problems if p.severity == "warning" and p not in self._known
        ]
        tables = {
            "subjects": self._subjects(contents),
            "sources": from_records("sources", sources),
            "findings": from_records("findings", [vars(problem) for problem in problems]),
        }
        name = f"cohorts/{digest([(str(t.schema), t.to_pydict()) for t in tables.values()])}"
        inventory = self._planner.inventory
        if inventory.fault(name) or (bundle := inventory.bundle(name)) is None:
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
                parts = [analysis] if analysis else [NIGHT, CHANNELS]
                is_back = all(recording_id in contents.get(part, {}) for part in parts)
                return not is_back and analysis in (None, *analyses)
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
        """The study's, and any that only a stored recording still names: a join would drop it."""
        listed, earlier = self._planner.study.subjects, self._earlier_subjects
        names = set(listed["subject"].to_pylist())
        if not self.was_damaged and (not earlier or names >= set(earlier["subject"].to_pylist())):
            return listed
        reader = ResultReader(self._planner.store)
        departed = {
            reader.rows(stored, "recordings")["subject"][0].as_py()
            for _, stored in sorted(contents.get(NIGHT, {}).items())
        } - names
        if not departed:
            return listed
        if self.was_damaged:
            kept = pa.table({"subject": sorted(departed)})
        else:
            kept = earlier.filter(pc.field("subject").isin(sorted(departed)))
        return pa.concat_tables(_with_common_types(listed, kept), promote_options="permissive")

    def _earlier(self, table: str) -> pa.Table:
        entry, store = self._planner.snapshot.cohort, self._planner.store
        if entry is None or self.was_damaged:
            return pa.table({})
        return pq.ParquetFile(store.root / entry.bundle / f"{table}.parquet").read()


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
