"""Give rows exactly the columns and types of their table."""

from collections.abc import Mapping, Sequence
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.core.errors import DetectorError, suggest
from sleeplake.core.tables import Table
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
def arrow_schema(table: Table) -> pa.Schema:
    return pa.schema((column.name, _arrow_type(column.type)) for column in table.columns)


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_arrow_type(name[:-2])) if name.endswith("[]") else _TYPES[name]


def from_records(name: str, records: Sequence[Mapping[str, object]]) -> pa.Table:
    """Rows of a built-in table."""
    table = tables()[name]
    _refuse_unknown(table, {column for record in records for column in record})
    try:
        return pa.Table.from_pylist(records, arrow_schema(table))
    except pa.ArrowException as error:
        raise DetectorError(f'a value does not fit the table "{name}" ({error}).') from error


def conform(table: Table, rows: pa.Table, labels: Mapping[str, str | None]) -> pa.Table:
    """`labels` fill whole columns. Columns left out get their default, and NaN becomes NULL."""
    if table.is_open:
        schema = rows.schema
    else:
        _refuse_unknown(table, set(rows.column_names))
        schema = arrow_schema(table)
    defaults = {column.name: column.default for column in table.columns}
    columns = []
    for field in schema:
        if field.name in labels:
            column = pa.repeat(pa.scalar(labels[field.name], field.type), len(rows))
        elif field.name in rows.column_names:
            column = _without_nan(_cast(rows[field.name], field, table))
        elif defaults[field.name] is None:
            column = pa.nulls(len(rows), field.type)
        else:
            column = pa.repeat(pa.scalar(defaults[field.name]).cast(field.type), len(rows))
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=schema)


def _refuse_unknown(table: Table, names: set[str]) -> None:
    if unknown := names - set(table.column_names):
        name = min(unknown)
        hint = suggest(name, table.column_names, most=40)
        raise DetectorError(f'the table "{table.name}" has no column "{name}". {hint}')


def _cast(column: pa.ChunkedArray, field: pa.Field, table: Table) -> pa.ChunkedArray:
    try:
        return column.cast(field.type)
    except pa.ArrowException as error:
        raise DetectorError(
            f'the values of "{field.name}" do not fit its type in the table "{table.name}" '
            f"({error})."
        ) from error


def _without_nan(column: pa.ChunkedArray) -> pa.ChunkedArray:
    # In SQL, one NaN would spoil a mean and sort above every number; a NULL is passed over.
    if pa.types.is_floating(column.type) and pc.any(nan := pc.is_nan(column)).as_py():
        return pc.if_else(nan, None, column)
    return column
