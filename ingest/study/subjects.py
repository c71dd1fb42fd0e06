"""Subject tables: one row of covariates for each person, and a type for each column."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property

import pyarrow as pa

from sleeplake.core.errors import InputError
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Search, some_quoted
from sleeplake.ingest.study.paths import NightNames, Template, composed, fold
from sleeplake.ingest.study.tables import (
    as_study_error,
    open_table,
    place_of,
    plain_values,
    value_of,
)
from sleeplake.ingest.text import Row, TextTable

_KEY_COLUMNS = ("subject", "subject_id", "participant_id", "participant", "nsrrid", "id")
"""In order of preference."""

# Missing among numbers or dates, but possibly a category among words, as in medication "none".
_PLACEHOLDERS = frozenset({".", "-", "--", "–", "?", "none", "nil", "missing", "unknown"})
_BOOLEANS = {"true": True, "false": False}
_CODE = re.compile(r"0\d+|\d{16,}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,15}")
# Years have four digits, as the century of a birth date cannot be guessed.
_DATE_SPELLINGS = (
    *("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"),
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")


@dataclass(frozen=True)
class SubjectFile:
    table: TextTable
    columns: list[str]
    """Its covariates."""
    rows: dict[str, Row]
    """By subject, spelt as the recordings spell it."""


def read_subjects(
    written: str | None, recorded: Collection[str], search: Search, place: Place
) -> "Subjects":
    """The participants of BIDS entries, and on top of them the study's own table."""
    files: list[SubjectFile] = []
    for path, entry in search.participants:
        file = read_subject_file(path, recorded, entry.place, entry.source.subject or "{subject}")
        for other in (other for other in files if other.table.path != file.table.path):
            if shared := sorted(other.rows.keys() & file.rows.keys()):
                raise entry.place.error(
                    f'the subject "{shared[0]}" is in both {other.table.path} and {path}. Set one '
                    'entry\'s subjects apart, as with subject = "site2-{subject}".'
                )
        files.append(file)
    if written is not None:
        files.append(read_subject_file(search.file(written, place), recorded, place))
    return Subjects(files, recorded)


def read_subject_file(
    path: str, subjects: Collection[str], place: Place, renamed: str = "{subject}"
) -> SubjectFile:
    rename = Template(composed(renamed))
    table = open_table(path, _KEY_COLUMNS, place)
    key = next(column for column in _KEY_COLUMNS if column in table.columns)
    spellings: dict[str, list[str]] = {}
    for subject in subjects:
        spellings.setdefault(_loose(subject), []).append(subject)
    written = {composed(row.text(key) or "") for row in table.rows}
    rows: dict[str, Row] = {}
    for row in table.rows:
        if not (subject := composed(row.text(key) or "")):
            raise place_of(row).error(
                f'the cell under "{key}" is empty. Fill it in or remove the row.'
            )
        subject = (
            rename.fill(NightNames(subject, subject)) if "{subject}" in rename.tokens else subject
        )
        alike = spellings.get(_loose(subject), [])
        if len(alike) == 1 and alike[0] not in written:
            subject = alike[0]
        if (first := rows.setdefault(subject, row)) is not row:
            raise place_of(row).error(
                f'the subject "{subject}" has a row already, on line {first.line}. Keep one row '
                "for each subject; what differs between nights belongs in a manifest."
            )
    return SubjectFile(table, [column for column in table.columns if column != key], rows)


def _loose(subject: str) -> str:
    """Tables often leave out the `sub-` of BIDS, or change the letter case."""
    return fold(subject).removeprefix("sub-")


class Subjects:
    """Several files side by side. For each subject and column, the last file with a row counts."""

    def __init__(self, files: Sequence[SubjectFile], recorded: Collection[str]) -> None:
        self._files = files
        self._recorded = recorded
        self.columns = list(dict.fromkeys(column for file in files for column in file.columns))

    @cached_property
    def _names(self) -> list[str]:
        return sorted(set(self._recorded).union(*(file.rows for file in self._files)))

    def values(self, column: str) -> Mapping[str, str | None]:
        """A column's cells by subject, as analyses read them."""
        return {
            name: plain_values(row, [column])[column] for name, row in self._rows(column).items()
        }

    def table(self, warnings: list[str]) -> pa.Table:
        for file in self._files:
            warnings.extend(self._mismatches(file))
        arrays = {"subject": pa.array(self._names, pa.string())}
        for column in self.columns:
            rows = self._rows(column)
            positions = {name: index for index, name in enumerate(rows)}
            with as_study_error():
                values = _typed_column(list(rows.values()), column, warnings)
            arrays[column] = values.take(pa.array(map(positions.get, self._names), pa.int64()))
        return pa.table(arrays)

    def _rows(self, column: str) -> dict[str, Row]:
        files = [file for file in self._files if column in file.columns]
        return {name: row for file in files for name, row in file.rows.items()}

    def _mismatches(self, file: SubjectFile) -> list[str]:
        messages = []
        unused = [name for name in file.rows if name not in self._recorded]
        if unused:
            messages.append(f"{file.table.path}: there is no recording of {some_quoted(unused)}.")
        if file is not self._files[-1]:
            return messages
        if absent := [n for n in self._recorded if not any(n in f.rows for f in self._files)]:
            message = f"there is no row for {some_quoted(absent)}, whose covariates stay empty."
            if {name.lstrip("0") for name in absent} & {name.lstrip("0") for name in unused}:
                message += " Leading zeros differ: a spreadsheet drops them unless a cell is text."
            messages.append(f"{file.table.path}: {message}")
        return messages


def _typed_column(rows: Sequence[Row], column: str, warnings: list[str]) -> pa.Array:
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
    if len(readings := _date_readings(distinct)) == 1:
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


def _date_readings(cells: Collection[str]) -> list[dict[str, datetime]]:
    """Each different way to read all the cells as dates. More than one means ambiguity."""
    readings: list[dict[str, datetime]] = []
    if all(map(_ISO_DATE.fullmatch, cells)):
        with suppress(ValueError):
            readings.append({cell: datetime.fromisoformat(cell) for cell in cells})
    for spelling in _DATE_SPELLINGS:
        with suppress(ValueError):
            reading = {cell: datetime.strptime(cell, spelling) for cell in cells}
            if reading not in readings:
                readings.append(reading)
    return readings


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
