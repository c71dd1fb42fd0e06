"""Tables as Polars lazy frames."""

from collections.abc import Iterator

import polars as pl
from polars.io.plugins import register_io_source

from sleeplake.core.errors import QueryError, suggest
from sleeplake.queries.session import Session
from sleeplake.sql.text import identifier
from sleeplake.store.views import table_files

_BATCH_ROWS = 250_000


def scan_table(session: Session, table: str) -> pl.LazyFrame:
    tables = session.snapshot.tables
    if table not in tables:
        hint = suggest(table, tables, most=60)
        if table in session.database.library.reports:
            hint = f'It is a report: use .report("{table}").'
        raise QueryError(f'There is no table "{table}". {hint}')
    groups = table_files(session.store, session.snapshot, tables[table])
    if not groups or any(columns != tables[table].columns for columns, _ in groups):
        return _through_duckdb(session, table)
    frames = []
    for (_, hidden), paths in groups.items():
        frame = pl.scan_parquet(paths, glob=False, hive_partitioning=False)
        frames.append(frame.filter(~pl.col("recording_id").is_in(hidden)) if hidden else frame)
    return pl.concat(frames)


def _through_duckdb(session: Session, table: str) -> pl.LazyFrame:
    """For tables that are not plain files. DuckDB's own lazy frame cannot be used twice at once."""
    with session.relation(f"FROM {identifier(table)} LIMIT 0") as relation:
        schema = relation.pl().schema

    def batches(
        columns: list[str] | None, predicate: pl.Expr | None, most: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        selected = ", ".join(map(identifier, columns)) if columns else "*"
        limit = "" if most is None else f" LIMIT {most}"
        with session.cursor([table]) as cursor, session.explaining():
            relation = cursor.sql(f"SELECT {selected} FROM {identifier(table)}{limit}")
            for batch in relation.to_arrow_reader(_BATCH_ROWS):
                frame = pl.DataFrame(batch)
                yield frame if predicate is None else frame.filter(predicate)

    return register_io_source(batches, schema=schema)
