"""Faults of a whole study that can be found before any work starts."""

import re
from collections.abc import Iterator
from contextlib import suppress

import duckdb

from sleeplake.core.errors import InputError, QueryError, StudyError, suggest
from sleeplake.ingest.channels import Resolution
from sleeplake.ingest.plan.fingerprints import FingerprintCache
from sleeplake.ingest.plan.keys import Layouts, definitions
from sleeplake.ingest.plan.selection import Scope
from sleeplake.ingest.query_files import read_query_files
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.study import Study
from sleeplake.sql.library import with_study_queries
from sleeplake.sql.names import RESERVED_REPORTS, RESERVED_TABLES
from sleeplake.sql.query import Query
from sleeplake.sql.text import identifier
from sleeplake.store.database import OFFLINE, Database
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState
from sleeplake.store.snapshots import Snapshot


def check_study(
    study: Study, scope: Scope, state: StoreState, cache: FingerprintCache
) -> dict[str, str]:
    """Returns the study's own SQL files by name, once each is known to run."""
    _require_own_event_files(study)
    _require_known_channels(study, scope, cache)
    files = read_query_files(study.queries)
    if files:
        if files != state.snapshot.queries:
            _require_free_names(files, state.snapshot)
        _require_running(files, study, state.store)
    return files


def _require_known_channels(study: Study, scope: Scope, cache: FingerprintCache) -> None:
    """A channel that some nights lack is a finding. One that all lack is a mistake in the study."""
    wanted = {
        (analysis.name, channel)
        for analysis in study.analyses.values()
        if analysis.name in scope.chosen
        for channel in analysis.parameters.channels or ()
    }
    labels: dict[str, None] = {}
    any_found = False
    for headers, resolution in _resolutions(study, cache):
        labels.update(dict.fromkeys(headers))
        present = {*resolution.derivations, *resolution.rejected}
        any_found = any_found or bool(present)
        known = resolution.names
        wanted = {
            (analysis, channel)
            for analysis, channel in wanted
            if (channel if channel in known else resolution.study_name(channel)) not in present
        }
        if any_found and not wanted:
            return
    if not labels:
        return
    listed = f"The files' labels are: {', '.join(list(labels)[:40])}."
    if wanted:
        analysis, channel = min(wanted)
        hint = suggest(channel, labels)
        raise StudyError(
            f'{study.path}, [analyses.{analysis}]: no recording has the channel "{channel}". '
            f"{hint + ' ' if hint.startswith('Did') else ''}{listed} "
            "Correct `channels`, or define the name under [channels]."
        )
    asked = ", ".join(f'"{name}"' for name in study.channels.names or ())
    what = f"any of the channels {asked}" if asked else "a channel that is recognisably EEG"
    raise StudyError(f"{study.path}: no recording has {what}. {listed} Name them under [channels].")


def _require_own_event_files(study: Study) -> None:
    """One file of marks for several nights would put the first night's events on all of them."""
    for name, analysis in study.analyses.items():
        pattern = analysis.needs.event_file
        if pattern and len(study.recordings) > 1 and not re.search(r"\{(id|subject)\}", pattern):
            raise StudyError(
                f'{study.path}, [analyses.{name}]: "{pattern}" is one file for all '
                f'{len(study.recordings)} recordings. Give each its own, as in "marks/{{id}}.csv".'
            )


def _resolutions(study: Study, cache: FingerprintCache) -> Iterator[tuple[list[str], Resolution]]:
    layouts = Layouts(study)
    for spec in study.recordings:
        with suppress(InputError, OSError):
            known = cache.signal(spec.signal)
            headers = known.headers if known else open_recording(spec.signal).channels
            yield [header.label for header in headers], layouts.of(spec, headers).resolution


def _own_queries(files: dict[str, str]) -> list[Query]:
    return [query for query in with_study_queries(files).queries if query.path in files]


def _require_free_names(files: dict[str, str], snapshot: Snapshot) -> None:
    with duckdb.connect() as connection:
        sql = "SELECT function_name FROM duckdb_functions() WHERE function_type LIKE 'table%'"
        functions = {name for (name,) in connection.sql(sql).fetchall()}
    taken = RESERVED_TABLES | RESERVED_REPORTS | functions
    for query in _own_queries(files):
        if query.name in taken and query.path not in snapshot.queries:
            raise QueryError(
                f'{query.path}: "{query.name}" is already the name of a table, report or DuckDB '
                "function. Rename the file."
            )


def _require_running(files: dict[str, str], study: Study, store: Store) -> None:
    empty = Snapshot(queries=files, analyses=definitions(study))
    with duckdb.connect(config={**OFFLINE, "threads": 1}) as connection:
        database = Database(store, empty, connection)
        database.define(empty.tables)
        connection.register("study_subjects", study.subjects)
        connection.execute("CREATE OR REPLACE VIEW subjects AS FROM study_subjects")
        for query in _own_queries(files):
            try:
                _require_one_select(connection, query)
                database.define([query.macro])
                required = [p for p in query.parameters.values() if p.default is None]
                trial = ", ".join(f"'{p.choices[0]}'" if p.choices else "NULL" for p in required)
                connection.execute(f"DESCRIBE FROM {identifier(query.macro)}({trial})")
            except duckdb.Error as error:
                cause = str(error).split("\n\nLINE")[0]
                raise QueryError(f"{query.path}: {cause}\nCorrect this file.") from error


def _require_one_select(connection: duckdb.DuckDBPyConnection, query: Query) -> None:
    statements = connection.extract_statements(query.body)
    if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
        raise QueryError(
            f"{query.path}: a query file holds exactly one SELECT. Put each in a file of its own; "
            "a PIVOT must list its values with IN."
        )
