"""A table's rows, with each cell as text or as a number."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.grid import MAX_CELLS, Line
from sleeplake.ingest.text.numbers import MISSING, decimal_marks, with_point

_UNITS = frozenset({"-", "%", "s", "sec", "ms", "min", "h", "hh:mm:ss", "years", "hz", "kg", "cm"})


class TextTable:
    """`columns` are in lower case; `titles` are the same as the file writes them.

    `units` holds what a row of units under the header says, such as "s" for `[s]`.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        lines: Iterable[Line],
        *,
        titles: Sequence[str] | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.path = path
        self.columns = tuple(columns)
        self.titles = tuple(titles or columns)
        self.units: dict[str, str] = {}
        most = MAX_CELLS // max(len(self.columns), 1)
        kept = list(islice(lines, most + 1))
        if len(kept) > most:
            raise InputError(
                f"{path} has more than {MAX_CELLS:,} cells, which is the limit. "
                "Remove the columns that are not needed."
            )
        self.rows = [self._row(line) for line in kept]
        self._delimiter = delimiter
        if len(self.rows) > 1 and _holds_units(*self.rows[:2]):
            cells = self.rows.pop(0).cells
            self.units = {column: text.strip("[]()") for column, text in cells.items() if text}

    def _row(self, line: Line) -> "Row":
        if len(line.cells) > len(self.columns):
            raise InputError(
                f"{self.path}, line {line.number} has {len(line.cells)} cells, but the table has "
                f"{len(self.columns)} columns. Name every column, and put quotation marks around "
                "a value that holds the separator."
            )
        cells: dict[str, str | None] = dict.fromkeys(self.columns)
        cells.update((name, text) for name, text in zip(cells, line.cells, strict=False) if text)
        return Row(line.number, cells, self)

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        return {
            column: decimal_marks({row.cells[column] or "" for row in self.rows})
            for column in self.columns
        }

    def spelled_with_point(self, column: str, text: str) -> str | None:
        """None if `text` is no number, or if nothing shows which one it is, as with "1,500"."""
        by_point, by_comma = with_point(text, "."), with_point(text, ",")
        if by_point is None or by_comma is None or by_point == by_comma:
            return by_point or by_comma
        marks = self._marks[column] or set().union(*self._marks.values())
        if marks == {","}:
            return by_comma
        if "." in text or marks == {"."}:
            return by_point
        # Spreadsheets turn to semicolons just where the comma is the decimal mark.
        return by_comma if self._delimiter == ";" else None


@dataclass(frozen=True)
class Row:
    """`line` counts from 1, as an editor does. An empty cell is None."""

    line: int
    cells: Mapping[str, str | None]
    table: TextTable = field(repr=False, compare=False)

    def text(self, column: str) -> str | None:
        """None also where the table has no such column."""
        return self.cells.get(column)

    def number(self, column: str) -> float | None:
        """None for an empty cell, and for `n/a` and the like."""
        text = self.text(column)
        if text is None or text.casefold() in MISSING:
            return None
        plain = self.table.spelled_with_point(column, text)
        if plain is not None and math.isfinite(float(plain)):
            return float(plain)
        place = f'{self.table.path}, line {self.line}, column "{column}"'
        if plain is None and with_point(text, ","):
            raise InputError(
                f'{place}: the comma in "{text}" could mark decimals or thousands. '
                f"Write {with_point(text, ',')} or {with_point(text, '.')}."
            )
        raise InputError(f"{place}: {quoted(text)} is not a number. Correct it or leave it empty.")

    @property
    def normalised(self) -> Mapping[str, str | None]:
        """The cells, with decimal commas as points, and accents joined to their letters."""
        return {column: text and self._plain(column, text) for column, text in self.cells.items()}

    def _plain(self, column: str, text: str) -> str:
        number = self.table.spelled_with_point(column, text) if {",", "."} & set(text) else None
        return number or unicodedata.normalize("NFC", text)


def quoted(text: str) -> str:
    """A value for a message. What looks like a header's field is withheld: it may name a person."""
    if re.search(r"[^\W\d]{2}\s*[:=]|patient|birth|\bname\b", text, re.I):
        return "the text there"
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'


def _holds_units(row: Row, following: Row) -> bool:
    """Units are in brackets, or else are well-known ones that stand above numbers."""
    filled = {column: text for column, text in row.cells.items() if text}
    if any(re.search(r"\d", text) for text in filled.values()):
        return False
    bracketed = sum(bool(re.fullmatch(r"\[[^\]]*\]|\([^)]*\)", text)) for text in filled.values())
    if bracketed == len(filled) or bracketed > max(1, len(filled) / 2):
        return True
    above_numbers = all(re.search(r"\d", following.text(column) or "") for column in filled)
    return above_numbers and _UNITS.issuperset(map(str.lower, filled.values()))
