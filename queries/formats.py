"""Write a query's rows as an aligned table, CSV, TSV, JSON or Parquet, a batch at a time."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import duckdb
import polars as pl

from sleeplake.core.text import printable
from sleeplake.queries.output import for_spreadsheets
from sleeplake.sql.text import identifier

_BATCH_ROWS = 100_000
_NESTED = ("list", "array", "struct", "map", "union", "blob")


def write_delimited(
    relation: duckdb.DuckDBPyRelation, file: BinaryIO, separator: str, *, verbatim: bool
) -> None:
    for index, frame in enumerate(_frames(_as_text(relation, _NESTED, "to_json({})"))):
        safe = frame if verbatim else for_spreadsheets(frame)
        file.write(safe.write_csv(separator=separator, include_header=index == 0).encode())


def write_json(relation: duckdb.DuckDBPyRelation, file: BinaryIO) -> None:
    """An array with an object for each row, one to a line."""
    file.write(b"[")
    separator = "\n"
    for frame in _frames(_as_text(relation, ("blob",), "CAST({} AS VARCHAR)")):
        if frame.height:
            file.write(
                (separator + frame.write_ndjson().rstrip("\n").replace("\n", ",\n")).encode()
            )
            separator = ",\n"
    file.write(b"\n]\n")


def write_parquet(
    relation: duckdb.DuckDBPyRelation, file: BinaryIO, provenance: Mapping[str, object]
) -> None:
    import pyarrow.parquet as pq

    batches = _renamed(relation).to_arrow_reader(_BATCH_ROWS)
    schema = batches.schema.with_metadata({"sleeplake": json.dumps(provenance, default=str)})
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_batch(batch)


def _frames(relation: duckdb.DuckDBPyRelation) -> Iterator[pl.DataFrame]:
    """At least one, so that a result without rows still has its columns."""
    batches = _renamed(relation).to_arrow_reader(_BATCH_ROWS)
    is_empty = True
    for batch in batches:
        is_empty = False
        yield pl.DataFrame(batch)
    if is_empty:
        yield pl.DataFrame(batches.schema.empty_table())


def _renamed(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """A join may give two columns one name; the second becomes `name_1`."""
    names: list[str] = []
    for name in relation.columns:
        candidates = (f"{name}_{n}" if n else name for n in range(len(names) + 1))
        names.append(next(candidate for candidate in candidates if candidate not in names))
    if names == relation.columns:
        return relation
    return relation.project(", ".join(f"#{i} AS {identifier(n)}" for i, n in enumerate(names, 1)))


def _as_text(
    relation: duckdb.DuckDBPyRelation, kinds: tuple[str, ...], cast: str
) -> duckdb.DuckDBPyRelation:
    """For the kinds of column that a format cannot hold."""
    if not any(kind.id in kinds for kind in relation.types):
        return relation
    columns = enumerate(zip(relation.columns, relation.types, strict=True), 1)
    return relation.project(
        ", ".join(
            f"{cast.format(f'#{i}') if kind.id in kinds else f'#{i}'} AS {identifier(name)}"
            for i, (name, kind) in columns
        )
    )


def aligned_table(
    relation: duckdb.DuckDBPyRelation, *, width: int | None = None, most_rows: int | None = None
) -> str:
    """Columns that do not fit in `width` continue below, each time after those that name a row."""
    if relation.columns == ["explain_key", "explain_value"]:
        return "\n".join(plan for _, plan in relation.fetchall())
    rows = (relation if most_rows is None else relation.limit(most_rows + 1)).fetchall()
    columns = []
    for index, name in enumerate(relation.columns):
        values = [row[index] for row in rows[:most_rows]]
        cells = [_shown(name), *map(_shown, values)]
        size = max(map(len, cells))
        is_number = any(isinstance(value, int | float) for value in values)
        padded = [cell.rjust(size) if is_number else cell.ljust(size) for cell in cells]
        columns.append([padded[0], "-" * size, *padded[1:]])
    panels = _panels(columns, width) if width else [columns]
    text = "\n\n".join(
        "\n".join("  ".join(line).rstrip() for line in zip(*panel, strict=True)) for panel in panels
    )
    if most_rows is not None and len(rows) > most_rows:
        text += f"\n\nThese are the first {most_rows} rows. For all, use --format csv or -o FILE."
    return text if rows else f"{text}\n(no rows)"


def _panels(columns: list[list[str]], width: int) -> list[list[list[str]]]:
    def used(panel: list[list[str]]) -> int:
        return sum(len(column[0]) + 2 for column in panel)

    # Leading columns are repeated until they tell the rows apart, or fill most of the width.
    names = columns[:1]
    for column in columns[1:]:
        if _distinct(names) == len(column) or used([*names, column]) > 0.6 * width:
            break
        if _distinct([*names, column]) > _distinct(names):
            names.append(column)
    panels: list[list[list[str]]] = [[]]
    for index, column in enumerate(columns):
        if index > 1 and used(panels[-1]) + len(column[0]) > width:
            panels.append([name for name in names if name in columns[:index]])
        panels[-1].append(column)
    return panels


def _distinct(columns: list[list[str]]) -> int:
    return len(set(zip(*columns, strict=True)))


def _shown(value: object) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.4g}" if 0 < abs(value) < 0.1 else f"{round(value, 3):.15g}"
    return printable(str(value))
