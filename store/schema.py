"""The built-in tables, read from `tables/*.toml`: the one source of their types and descriptions.

A table's `per` (recording, result or event) says which standard columns come first, and its `key`
which further ones tell a channel's rows apart. With `view = true` it is derived from stored tables,
and with `open = true` it may have further columns. A column is [type, description, default].
"""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sleeplake.core.tables import EVENT_COLUMNS, RECORDING_COLUMNS, RESULT_COLUMNS, Column, Table

_FIRST_COLUMNS = {
    None: (),
    "recording": RECORDING_COLUMNS,
    "result": RESULT_COLUMNS,
    "event": EVENT_COLUMNS,
}


@cache
def tables() -> Mapping[str, Table]:
    given: dict[str, Any] = {}
    for path in (Path(__file__).parent / "tables").glob("*.toml"):
        given |= tomllib.loads(path.read_text(encoding="utf-8"))
    return {name: _table(name, given[name]) for name in sorted(given)}


def _table(name: str, given: Mapping[str, Any]) -> Table:
    own = (Column(column, *rest) for column, rest in given["columns"].items())
    is_events = given.get("per") == "event"
    return Table(
        name,
        given["description"],
        (*_FIRST_COLUMNS[given.get("per")], *own),
        ("event_id",) if is_events else tuple(given.get("key", ())),
        is_events=is_events,
        is_view=given.get("view", False),
        is_open=given.get("open", False),
    )


def with_tables(others: Iterable[Table]) -> Mapping[str, Table]:
    """The built-in tables and others. Two versions of one table give the columns of both."""
    merged = dict(tables())
    for table in others:
        first = merged.setdefault(table.name, table)
        added = (column for column in table.columns if column.name not in first.column_names)
        merged[table.name] = replace(first, columns=(*first.columns, *added))
    return dict(sorted(merged.items()))
