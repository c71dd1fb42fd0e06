"""The SELECT behind each table of a snapshot."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from sleeplake.core.errors import StoreError
from sleeplake.sql.library import view_select
from sleeplake.sql.text import identifier, literal
from sleeplake.store.folder import Store
from sleeplake.store.schema import Column, Table
from sleeplake.store.snapshots import Snapshot, read_snapshot, snapshot_numbers
from sleeplake.store.tags import read_tags


def table_select(store: Store, snapshot: Snapshot, table: Table) -> str:
    if table.is_view:
        return view_select(table.name)
    if table.name == "analyses":
        rows = [{"analysis": name, **asdict(known)} for name, known in snapshot.analyses.items()]
        return _listed(table, rows)
    if table.name == "snapshots":
        return _listed(table, _snapshot_rows(store, snapshot))
    groups = table_files(store, snapshot, table.name)
    scans = [_scan(table, paths, *group) for group, paths in groups.items()]
    return "\nUNION ALL\n".join(scans) or _listed(table, [])


def table_files(
    store: Store, snapshot: Snapshot, table: str
) -> dict[tuple[int, tuple[str, ...]], list[Path]]:
    """Grouped by their number of columns and by the recordings hidden in them."""
    files = defaultdict(list)
    for entry in snapshot.entries:
        if table in entry.tables:
            path = store.root / entry.bundle / f"{table}.parquet"
            files[entry.tables[table], tuple(entry.hidden)].append(path)
    return files


def _scan(table: Table, paths: Sequence[Path], stored_columns: int, hidden: Sequence[str]) -> str:
    columns = ", ".join(_column(c, index < stored_columns) for index, c in enumerate(table.columns))
    listed = ", ".join(literal(re.sub(r"[\[*?]", r"[\g<0>]", path.as_posix())) for path in paths)
    select = (
        f"SELECT {'*' if table.is_open else columns} "
        f"FROM read_parquet([{listed}], hive_partitioning := false)"
    )
    if hidden:
        select += f" WHERE recording_id NOT IN ({', '.join(map(literal, hidden))})"
    return select


def _column(column: Column, is_stored: bool) -> str:
    name = identifier(column.name)
    if is_stored and column.type != "JSON":
        return name
    return f"CAST({name if is_stored else 'NULL'} AS {column.type}) AS {name}"


def _listed(table: Table, rows: Iterable[Mapping[str, object]]) -> str:
    """Rows that the snapshot itself holds."""
    shape = json.dumps([{column.name: column.type for column in table.columns}])
    listed = [{column.name: row[column.name] for column in table.columns} for row in rows]
    if not listed:
        nulls = ", ".join(_column(column, False) for column in table.columns)
        return f"SELECT {nulls} WHERE false"
    return (
        f"SELECT unnest(from_json({literal(json.dumps(listed))}, {literal(shape)}), max_depth := 2)"
    )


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
