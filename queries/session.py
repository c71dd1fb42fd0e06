"""Run SQL against one snapshot, and explain what goes wrong."""

from __future__ import annotations

import re
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from sleeplake.core.errors import QueryError, SleeplakeError, StoreError, suggest
from sleeplake.sql.arguments import mistake_in_calls
from sleeplake.sql.names import RESERVED_TABLES
from sleeplake.sql.text import identifier, words
from sleeplake.store.database import OFFLINE, Database
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Snapshot, snapshot_numbers

if TYPE_CHECKING:
    import polars as pl

Values = Sequence[Any] | Mapping[str, Any] | None

# A statement with one of these words may read tables that it does not name.
_INTROSPECTION = re.compile(
    r"show|pragma\w*|duckdb_\w+|information_schema|query|query_table|export"
)
_UNKNOWN_NAME = re.compile(r'Table(?: Function)? with name "?(\w+)"? does not exist')
# Sums of integers and literals such as 1.5 would come as decimals, which NumPy cannot use.
_PLAIN_TYPES = {"hugeint": "{}::BIGINT", "decimal": "{}::DOUBLE", "interval": "epoch({})"}


class Session:
    def __init__(
        self, store: Store, snapshot: Snapshot, threads: int | None, memory_limit: str | None
    ) -> None:
        self.store, self.snapshot = store, snapshot
        self._lock = threading.RLock()
        connection = _connect(threads, memory_limit)
        self.database = Database(store, snapshot, connection)

    @contextmanager
    def relation(
        self, sql: str, values: Values = None, frames: Mapping[str, Any] | None = None
    ) -> Iterator[duckdb.DuckDBPyRelation]:
        """Read it within the block: errors that come while rows are fetched are explained too."""
        connection, frames = self.database.connection, frames or {}
        if taken := {name.lower() for name in frames} & RESERVED_TABLES:
            raise QueryError(
                f'"{min(taken)}" is one of the store\'s tables. Name the frame otherwise.'
            )
        if not words(sql):
            raise QueryError('There is no SQL to run. Try "FROM recordings".')
        with self._lock, self.explaining(sql):
            if any(_INTROSPECTION.fullmatch(word) for word in words(sql)):
                self.database.define_all()
            self.database.define_for(sql)
            for name, frame in frames.items():
                connection.register(name, frame)
            try:
                yield with_casts(connection.sql(sql, params=values or None), _PLAIN_TYPES)
            finally:
                for name in frames:
                    connection.unregister(name)

    def frame(
        self, sql: str, values: Values = None, frames: Mapping[str, Any] | None = None
    ) -> pl.DataFrame:
        """For sleeplake's own SQL, which must write `main.table` for tables newer than 0.1.0."""
        with self.relation(self.database.as_built_in(sql), values, frames) as relation:
            return relation.pl()

    def cursor(self, names: Sequence[str] | None = None) -> duckdb.DuckDBPyConnection:
        """A connection of the caller's own, with these tables and macros; by default all."""
        with self._lock, self.explaining():
            if names is None:
                self.database.define_all()
            else:
                self.database.define(names)
            return self.database.connection.cursor()

    @contextmanager
    def explaining(self, sql: str = "") -> Iterator[None]:
        try:
            yield
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except duckdb.OutOfMemoryException as error:
            raise _out_of_memory(str(error)) from None
        except duckdb.Error as error:
            if sql and (mistake := mistake_in_calls(sql, self.database.library)):
                raise mistake from None
            raise self._explained(str(error).strip()) from None

    def _explained(self, message: str) -> SleeplakeError:
        root = self.store.root
        if re.search(r"(results/\w+|packs|cohorts)/[\w-]+/\w+\.parquet", message):
            if self.snapshot.number not in snapshot_numbers(self.store):
                return StoreError(
                    f"{root}: snapshot {self.snapshot.number} is gone: it was removed by `vacuum`, "
                    "or the store was moved. Connect again."
                )
            return StoreError(
                f"{root}: a file cannot be read ({message.splitlines()[0]}). "
                "Run `sleeplake verify`, then `sleeplake ingest` to rebuild it."
            )
        if unknown := _UNKNOWN_NAME.search(message):
            name, reports = unknown[1], self.database.library.reports
            if name.lower() in reports:
                return QueryError(f'"{name}" is a report: call it with brackets, as {name}().')
            if name.lower() in self.snapshot.tables:
                return QueryError(f'"{name}" is a table: leave out the brackets.')
            hint = suggest(name, [*self.snapshot.tables, *reports], most=60)
            return QueryError(f'There is no table or report "{name}". {hint}')
        if "_macro_rows" in message or "CREATE " in message.partition("\nLINE ")[2]:
            message = message.split("\n\nLINE ")[0]
        return QueryError(message.removeprefix("Invalid Input Error: "))


def _connect(threads: int | None, memory_limit: str | None) -> duckdb.DuckDBPyConnection:
    # Not the working folder, which may be read-only. DuckDB makes it only to spill.
    spill = Path(tempfile.gettempdir()) / f"sleeplake-{uuid.uuid4().hex}"
    given = {"threads": threads, "memory_limit": memory_limit}
    limits = {name: value for name, value in given.items() if value is not None}
    try:
        return duckdb.connect(config={**OFFLINE, **limits, "temp_directory": str(spill)})
    except duckdb.Error as error:
        said = " and ".join(f"{name} = {value!r}" for name, value in limits.items())
        raise QueryError(
            f"DuckDB cannot start with {said or 'its defaults'} ({str(error).splitlines()[0]}). "
            "Give memory_limit with its unit, as in 4GB, and threads as a whole number from 1."
        ) from None


def _out_of_memory(message: str) -> QueryError:
    """DuckDB's own advice includes giving up the order of rows, which reports rely on."""
    cause = message.splitlines()[0].removeprefix("Out of Memory Error: ").rstrip(".")
    if "offload" in cause:
        remedy = f"Free some space in {tempfile.gettempdir()}, or point TMPDIR elsewhere."
    else:
        remedy = "Raise memory_limit (--memory-limit), or connect with fewer threads."
    return QueryError(
        f"The query ran out of memory: {cause}. {remedy} "
        "A report can also take the nights in batches, with recording_ids."
    )


def with_casts(
    relation: duckdb.DuckDBPyRelation, casts: Mapping[str, str]
) -> duckdb.DuckDBPyRelation:
    """`casts` holds SQL by kind of type, with {} for the column."""
    if not any(kind.id in casts for kind in relation.types):
        return relation
    columns = (
        f"{casts.get(kind.id, '{}').format(f'#{position}')} AS {identifier(name)}"
        for position, (name, kind) in enumerate(
            zip(relation.columns, relation.types, strict=True), 1
        )
    )
    return relation.project(", ".join(columns))
