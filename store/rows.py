"""Give rows exactly the columns and types of their table."""

from collections.abc import Mapping, Sequence
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.store.schema import tables

_TYPES = {
    "VARCHAR": pa.string(),
    "JSON": pa.string(),
    "BOOLEAN": pa.bool_(),
    "TINYINT": pa.int8(),
    "UTINYINT": pa.uint8(),
    "SMALLINT": pa.int16(),
    "USMALLINT": pa.uint16(),
    "INTEGER": pa.int32(),
    "BIGINT": pa.int64(),
    "FLOAT": pa.float32(),
    "DOUBLE": pa.float64(),
    "TIMESTAMP": pa.timestamp("us"),
}


@cache
def arrow_schema(table: str) -> pa.Schema:
    return pa.schema((column.name, _arrow_type(column.type)) for column in tables()[table].columns)


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_arrow_type(name[:-2])) if name.endswith("[]") else _TYPES[name]


def from_records(table: str, records: Sequence[Mapping[str, object]]) -> pa.Table:
    schema = arrow_schema(table)
    _refuse_unknown(table, {name for record in records for name in record})
    return pa.Table.from_pylist(records, schema)


def conform(table: str, rows: pa.Table, labels: Mapping[str, str | None]) -> pa.Table:
    """`labels` fill whole columns. Columns left out become NULL, and so does NaN."""
    if tables()[table].is_open:
        return rows
    _refuse_unknown(table, set(rows.column_names))
    schema = arrow_schema(table)
    columns = []
    for field in schema:
        if field.name in labels:
            column = pa.repeat(pa.scalar(labels[field.name], field.type), len(rows))
        elif field.name in rows.column_names:
            column = _without_nan(rows[field.name].cast(field.type))
        else:
            column = pa.nulls(len(rows), field.type)
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=schema)


def _refuse_unknown(table: str, names: set[str]) -> None:
    if unknown := names - set(arrow_schema(table).names):
        raise ValueError(f"store/tables/{table}.toml lacks the columns {sorted(unknown)}")


def _without_nan(column: pa.ChunkedArray) -> pa.ChunkedArray:
    # In SQL, one NaN would spoil a mean and sort above every number; a NULL is passed over.
    if pa.types.is_floating(column.type) and pc.any(nan := pc.is_nan(column)).as_py():
        return pc.if_else(nan, None, column)
    return column
