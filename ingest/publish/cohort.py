"""The tables that belong to no single result: subjects, sources, and failures."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sleeplake.ingest.outcomes import Outcome, Problem
from sleeplake.ingest.publish.rules import Shown
from sleeplake.ingest.study import Study
from sleeplake.store.bundles import CHANNELS, NIGHT, Bundle
from sleeplake.store.files import digest
from sleeplake.store.inventory import Contents, StoreState
from sleeplake.store.reader import ResultReader
from sleeplake.store.rows import from_records
from sleeplake.store.writer import BundleWriter

_WITHDRAWN = "result_withdrawn"
_DUPLICATE = "duplicate_signal"


@dataclass(frozen=True)
class Cohort:
    """Those tables as a run finds them."""

    state: StoreState
    was_damaged: bool
    subjects: pa.Table
    sources: Mapping[str, Mapping[str, Any]]
    problems: Sequence[Problem]

    @classmethod
    def read(cls, state: StoreState) -> "Cohort":
        entry = state.snapshot.cohort
        if entry is None or state.inventory.fault(entry.bundle):
            return cls(state, entry is not None, pa.table({}), {}, ())
        subjects, sources, findings = (
            pq.ParquetFile(state.store.root / entry.bundle / f"{table}.parquet").read()
            for table in ("subjects", "sources", "findings")
        )
        by_recording = {row["recording_id"]: row for row in sources.to_pylist()}
        problems = [Problem(**row) for row in findings.to_pylist() if row["code"] != _DUPLICATE]
        return cls(state, False, subjects, by_recording, problems)

    def read_differently(self, outcome: Outcome) -> set[str]:
        """The channels whose names stand for other samples than they did."""
        old, new = self.sources.get(outcome.recording_id), outcome.source
        if not old or not new or old["reading"] == new["reading"]:
            return set()
        was, now = json.loads(old["reading"]), json.loads(str(new["reading"]))
        return {name for name in was.keys() & now.keys() if was[name] != now[name]}

    def has_other_subjects(self, study: Study) -> bool:
        return self._subjects(study, self.state.contents).to_pydict() != self.subjects.to_pydict()

    def write(
        self, study: Study, shown: Shown, kept: Collection[str] | None
    ) -> tuple[Bundle, list[Problem]]:
        """The tables that go with `shown`, and the warnings in them that are new.

        The bundle is named after its rows, so it is written only when they have changed.
        """
        listed, sources = {spec.id for spec in study.recordings}, self._sources(shown)
        problems = [
            problem
            for problem in self._problems(shown)
            if (kept is None or problem.recording_id in kept)
            and _is_open(problem, shown, listed, study.analyses)
        ]
        problems += _duplicates(sources, listed)
        problems.sort(key=lambda problem: repr(astuple(problem)))
        tables = {
            "subjects": self._subjects(study, shown.contents),
            "sources": from_records("sources", sources),
            "findings": from_records("findings", [vars(problem) for problem in problems]),
        }
        name = f"cohorts/{digest([(str(t.schema), t.to_pydict()) for t in tables.values()])}"
        inventory = self.state.inventory
        if inventory.fault(name) or (bundle := inventory.bundle(name)) is None:
            with BundleWriter(inventory.store, name) as writer:
                writer.add_all(tables)
                bundle = writer.commit()
            inventory.add(bundle)
        known = set(self.problems)
        return bundle, [p for p in problems if p.severity == "warning" and p not in known]

    def _sources(self, shown: Shown) -> list[Mapping[str, Any]]:
        sources = dict(self.sources)
        for outcome in shown.outcomes:
            if outcome.source and all(failure.analysis for failure in outcome.failures):
                sources[outcome.recording_id] = outcome.source
        return [row for name, row in sorted(sources.items()) if shown.result(NIGHT, name)]

    def _problems(self, shown: Shown) -> list[Problem]:
        """A failure stays until its work is tried again, and a withdrawal until it is undone."""
        problems: dict[str, list[Problem]] = defaultdict(list)
        for problem in self.problems:
            problems[problem.recording_id].append(problem)
        for outcome in shown.outcomes:
            failures, own = outcome.failures, problems[outcome.recording_id]
            tried = {None, *outcome.stored, *(failure.analysis for failure in failures)}
            own[:] = [p for p in own if p.code == _WITHDRAWN or p.analysis not in tried] + failures
        for recording_id, name, cause in shown.withdrawals:
            analysis, own = None if name in (NIGHT, CHANNELS) else name, problems[recording_id]
            message = (
                f"its earlier result is no longer shown, because {cause} and it was not computed "
                f"again. It was last in snapshot {self.state.snapshot.number}. Ingest this "
                f"recording{' and analysis' if analysis else ''} to get a new one."
            )
            if not any(p.code == _WITHDRAWN and p.analysis == analysis for p in own):
                own.append(Problem(recording_id, analysis, None, "warning", _WITHDRAWN, message))
        return [problem for own in problems.values() for problem in own]

    def _subjects(self, study: Study, contents: Contents) -> pa.Table:
        """The study's, and any that only a stored recording still names: a join would drop it."""
        listed, earlier = study.subjects, self.subjects
        names = set(listed["subject"].to_pylist())
        if not self.was_damaged and (not earlier or names >= set(earlier["subject"].to_pylist())):
            return listed
        reader = ResultReader(self.state.store)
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


def _is_open(
    problem: Problem, shown: Shown, recordings: Collection[str], analyses: Collection[str]
) -> bool:
    recording_id, analysis = problem.recording_id, problem.analysis
    if problem.code == _WITHDRAWN:
        parts = [analysis] if analysis else [NIGHT, CHANNELS]
        is_back = all(shown.result(part, recording_id) for part in parts)
        return not is_back and analysis in (None, *shown.definitions)
    return recording_id in recordings and analysis in (None, *analyses)


def _duplicates(sources: Sequence[Mapping[str, Any]], listed: Collection[str]) -> Iterator[Problem]:
    """A renamed file is in the store twice until it is pruned, and would count twice."""
    first: dict[str, str] = {}
    for row in sorted(sources, key=lambda row: row["recording_id"] not in listed):
        name = row["recording_id"]
        if (twin := first.setdefault(row["signal_fingerprint"], name)) != name:
            message = f'its signal file is identical to that of "{twin}", so it counts twice.'
            if name not in listed:
                message += " If it was renamed, run `sleeplake ingest --prune`."
            yield Problem(
                name, None, None, "info" if name in listed else "warning", _DUPLICATE, message
            )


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
