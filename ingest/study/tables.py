"""What manifests and subject tables have in common."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.text import Row, TextTable, read_table

_NOT_AVAILABLE = frozenset({"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!"})
"""Spellings of a missing value that no one uses for anything else."""


@contextmanager
def as_study_error() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise StudyError(str(error)) from None


def open_table(path: str, key_columns: Sequence[str], place: Place) -> TextTable:
    """A table that has at least one of `key_columns`."""
    if not Path(path).is_file():
        raise place.error(
            f"there is no file {path}. Correct the path; it starts from the study file's folder."
        )
    with as_study_error():
        return read_table(Path(path), required=[tuple(key_columns)])


def value_of(row: Row, column: str) -> str | None:
    text = row.text(column)
    return None if text is None or text.lower() in _NOT_AVAILABLE else text


def plain_values(row: Row, columns: Sequence[str]) -> dict[str, str | None]:
    """Cells as analyses read them: missing values as None, decimal commas as points."""
    values = {column: value_of(row, column) for column in columns}
    return {
        column: row.table.spelled_with_point(column, text) or text if text and "," in text else text
        for column, text in values.items()
    }


def place_of(row: Row) -> Place:
    return Place(str(row.table.path), line=row.line)
