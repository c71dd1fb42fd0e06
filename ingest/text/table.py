"""A table: its header among titles, comments and sheets, and its cells as text or numbers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.grid import MAX_CELLS, Grid, Line, TextFile

MISSING = frozenset({"", "n/a", "na", "nan", "null", "none", "#n/a", ".", "-"})

_UNITS = frozenset({"-", "%", "s", "sec", "ms", "min", "h", "hh:mm:ss", "years", "hz", "kg", "cm"})
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{groups} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, groups in ((".", ","), (",", "."))
}


def read_table(path: Path, required: Iterable[str | Sequence[str]] = ()) -> "TextTable":
    """Read a workbook, or text with tabs, semicolons, commas or bars between its cells.

    An item of `required` is a column's name, or a tuple of names of which one must be there. Case,
    blanks, hyphens and underscores do not count in the match, and the column takes the name given.
    """
    file = TextFile(path)
    wanted = [(item,) if isinstance(item, str) else tuple(item) for item in required]

    def lacking(titles: Sequence[str]) -> list[tuple[str, ...]]:
        keys = set(map(_key, titles))
        return [names for names in wanted if keys.isdisjoint(map(_key, names))]

    if wanted and (header := find_header(file.grids, lambda titles: not lacking(titles))):
        return header.table([name for names in wanted for name in names])
    file.refuse_if_empty("It needs a header row and rows under it.")
    header = _likeliest_header(file.grids)
    if header is None:
        raise InputError(f"{path} holds only comments. Remove the # before its header row.")
    if wanted:
        rows = [line.cells for grid in file.grids for line in grid.head]
        names = " or ".join(f'"{name}"' for name in min(map(lacking, rows), key=len)[0])
        raise InputError(f"{path} has no column {names}. Add it to the header row.")
    return header.table()


# The header


@dataclass(frozen=True)
class TableHeader:
    grid: Grid
    line: Line

    @property
    def titles(self) -> list[str]:
        return _titles(self.line)

    @property
    def first_rows(self) -> list[list[str]]:
        """The cells of the rows under it, as far as the grid's head goes."""
        return [cells for number, cells in self.grid.head if number > self.line.number]

    def table(self, spellings: Iterable[str] = ()) -> "TextTable":
        preferred = {_key(name): name for name in reversed(list(spellings))}
        titles = [title or f"column_{index}" for index, title in enumerate(self.titles, 1)]
        columns = [preferred.get(_key(title), title.lower()) for title in titles]
        column, count = Counter(columns).most_common(1)[0]
        if count > 1:
            raise InputError(
                f'{self.grid.path}, line {self.line.number}: the column "{column}" appears '
                f"{count} times. Rename or remove all but one."
            )
        return TextTable.from_lines(
            self.grid.path, columns, self._body(), titles=titles, delimiter=self.grid.delimiter
        )

    def _body(self) -> Iterator[Line]:
        for line in self.grid.lines():
            repeats_header = line.cells == self.line.cells and len(line.cells) > 1
            if line.number > self.line.number and not repeats_header and not line.is_comment:
                yield line


def find_header(grids: Iterable[Grid], accepts: Callable[[list[str]], bool]) -> TableHeader | None:
    """The accepted row with the most cells, so that a title with a column's name is passed over."""
    best: TableHeader | None = None
    for grid in grids:
        if best and grid.delimiter is None:
            _refuse_twin(best, grid)
            continue  # of several sheets that would do, the first is meant
        for line in grid.head:
            if (best is None or _rank(line) > _rank(best.line)) and accepts(_titles(line)):
                best = TableHeader(grid, line)
    return best


def _refuse_twin(header: TableHeader, sheet: Grid) -> None:
    """Two scorers, or two nights: taking the first would be a guess."""
    keys = set(map(_key, header.titles))
    if any(set(map(_key, _titles(line))) == keys for line in sheet.head[:-1]):
        raise InputError(
            f"{sheet.path}: two sheets have the same columns, so it is unclear which is meant. "
            "Hide the other sheet, or save the right one as a file of its own."
        )


def _likeliest_header(grids: Iterable[Grid]) -> TableHeader | None:
    """With no names to go by: the first row as wide as most, where most rows are equally wide."""
    best, best_score = None, (False, 0)
    for grid in grids:
        lines = [line for line in grid.head if not line.is_comment]
        if not lines:
            continue
        widths = Counter(len(line.cells) for line in lines)
        width = max(widths, key=lambda width: (widths[width], width))
        wide = [line for line in lines if len(line.cells) >= width]
        if (score := (width > 1, len(wide))) > best_score:
            best, best_score = TableHeader(grid, wide[0]), score
    return best


def _rank(line: Line) -> tuple[bool, int]:
    return not line.is_comment, sum(map(bool, line.cells))


def _titles(line: Line) -> list[str]:
    """NumPy writes its header as a comment."""
    return [line.cells[0].removeprefix("# ").strip(), *line.cells[1:]]


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", title).casefold())


# The rows


@dataclass(eq=False)
class TextTable:
    """`columns` are in lower case; `titles` are the same as the file writes them."""

    path: Path
    columns: tuple[str, ...]
    titles: tuple[str, ...]
    delimiter: str | None
    rows: list["Row"] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    """What a row of units under the header says, such as "s" for `[s]`."""

    @classmethod
    def from_lines(
        cls,
        path: Path,
        columns: Sequence[str],
        lines: Iterable[Line],
        *,
        titles: Sequence[str] = (),
        delimiter: str | None = None,
    ) -> "TextTable":
        most = MAX_CELLS // max(len(columns), 1)
        kept = list(islice(lines, most + 1))
        if len(kept) > most:
            raise InputError(
                f"{path} has more than {MAX_CELLS:,} cells, which is the limit. "
                "Remove the columns that are not needed."
            )
        table = cls(path, tuple(columns), tuple(titles or columns), delimiter)
        table.rows = [table._row(line) for line in kept]
        if len(table.rows) > 1 and _holds_units(*table.rows[:2]):
            cells = table.rows.pop(0).cells
            table.units = {column: text.strip("[]()") for column, text in cells.items() if text}
        return table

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
            column: _decimal_marks({row.cells[column] or "" for row in self.rows})
            for column in self.columns
        }

    def spelled_with_point(self, column: str, text: str) -> str | None:
        """None if `text` is no number, or if nothing shows which one it is, as with "1,500"."""
        by_point, by_comma = _with_point(text, "."), _with_point(text, ",")
        if by_point is None or by_comma is None or by_point == by_comma:
            return by_point or by_comma
        marks = self._marks[column] or set().union(*self._marks.values())
        if marks == {","}:
            return by_comma
        if "." in text or marks == {"."}:
            return by_point
        # Spreadsheets turn to semicolons just where the comma is the decimal mark.
        return by_comma if self.delimiter == ";" else None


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
        if plain is None and _with_point(text, ","):
            raise InputError(
                f'{place}: the comma in "{text}" could mark decimals or thousands. '
                f"Write {_with_point(text, ',')} or {_with_point(text, '.')}."
            )
        raise InputError(f"{place}: {quoted(text)} is not a number. Correct it or leave it empty.")

    @property
    def normalised(self) -> Mapping[str, str | None]:
        """The cells, with decimal commas as points, and accents joined to their letters."""
        return {column: text and self._plain(column, text) for column, text in self.cells.items()}

    def _plain(self, column: str, text: str) -> str:
        number = self.table.spelled_with_point(column, text) if {",", "."} & set(text) else None
        return number or unicodedata.normalize("NFC", text)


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


def quoted(text: str) -> str:
    """A value for a message. What looks like a header's field is withheld: it may name a person."""
    if re.search(r"[^\W\d]{2}\s*[:=]|patient|birth|\bname\b", text, re.I):
        return "the text there"
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'


# Numbers, with decimal points or commas, and with marks between the thousands


def to_number(text: str) -> float | None:
    """A lone finite number, in which a single comma is a decimal comma."""
    plain = _with_point(text.strip(), "," if text.rfind(",") > text.rfind(".") else ".")
    return float(plain) if plain and math.isfinite(float(plain)) else None


def _with_point(text: str, mark: str) -> str | None:
    """`text` as Python spells numbers, if it is a number whose decimal mark is `mark`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    elif other in text:
        return None
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use: "1,5" does, "1,500" does not."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if _with_point(text, mark)]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks
