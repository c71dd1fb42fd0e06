"""Give each column of a subject table the type that all of its cells fit."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time

import pyarrow as pa

from sleeplake.core.errors import InputError
from sleeplake.ingest.study.dates import date_readings
from sleeplake.ingest.study.folders import composed
from sleeplake.ingest.study.tables import place_of, value_of
from sleeplake.ingest.text import Row

# Missing among numbers or dates, but possibly a category among words, as in medication "none".
_PLACEHOLDERS = frozenset({".", "-", "--", "–", "?", "none", "nil", "missing", "unknown"})
_BOOLEANS = {"true": True, "false": False}
_CODE = re.compile(r"0\d+|\d{16,}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,15}")


def covariate(rows: Sequence[Row], column: str, warnings: list[str]) -> pa.Array:
    """Booleans, whole numbers, numbers, dates or times, or else text."""
    texts = [text and composed(text) for text in (value_of(row, column) for row in rows)]
    cells = [None if text is None or text.lower() in _PLACEHOLDERS else text for text in texts]
    distinct = {cell for cell in cells if cell is not None}
    # Leading zeros and long runs of digits mark a code, which a number would change.
    if not distinct or any(map(_CODE.fullmatch, distinct)):
        return pa.array(texts, pa.string())
    if all(cell.lower() in _BOOLEANS for cell in distinct):
        return _converted(cells, lambda cell: _BOOLEANS[cell.lower()], pa.bool_())
    if all(map(_INTEGER.fullmatch, distinct)):
        return _converted(cells, int, pa.int64())
    if len(readings := date_readings(distinct)) == 1:
        return _dates(cells, readings[0])
    if readings:
        warnings.append(
            f'{rows[0].table.path}: the dates under "{column}" could have the day or the month '
            "first, so they are kept as text. Write them as 2024-12-31."
        )
    numbers = _numbers(rows, cells, column, warnings)
    return pa.array(texts, pa.string()) if numbers is None else pa.array(numbers, pa.float64())


def _converted(
    cells: Sequence[str | None], convert: Callable[[str], object], kind: pa.DataType
) -> pa.Array:
    return pa.array([None if cell is None else convert(cell) for cell in cells], kind)


def _dates(cells: Sequence[str | None], reading: dict[str, datetime]) -> pa.Array:
    if any(moment.time() != time.min for moment in reading.values()):
        return _converted(cells, reading.get, pa.timestamp("us"))
    return _converted(cells, lambda cell: reading[cell].date(), pa.date32())


def _numbers(
    rows: Sequence[Row], cells: Sequence[str | None], column: str, warnings: list[str]
) -> list[float | None] | None:
    """None if the column is text. That earns a warning where most of it is numbers."""
    numbers: list[float | None] = []
    strays: list[tuple[Row, InputError]] = []
    filled = sum(cell is not None for cell in cells)
    for row, cell in zip(rows, cells, strict=True):
        try:
            numbers.append(None if cell is None else row.number(column))
        except InputError as error:
            strays.append((row, error))
            if 2 * len(strays) > filled and not _is_unclear_number(row.text(column)):
                return None
    if not strays:
        return numbers
    row, first_error = strays[0]
    if all(_is_unclear_number(row.text(column)) for row, _ in strays):
        raise first_error
    warnings.append(
        f'{place_of(row)}: "{row.text(column)}" is not a number, so the column "{column}" is kept '
        "as text. To compute with it, correct that cell or leave it empty."
    )
    return None


def _is_unclear_number(text: str | None) -> bool:
    return bool(re.fullmatch(r"[-+]?\d{1,3},\d{3}", text or ""))
