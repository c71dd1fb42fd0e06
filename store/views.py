"""The SELECT behind each table of a snapshot."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sleeplake.core.errors import StoreError
from sleeplake.core.tables import Column, Table
from sleeplake.sql.library import view_select
from sleeplake.sql.text import identifier, literal
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Snapshot, read_snapshot, read_tags, snapshot_numbers


def table_select(store: Store, snapshot: Snapshot, table: Table) -> str:
    if table.is_view:
        return derived_select(table, snapshot.tables)
    if table.name == "analyses":
        return _listed(table, _analysis_rows(snapshot))
    if table.name == "snapshots":
        return _listed(table, _snapshot_rows(store, snapshot))
    groups = table_files(store, snapshot, table)
    scans = [_scan(table, paths, *group) for group, paths in groups.items()]
    return "\nUNION ALL\n".join(scans) or _listed(table, [])


def derived_select(view: Table, tables: Mapping[str, Table]) -> str:
    """`events` is generated from the tables of events. Other views are files in `sql/views`."""
    if view.name != "events":
        return view_select(view.name)
    return "\nUNION ALL\n".join(_as_events(view, t) for t in tables.values() if t.is_events)


def _as_events(view: Table, table: Table) -> str:
    has = table.column_names
    sources = {name: identifier(name) for name in has} | {"kind": literal(table.name)}
    sources.setdefault("onset_s", "time_s")
    columns = ", ".join(_column(column, sources.get(column.name)) for column in view.columns)
    return f"SELECT {columns} FROM main.{identifier(table.name)}"


def table_files(
    store: Store, snapshot: Snapshot, table: Table
) -> dict[tuple[tuple[Column, ...], tuple[str, ...]], list[Path]]:
    """Grouped by the columns that they have, and by the recordings hidden in them."""
    files = defaultdict(list)
    for analysis, entries in [*snapshot.results.items(), ("", [snapshot.cohort])]:
        own = snapshot.analyses[analysis].own_tables if analysis in snapshot.analyses else ()
        written = next((each for each in own if each.name == table.name), table)
        for entry in entries:
            if entry and (count := entry.tables.get(table.name)):
                path = store.root / entry.bundle / f"{table.name}.parquet"
                files[written.columns[:count], tuple(entry.hidden)].append(path)
    return files


def _scan(
    table: Table, paths: Sequence[Path], stored: Sequence[Column], hidden: Sequence[str]
) -> str:
    sources = {column.name: identifier(column.name) for column in stored}
    columns = ", ".join(_column(column, sources.get(column.name)) for column in table.columns)
    listed = ", ".join(literal(re.sub(r"[\[*?]", r"[\g<0>]", path.as_posix())) for path in paths)
    select = (
        f"SELECT {'*' if table.is_open else columns} "
        f"FROM read_parquet([{listed}], hive_partitioning := false)"
    )
    if hidden:
        select += f" WHERE recording_id NOT IN ({', '.join(map(literal, hidden))})"
    return select


def _column(column: Column, source: str | None) -> str:
    """`source` is the SQL that gives its values, if it has any."""
    if source is None or column.type == "JSON":
        default = "NULL" if column.default is None else literal(column.default)
        source = f"CAST({source or default} AS {column.type})"
    return f"{source} AS {identifier(column.name)}"


def _listed(table: Table, rows: Iterable[Mapping[str, object]]) -> str:
    """Rows that the snapshot itself holds."""
    shape = json.dumps([{column.name: column.type for column in table.columns}])
    listed = [{column.name: row[column.name] for column in table.columns} for row in rows]
    if not listed:
        nulls = ", ".join(_column(column, None) for column in table.columns)
        return f"SELECT {nulls} WHERE false"
    return (
        f"SELECT unnest(from_json({literal(json.dumps(listed))}, {literal(shape)}), max_depth := 2)"
    )


def _analysis_rows(snapshot: Snapshot) -> list[dict[str, object]]:
    of_events = {name for name, table in snapshot.tables.items() if table.is_events}
    return [
        {**vars(known), "analysis": name, "has_events": known.main_table in of_events}
        for name, known in snapshot.analyses.items()
    ]


def _snapshot_rows(store: Store, current: Snapshot) -> list[dict[str, object]]:
    tags = read_tags(store)
    rows = []
    for number in snapshot_numbers(store):
        # `vacuum` may remove one meanwhile, and a damaged one must not hide the others.
        with suppress(StoreError):
            if number <= current.number:
                named = [tag for tag in sorted(tags) if tags[tag] == number]
                rows.append(
                    {**vars(read_snapshot(store, number)), "snapshot": number, "tags": named}
                )
    return rows
