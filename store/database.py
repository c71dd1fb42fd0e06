"""A DuckDB connection that shows one snapshot."""

from collections.abc import Iterable, Mapping
from typing import Any

import duckdb

from sleeplake.core.errors import QueryError
from sleeplake.sql.library import with_study_queries
from sleeplake.sql.names import RESERVED_TABLES, with_calls_renamed
from sleeplake.sql.text import identifier, literal, replace_names, words
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Snapshot
from sleeplake.store.views import table_select

# Cluster nodes are often offline, and nothing here needs more than the built-in extensions.
OFFLINE: Mapping[str, Any] = {"autoinstall_known_extensions": False}


class Database:
    """Defines views and macros when they are first needed, so that connecting reads no Parquet."""

    def __init__(self, store: Store, snapshot: Snapshot, connection: duckdb.DuckDBPyConnection):
        self.store, self.snapshot, self.connection = store, snapshot, connection
        self.library = with_study_queries(snapshot.queries)
        self._views: set[str] = set()
        self._macros: set[str] = set()
        # DuckDB takes `main.events` to be a user's frame or temporary table, if there is one of
        # that name. So each table whose name users may take also has one that they cannot.
        self._safe_names = {
            f"main.{name}": f"_store.{identifier(name)}"
            for name in snapshot.tables.keys() - RESERVED_TABLES
        }

    def as_built_in(self, sql: str) -> str:
        """sleeplake's own SQL, in which `main.table` and `report_vN()` are never a user's."""
        return replace_names(with_calls_renamed(sql, self.library.renamed), self._safe_names)

    def define_for(self, sql: str) -> None:
        """Define all that the statement names."""
        self.define(words(sql))

    def define_all(self) -> None:
        self.define([*self.snapshot.tables, *self.library.macros])

    def define(self, names: Iterable[str]) -> None:
        wanted = set(names)
        macros = [name for name in self.library.needed_by(wanted) if name not in self._macros]
        wanted.update(*(self.library.macros[name].words for name in macros))
        for name in sorted(wanted & self.snapshot.tables.keys()):
            self._define_view(name)
        for name in macros:
            definition = ";\n".join(self.library.definitions([name]))
            try:
                self.connection.execute(replace_names(definition, self._safe_names))
            except duckdb.Error as error:
                raise QueryError(f"{self.library.macros[name].path}: {error}") from error
            self._macros.add(name)

    def _define_view(self, name: str) -> None:
        if name in self._views:
            return
        table = self.snapshot.tables[name]
        select = table_select(self.store, self.snapshot, table)
        if table.is_view:
            # Only stored tables: one of its columns may have the name of a report that reads it.
            for other in sorted(words(select) & self.snapshot.tables.keys()):
                if not self.snapshot.tables[other].is_view:
                    self._define_view(other)
            select = self.as_built_in(select)
        if safe := self._safe_names.get(f"main.{name}"):
            self.connection.execute("CREATE SCHEMA IF NOT EXISTS _store")
            self.connection.execute(f"CREATE OR REPLACE VIEW {safe} AS {select}\n")
            select = f"FROM {safe}"
        self.connection.execute(f"CREATE VIEW {identifier(name)} AS {select}\n")
        self._views.add(name)

    def add_descriptions(self) -> None:
        """For the DuckDB shell and other tools, which show them."""
        comments = []
        for table in self.snapshot.tables.values():
            view = identifier(table.name)
            comments.append(f"COMMENT ON VIEW {view} IS {literal(table.description)}")
            comments += [
                f"COMMENT ON COLUMN {view}.{identifier(c.name)} IS {literal(c.description)}"
                for c in table.columns
            ]
        self.connection.execute(";\n".join(comments))
