"""An in-memory database with every table and report, for testing SQL without a store."""

import duckdb
import pyarrow as pa

from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from sleeplake.store.views import derived_select


def database(**rows):
    """Each argument fills a table, from a list of dicts or an Arrow or Polars table."""
    connection = duckdb.connect(config={"threads": 1})
    for table in sorted(tables().values(), key=lambda table: table.is_view):
        if table.is_view:
            connection.execute(f"CREATE VIEW {table.name} AS {derived_select(table, tables())}")
        else:
            columns = ", ".join(f'"{column.name}" {column.type}' for column in table.columns)
            connection.execute(f"CREATE TABLE {table.name} ({columns})")
    for name, given in rows.items():
        if len(given):
            connection.register("given", _arrow(given) if isinstance(given, list) else given)
            connection.execute(f"INSERT INTO {name} BY NAME SELECT * FROM given")
            connection.unregister("given")
    of_events = [name for name, table in tables().items() if table.is_events]
    connection.execute("UPDATE analyses SET has_events = list_contains(?, main_table)", [of_events])
    library = built_in()
    connection.execute(";\n".join(library.definitions(library.macros)) or "SELECT 1")
    return connection


def _arrow(rows):
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [row.get(name) for row in rows] for name in names})
