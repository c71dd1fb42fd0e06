"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.decoding import read_bytes
from sleeplake.ingest.text.grid import MAX_CELLS, Line, tidy

MAX_UNPACKED_BYTES = 128 * 2**20


def read_sheets(path: Path) -> list[list[Line]]:
    """The rows of each visible sheet. Formulas give their saved results."""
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
            if row and (line := tidy(number, [_text(cell) for cell in row])):
                lines.append(line)
        sheets.append(lines)
    return sheets


def _too_large(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}, the limit for a workbook. Save the one table as CSV.")


def _text(cell: Any) -> str:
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
