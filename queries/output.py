"""Where results may be written, and a query's rows as a table, CSV, TSV, JSON or Parquet.

Nothing is written over an input, into the store, or half-way. Rows go out a batch at a time.
"""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import duckdb
import polars as pl

from sleeplake.core.errors import QueryError
from sleeplake.core.text import printable
from sleeplake.queries.session import Session, with_casts
from sleeplake.sql.text import identifier
from sleeplake.store.files import replacing

_BATCH_ROWS = 100_000
_AS_JSON = dict.fromkeys(("list", "array", "struct", "map", "union", "blob"), "to_json({})")
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


class Destinations:
    """Make one for all the files of a command: it looks the study's inputs up once."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def require_free(self, path: Path) -> None:
        real = path.resolve()
        if real.is_relative_to(self._session.store.root):
            raise QueryError(f"{path}: this is inside the store. Write somewhere else.")
        if real.is_file() and _identity(real) in self._inputs:
            raise QueryError(f"{path}: this is one of the study's own files. Choose another name.")

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """The file to write to. It takes the place of `path` if the block ends well."""
        self.require_free(path)
        try:
            if path.is_dir():
                raise QueryError(f"{path}: this is a folder. Name a file.")
            if path.exists() and not path.is_file():
                yield path
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path.resolve()) as temporary:
                yield temporary
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise QueryError(
                f"{path}: cannot be written ({cause}). Choose another place."
            ) from error

    @cached_property
    def _inputs(self) -> set[tuple[int, int]]:
        snapshot = self._session.snapshot
        with self._session.relation("SELECT unnest(files) FROM sources") as sources:
            names = [
                snapshot.study_path,
                *snapshot.study_files,
                *(row[0] for row in sources.fetchall()),
            ]
        identities = set()
        for name in names:
            with suppress(OSError):
                identities.add(_identity(self._session.store.root / name))
        return identities


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """An apostrophe before each text, headings too, that a spreadsheet would run as a formula."""
    texts = [
        name for name, kind in frame.schema.items() if kind in (pl.String, pl.Categorical, pl.Enum)
    ]
    guarded = (frame[name].cast(pl.String).str.replace(_FORMULA, "'${1}") for name in texts)
    return frame.with_columns(guarded).rename(lambda name: re.sub(_FORMULA, r"'\1", name))


def write_delimited(
    relation: duckdb.DuckDBPyRelation, file: BinaryIO, separator: str, *, verbatim: bool
) -> None:
    for index, frame in enumerate(_frames(with_casts(relation, _AS_JSON))):
        safe = frame if verbatim else for_spreadsheets(frame)
        file.write(safe.write_csv(separator=separator, include_header=index == 0).encode())


def write_json(relation: duckdb.DuckDBPyRelation, file: BinaryIO) -> None:
    """An array with an object for each row, one to a line."""
    file.write(b"[")
    separator = "\n"
    for frame in _frames(with_casts(relation, {"blob": "CAST({} AS VARCHAR)"})):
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
