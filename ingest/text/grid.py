"""A file as rows of cells, before anything is known of its header."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.decoding import decode, read_bytes

MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 10_000_000
# A header is looked for among this many rows that are not empty.
HEAD_ROWS = 300

# In order of preference: a comma may be part of a number, and a space part of a name.
DELIMITERS = ("\t", ";", ",", "|")
SPACES = " "

_END = "\x00"
_RULE = re.compile(r"[-=_:+ ]{3,}|```\w*")
_NOT_XLSX = "Save it as an Excel workbook (.xlsx) without a password, or as CSV."


class Line(NamedTuple):
    """A row that is not empty. Its cells are stripped, and the last one is filled."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """A worksheet, or a text cut at one delimiter."""

    path: Path
    content: str | list[Line]
    delimiter: str | None = None

    @cached_property
    def head(self) -> list[Line]:
        """The first rows. A fault ends them quietly, since the delimiter may be the wrong one."""
        lines: list[Line] = []
        try:
            lines.extend(islice(self.lines(), HEAD_ROWS))
        except InputError:
            return lines
        return lines

    def lines(self) -> Iterator[Line]:
        if not isinstance(self.content, str):
            yield from self.content
            return
        for number, cells in self._split(self.content):
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"{self.path}, line {number} has more than {MAX_COLUMNS:,} columns, which is "
                    "the limit. Check that it is the right file."
                )
            if line := tidy(number, cells):
                yield line

    def _split(self, text: str) -> Iterator[tuple[int, list[str]]]:
        source = io.StringIO(text.replace("\t", " ") if self.delimiter == SPACES else text)
        # A last line of our own shows whether a quotation mark has swallowed the rest of the file.
        reader = csv.reader(
            chain(source, [_END]), delimiter=self.delimiter or "\t", skipinitialspace=True
        )
        number = 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    break
                yield number, cells
                number = reader.line_num + 1
        except csv.Error:
            pass
        raise InputError(
            f"{self.path}, line {number}: a cell does not end. Look for a quotation mark "
            "that is never closed."
        )


def tidy(number: int, cells: list[str]) -> Line | None:
    """None for a row that is empty or only rules a line."""
    cells = [cell.replace("\u200b", "").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if all(not cell or _RULE.fullmatch(cell) for cell in cells):
        return None
    return Line(number, cells)


class TextFile:
    """A text file or workbook, read once and only when needed."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self.signature = read_bytes(self.path, 256)

    @property
    def is_workbook(self) -> bool:
        return self.signature.startswith(b"PK\x03\x04")

    @property
    def is_edf(self) -> bool:
        """EDF and BDF begin with text, but with no line end in their first 256 bytes."""
        starts_right = self.signature.startswith((b"0       ", b"\xffBIOSEMI"))
        return (
            starts_right and len(self.signature) == 256 and not re.search(b"[\r\n]", self.signature)
        )

    @cached_property
    def text(self) -> str:
        """Empty for a workbook."""
        if self.signature.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.path} is an old or encrypted Office file. {_NOT_XLSX}")
        if self.is_workbook:
            return ""
        text = decode(read_bytes(self.path), self.path)
        if text.count("\n") > MAX_ROWS:
            raise InputError(
                f"{self.path} has more than {MAX_ROWS:,} lines, which is the limit. "
                "Check that it is the right file."
            )
        return text

    @cached_property
    def grids(self) -> list[Grid]:
        """Every way to see the file as cells: one for each sheet, or for each delimiter."""
        if self.is_workbook:
            from sleeplake.ingest.text.workbook import read_sheets

            return [Grid(self.path, lines) for lines in read_sheets(self.path)]
        if hint := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', self.text, re.I):
            return [Grid(self.path, self.text[hint.end() - 1 :], hint[1])]
        used = [delimiter for delimiter in DELIMITERS if delimiter in self.text] or ["\t"]
        return [Grid(self.path, self.text, delimiter) for delimiter in used]

    def refuse_if_empty(self, remedy: str) -> None:
        """A fault in the very first row also leaves no rows, and is raised as what it is."""
        if not any(grid.head for grid in self.grids):
            for grid in self.grids:
                next(grid.lines(), None)
            raise InputError(f"{self.path} is empty. {remedy}")

    @cached_property
    def spaced(self) -> list[Grid]:
        """The text cut at runs of blanks, which is a last resort; nothing for a workbook."""
        return [] if self.is_workbook else [Grid(self.path, self.text, SPACES)]
