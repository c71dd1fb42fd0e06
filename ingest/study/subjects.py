"""Subject tables: one row of covariates for each person."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from sleeplake.ingest.study.covariates import covariate
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Search, some
from sleeplake.ingest.study.folders import composed, fold
from sleeplake.ingest.study.patterns import Names, Template
from sleeplake.ingest.study.tables import as_study_error, open_table, place_of, plain_values
from sleeplake.ingest.text import Row, TextTable

KEY_COLUMNS = ("subject", "subject_id", "participant_id", "participant", "nsrrid", "id")
"""In order of preference."""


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
    table = open_table(path, KEY_COLUMNS, place)
    key = next(column for column in KEY_COLUMNS if column in table.columns)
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
        subject = rename.fill(Names(subject, subject)) if "{subject}" in rename.tokens else subject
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
                values = covariate(list(rows.values()), column, warnings)
            arrays[column] = values.take(pa.array(map(positions.get, self._names), pa.int64()))
        return pa.table(arrays)

    def _rows(self, column: str) -> dict[str, Row]:
        files = [file for file in self._files if column in file.columns]
        return {name: row for file in files for name, row in file.rows.items()}

    def _mismatches(self, file: SubjectFile) -> list[str]:
        messages = []
        unused = [name for name in file.rows if name not in self._recorded]
        if unused:
            messages.append(f"{file.table.path}: there is no recording of {some(unused)}.")
        if file is not self._files[-1]:
            return messages
        if absent := [n for n in self._recorded if not any(n in f.rows for f in self._files)]:
            message = f"there is no row for {some(absent)}, whose covariates stay empty."
            if {name.lstrip("0") for name in absent} & {name.lstrip("0") for name in unused}:
                message += " Leading zeros differ: a spreadsheet drops them unless a cell is text."
            messages.append(f"{file.table.path}: {message}")
        return messages
