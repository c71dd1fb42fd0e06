"""A text file or workbook as rows of cells, before anything is known of its header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.decoding import ZIP_SIGNATURE, read_bytes, read_text

MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 10_000_000
MAX_UNPACKED_BYTES = 128 * 2**20
# A header is looked for among this many rows that are not empty.
HEAD_ROWS = 300

# In order of preference: a comma may be part of a number, and a space part of a name.
_DELIMITERS = ("\t", ";", ",", "|")
_SPACES = " "
_END = "\x00"
_RULE = re.compile(r"[-=_:+ ]{3,}|```\w*")


class TextFile:
    """A text file or workbook, read once and only when needed."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)

    @cached_property
    def signature(self) -> bytes:
        return read_bytes(self.path, 256)

    @property
    def is_workbook(self) -> bool:
        return self.signature.startswith(ZIP_SIGNATURE)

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
            raise InputError(
                f"{self.path} is an old or encrypted Office file. Save it as an Excel workbook "
                "(.xlsx) without a password, or as CSV."
            )
        if self.is_workbook:
            return ""
        text = read_text(self.path)
        if text.count("\n") > MAX_ROWS:
            raise InputError(
                f"{self.path} has more than {MAX_ROWS:,} lines, which is the limit. "
                "Check that it is the right file."
            )
        return text

    @cached_property
    def grids(self) -> list["Grid"]:
        """Every way to see the file as cells: one for each sheet, or for each delimiter."""
        if self.is_workbook:
            return [Grid(self.path, lines) for lines in _read_sheets(self.path)]
        if hint := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', self.text, re.I):
            return [Grid(self.path, self.text[hint.end() - 1 :], hint[1])]
        used = [delimiter for delimiter in _DELIMITERS if delimiter in self.text] or ["\t"]
        return [Grid(self.path, self.text, delimiter) for delimiter in used]

    def refuse_if_empty(self, remedy: str) -> None:
        """A fault in the very first row also leaves no rows, and is raised as what it is."""
        if not any(grid.head for grid in self.grids):
            for grid in self.grids:
                next(grid.lines(), None)
            raise InputError(f"{self.path} is empty. {remedy}")

    @cached_property
    def spaced(self) -> list["Grid"]:
        """The text cut at runs of blanks, which is a last resort; nothing for a workbook."""
        return [] if self.is_workbook else [Grid(self.path, self.text, _SPACES)]


class Line(NamedTuple):
    """A row that is not empty. Its cells are stripped, and the last one is filled."""

    number: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """An id such as #12, or a spreadsheet's #N/A, does not start a comment."""
        return re.match(r"#(?!\d|N/A|[A-Z/0]+[!?])", self.cells[0]) is not None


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
        with suppress(InputError):
            lines.extend(islice(self.lines(), HEAD_ROWS))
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
            if line := _tidy(number, cells):
                yield line

    def _split(self, text: str) -> Iterator[tuple[int, list[str]]]:
        source = io.StringIO(text.replace("\t", " ") if self.delimiter == _SPACES else text)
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


def _tidy(number: int, cells: list[str]) -> Line | None:
    """None for a row that is empty or only rules a line."""
    cells = [cell.replace("\u200b", "").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if all(not cell or _RULE.fullmatch(cell) for cell in cells):
        return None
    return Line(number, cells)


def _read_sheets(path: Path) -> list[list[Line]]:
    """The rows of each visible sheet. Formulas give their saved results."""
    import openpyxl  # slow to import, and few studies have a workbook

    data = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(path, f"unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops. Only values matter here.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(data, read_only=True, data_only=True, keep_links=False)
            return _read_cells(book, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML parsers raise
        raise InputError(
            f"{path} is damaged, or is not an Excel workbook ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from None


def _read_cells(book: Any, path: Path) -> list[list[Line]]:
    sheets, cells = [], 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        lines = []
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells += max(len(row), 1)
            if cells > MAX_CELLS:
                raise _too_large(path, f"spans more than {MAX_CELLS:,} cells")
            if row and (line := _tidy(number, [_cell_text(cell) for cell in row])):
                lines.append(line)
        sheets.append(lines)
    return sheets


def _too_large(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}, the limit for a workbook. Save the one table as CSV.")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        text = f"{value:.15g}"
        # An id typed as 007 is kept as the number 7 with the format 000.
        padded = re.fullmatch("0+", cell.number_format or "")
        return text.zfill(len(padded[0])) if padded else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, datetime):
        if value < datetime(1900, 1, 8):  # a time of day that a formula has carried past midnight
            return value.time().isoformat()
        if value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
    return str(value)
