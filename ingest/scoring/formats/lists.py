"""Formats that list a stage for each epoch, with no times and no header row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.draft import Draft, DraftEntry, ReaderHints
from sleeplake.ingest.scoring.formats.columns import column_for, find_stage_header
from sleeplake.ingest.scoring.formats.legends import legend_codes, legend_epoch_s
from sleeplake.ingest.scoring.vocabulary import code_key, could_be_stage, digits
from sleeplake.ingest.text.grid import HEAD_ROWS, Grid, Line, TextFile
from sleeplake.ingest.text.table import to_number

_IsData = Callable[[list[str]], bool]


# A stage on each line, as YASA and many scripts write them, or all of them in one row


_SHORTEST_ROW = 10


def is_one_per_line(file: TextFile) -> bool:
    return not find_stage_header(file) and bool(best_grid(file, _is_stage) or _single_row(file))


def is_luna_eannot(file: TextFile) -> bool:
    """Only its name tells Luna's .eannot from any other such list."""
    return file.path.suffix.lower() == ".eannot" and is_one_per_line(file)


def read_one_per_line(file: TextFile, hints: ReaderHints) -> Draft:
    if row := _single_row(file):
        entries = [DraftEntry(label, index, is_stage=True) for index, label in enumerate(row.cells)]
        return Draft(entries, counted=True)
    table = hints.code_table or {}

    def is_data(cells: list[str]) -> bool:
        return _is_stage(cells) or (len(cells) == 1 and code_key(cells[0]) in table)

    listing = read_listing(file, is_data, "one stage on each line")
    entries = [
        DraftEntry(" ".join(cells), index, is_stage=True, line=number)
        for index, (number, cells) in enumerate(listing.rows)
    ]
    return _counted_draft(file, listing, entries)


def _is_stage(cells: list[str]) -> bool:
    return len(cells) == 1 and could_be_stage(cells[0])


def _single_row(file: TextFile) -> Line | None:
    for grid in (*file.grids, *file.spaced):
        rows = [line for line in grid.head if not line.is_comment]
        if (
            len(rows) == 1
            and len(cells := rows[0].cells) >= _SHORTEST_ROW
            and all(map(could_be_stage, cells))
        ):
            return rows[0]
    return None


# SpiSOP's and SchlafAUS's hypnogram: a row for each epoch, with its stage and an artifact flag


def is_two_columns(file: TextFile) -> bool:
    return not find_stage_header(file) and best_grid(file, _is_stage_and_flag) is not None


def read_two_columns(file: TextFile, hints: ReaderHints) -> Draft:
    listing = read_listing(file, _is_epoch_row, "two columns, of stages and flags")
    entries = []
    for index, (number, cells) in enumerate(listing.rows):
        flag = digits(cells[1]) if len(cells) == 2 else "0" if len(cells) == 1 else None
        if flag is None or len(flag) > 1:
            raise InputError(
                f"{file.path}, line {number} is not a stage and a flag from 0 to 9. Correct it, or "
                "add a header row that names the columns."
            )
        entries.append(DraftEntry(cells[0], index, is_stage=True, line=number, flagged=flag != "0"))
    draft = _counted_draft(file, listing, entries)
    if 2 * sum(entry.flagged for entry in entries) > len(entries):
        message = (
            "The second column flags most epochs as artifact, which analyses leave out. If it "
            "holds something else, add a header row that names the column of stages."
        )
        draft.findings.append(Finding("most_epochs_flagged", message))
    return draft


def _is_stage_and_flag(cells: list[str]) -> bool:
    return len(cells) == 2 and could_be_stage(cells[0]) and digits(cells[1]) is not None


def _is_epoch_row(cells: list[str]) -> bool:
    """A first row that lacks its flag is an epoch all the same, and not a title."""
    return _is_stage_and_flag(cells) or _is_stage(cells)


# Elan's and Visbrain's .hyp: a short header, then one code for each `time_base` seconds


_ELAN_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4", "5": "R", "-1": "?", "-2": "?"}
_ELAN_FIELD = re.compile(r"""^\W{0,3}(time_base|epoch_nb)[\s;,"]+([\d.,]*\d)""", re.I | re.M)
_ELAN_LIST = re.compile(r"^\W{0,3}epoch_list.*\n", re.I | re.M)


def is_elan(file: TextFile) -> bool:
    return _ELAN_LIST.search(file.text[:4096]) is not None


def read_elan(file: TextFile, hints: ReaderHints) -> Draft:
    start = _ELAN_LIST.search(file.text[:4096])
    header = file.text[: start.end()] if start else ""
    fields = {name.lower(): to_number(value) for name, value in _ELAN_FIELD.findall(header)}
    if (epoch_s := fields.get("time_base")) is None:
        raise InputError(f"{file.path} lacks Elan's time_base and epoch_list. Export it again.")
    lines = enumerate(file.text[len(header) :].split("\n"), header.count("\n") + 1)
    labels = [(number, label) for number, line in lines if (label := line.strip().strip('";,'))]
    entries = [
        DraftEntry(label, index, is_stage=True, line=number)
        for index, (number, label) in enumerate(row for row in labels if row[1][0] != "#")
    ]
    draft = Draft(entries, counted=True, epoch_s=epoch_s, codes=_ELAN_CODES)
    if (declared := fields.get("epoch_nb")) not in (None, len(entries)):
        message = (
            f"The header announces {declared:.0f} values; all {len(entries)} in the file were read."
        )
        draft.findings.append(Finding("scoring_count_differs", message))
    return draft


# Any file without a header: the rows that hold data, and the remarks around them


@dataclass(frozen=True)
class RowListing:
    """`titles` are the rows above the first row of data. They may name the patient."""

    rows: list[Line]
    titles: list[Line]
    comments: list[Line]

    @property
    def remarks(self) -> list[str]:
        return [", ".join(line.cells) for line in self.comments[:HEAD_ROWS] + self.titles]


def read_listing(file: TextFile, is_data: _IsData, layout: str) -> RowListing:
    grid = best_grid(file, is_data)
    if grid is None:
        raise InputError(
            f"{file.path} does not hold {layout}. Check scoring_format and stage_codes."
        )
    return split_listing(list(grid.lines()), is_data)


def best_grid(file: TextFile, is_data: _IsData) -> Grid | None:
    """The way of cutting the file in which most rows are data, if at least half of them are."""
    best, best_count = None, 0
    for grid in (*file.grids, *file.spaced):
        rows = split_listing(grid.head, is_data).rows
        count = sum(is_data(row.cells) for row in rows)
        total = sum(not line.is_comment for line in grid.head)
        if count > best_count and 2 * count >= len(rows) and 10 * count >= total:
            best, best_count = grid, count
            if count == total or grid.delimiter is None:
                break
    return best


def split_listing(lines: Sequence[Line], is_data: _IsData) -> RowListing:
    comments = [line for line in lines if line.is_comment]
    rows = [line for line in lines if not line.is_comment]
    # A sheet's table need not start in its first column.
    indent = min((_indent(row) for row in rows[len(rows) // 2 :]), default=0)
    rows = [Line(row.number, row.cells[min(indent, _indent(row)) :]) for row in rows]
    first = next((index for index, row in enumerate(rows) if is_data(row.cells)), len(rows))
    return RowListing(rows[first:], rows[:first], comments)


def _indent(line: Line) -> int:
    return next(index for index, cell in enumerate(line.cells) if cell)


def _counted_draft(file: TextFile, listing: RowListing, entries: list[DraftEntry]) -> Draft:
    """A row that is passed over moves every later stage by an epoch, so each one is reported."""
    findings = _title_findings(file, listing) + _empty_row_findings(listing)
    return Draft(
        entries,
        counted=True,
        epoch_s=legend_epoch_s(listing.remarks),
        codes=legend_codes(listing.remarks),
        findings=findings,
    )


def _title_findings(file: TextFile, listing: RowListing) -> list[Finding]:
    texts = [" ".join(line.cells) for line in listing.titles]
    later = {" ".join(row.cells) for row in listing.rows}
    flags = {row.cells[-1] for row in listing.rows}
    for line, text in zip(listing.titles, texts, strict=True):
        flagged = len(line.cells) == len(listing.rows[0].cells) == 2 and line.cells[1] in flags
        if len(text) < 3 or flagged or text in later or texts.count(text) > 1:
            raise InputError(
                f"{file.path}, line {line.number} is neither a known stage nor clearly a title. "
                "Start a title with #, or list the stage in a table under stage_codes."
            )
    if all(column_for("stage", line.cells) for line in listing.titles):
        return []
    message = (
        f"The {len(texts)} line(s) above the first stage were read as a title. "
        "If they are epochs, list their labels in a table under stage_codes."
    )
    # A lone word could well be a stage under a name that we do not know.
    return [Finding("scoring_title_skipped", message, "info" if " " in texts[-1] else "warning")]


def _empty_row_findings(listing: RowListing) -> list[Finding]:
    numbers = sorted(line.number for line in listing.rows + listing.comments)
    inside = [number for number in numbers if number >= listing.rows[0].number]
    steps = [
        (then - first, first + 1)
        for first, then in pairwise(inside)
        if first < listing.rows[-1].number
    ]
    usual = min((step for step, _ in steps), default=1)
    if not (gaps := [number for step, number in steps if step > usual]):
        return []
    message = (
        f"Empty lines among the stages were passed over, first at line {gaps[0]}. "
        'If they are unscored epochs, write "?" in them: the later stages are too early otherwise.'
    )
    return [Finding("scoring_empty_lines", message)]
