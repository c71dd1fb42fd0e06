"""Formats that are tables, in text or a workbook: particular programs' exports, and any other."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import Draft, ReaderHints
from sleeplake.ingest.scoring.formats.columns import (
    column_for,
    columns_for,
    find_stage_header,
    has_time_column,
    stage_columns,
    worded_columns,
)
from sleeplake.ingest.scoring.formats.legends import (
    legend_codes,
    legend_epoch_s,
    legend_origin,
    sidecar_codes,
)
from sleeplake.ingest.scoring.formats.lists import best_grid, read_listing, split_listing
from sleeplake.ingest.scoring.formats.rows import draft_from_table
from sleeplake.ingest.scoring.times import parse_clock_time
from sleeplake.ingest.scoring.vocabulary import (
    DEFINITE,
    could_be_stage,
    digits,
    fold,
    is_stage_group,
    named_stage,
)
from sleeplake.ingest.text import TextTable
from sleeplake.ingest.text.grid import Line, TextFile
from sleeplake.ingest.text.table import TableHeader, to_number

_REMLOGIC_TITLE = re.compile(r"remlogic|somnologica|^sleep-(?:s[0-4]|rem)$", re.I)
_VISBRAIN = re.compile(r"\*Duration_sec", re.I)
_SNOOZ_COLUMNS = {"group", "name", "start sec", "duration sec"}
_SNOOZ_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "S4", "5": "R", "6": "MT"}
_SNOOZ_CODES |= dict.fromkeys("789", "?")


def is_any_table(file: TextFile) -> bool:
    """Stages with onsets, clock times or epoch numbers, with or without a header."""
    if find_stage_header(file):
        return _staged_header(file) is not None
    grid = best_grid(file, _is_data)
    return grid is not None and _infer_columns(split_listing(grid.head, _is_data).rows) is not None


def read_any_table(file: TextFile, hints: ReaderHints) -> Draft:
    if hints.stage_column or find_stage_header(file):
        return read_with_header(file, hints)
    listing = read_listing(file, _is_data, "a table of times and stages")
    columns = _infer_columns(listing.rows)
    # Visbrain lists where each run ends, under a line that gives the night's length.
    if columns == ["stage", "onset"] and any(map(_VISBRAIN.match, listing.remarks)):
        columns = ["stage", "end"]
    # After a stage, a time that does not start from 0 is as likely its end as its onset.
    if columns is None or (columns == ["stage", "onset"] and to_number(listing.rows[0].cells[1])):
        raise InputError(f"{file.path} needs a header row, such as: onset, duration, stage.")
    draft = draft_from_table(TextTable.from_lines(file.path, columns, listing.rows))
    draft.codes = legend_codes(listing.remarks)
    return draft


def read_with_header(file: TextFile, hints: ReaderHints) -> Draft:
    header = find_stage_header(file, hints.stage_column)
    if header is None:
        wanted = f'"{hints.stage_column}"' if hints.stage_column else "of stages or events"
        if known := find_stage_header(file):
            wanted += f" among {', '.join(known.titles)}"
        raise InputError(f"{file.path} has no column {wanted}. Set stage_column to its title.")
    draft = draft_from_table(header.table(), hints.stage_column)
    remarks = [
        ", ".join(cells) for number, cells in header.grid.head if number < header.line.number
    ]
    draft.codes = draft.codes or legend_codes(remarks)
    draft.origin = legend_origin(remarks)
    if draft.counted:
        draft.epoch_s = draft.epoch_s or legend_epoch_s(remarks)
    return draft


# Particular programs' tables


def is_bids(file: TextFile) -> bool:
    """A BIDS events table. Its JSON sidecar, if it has `Levels`, says what the codes mean."""
    if (header := _staged_header(file)) is None:
        return False
    titles = [title.lower() for title in header.titles]
    return header.grid.delimiter == "\t" and titles[:2] == ["onset", "duration"]


def is_snooz(file: TextFile) -> bool:
    """Snooz's accessory file: events by group and name, with the stages in the group `stage`."""
    header = _staged_header(file)
    return header is not None and set(map(fold, header.titles)) >= _SNOOZ_COLUMNS


def read_snooz(file: TextFile, hints: ReaderHints) -> Draft:
    draft = read_with_header(file, replace(hints, stage_column="name"))
    for entry in draft.entries:
        entry.label, _, channel = entry.label.partition("@@")
        entry.channel = entry.channel or channel or None
        entry.is_stage = bool(entry.is_stage)
    draft.codes = _SNOOZ_CODES
    return draft


def is_remlogic(file: TextFile) -> bool:
    """Embla RemLogic's event export: fields, a list of the events included, then a table."""
    firsts = (line.cells[0] for grid in file.grids for line in grid.head[:40])
    return any(map(_REMLOGIC_TITLE.search, firsts)) and _staged_header(file) is not None


def is_noxturnal(file: TextFile) -> bool:
    """Nox Medical Noxturnal's event export: a header, a row of units, and events with dates."""
    if (header := _staged_header(file)) is None:
        return False
    return any("[]" in units and "[s]" in map(str.lower, units) for units in header.first_rows[:1])


def read_event_export(file: TextFile, hints: ReaderHints) -> Draft:
    """A recorder's list of events by the clock. Its column of stages is only their context."""
    header = find_stage_header(file)
    if header and not hints.stage_column:
        hints = replace(hints, stage_column=column_for("event", header.titles))
    draft = read_with_header(file, hints)
    draft.may_be_elapsed = False
    return draft


# Whether a table with a header holds stages


def _staged_header(file: TextFile) -> TableHeader | None:
    """The header of a table that seems to hold stages, and not only other events."""
    header = find_stage_header(file)
    if header is None:
        return None
    if stage_columns(header.titles):
        timed = has_time_column(header.titles)
        # A table of subjects may have a stage too: of a disease, or of puberty.
        return header if timed or not column_for("night", header.titles) else None
    titles = columns_for("event", header.titles) + columns_for("category", header.titles)
    if worded_columns(header) or any(sidecar_codes(file.path, title) for title in titles):
        return header
    places = [header.titles.index(title) for title in titles]
    for number, cells in header.grid.lines():
        labels = [cells[place] for place in places if place < len(cells)]
        if number > header.line.number and any(map(_suggests_stage, labels)):
            return header
    return header if _holds_coded_epochs(header) else None


def _suggests_stage(label: str) -> bool:
    return named_stage(label) in DEFINITE or is_stage_group(label)


def _holds_coded_epochs(header: TableHeader) -> bool:
    """Digits that last for whole epochs are stages rather than triggers."""
    label, duration = (column_for(role, header.titles) for role in ("event", "duration"))
    if label is None or duration is None:
        return False
    rows = [dict(zip(header.titles, cells, strict=False)) for cells in header.first_rows]
    return bool(rows) and all(
        could_be_stage(row.get(label, "")) and (to_number(row.get(duration, "")) or 0) >= 4
        for row in rows
    )


# The columns of a table without a header


def _is_data(cells: list[str]) -> bool:
    if not cells[0]:
        return False  # as in pandas' header ",0"
    timed = (to_number(cell) is not None or parse_clock_time(cell) for cell in cells)
    return 2 <= len(cells) <= 4 and any(timed) and any(map(could_be_stage, filter(None, cells)))


def _infer_columns(rows: Sequence[Line]) -> list[str] | None:
    """Titles for a table that has none, if each column can be only one thing."""
    data = [row.cells for row in rows if _is_data(row.cells)]
    if len(data) < 2 or len({len(cells) for cells in data}) > 1:
        return None
    columns = list(zip(*data, strict=True))
    worded = [
        all(digits(cell) is None for cell in cells) and _are_stages(cells) for cells in columns
    ]
    titles: list[str] = []
    for cells, words in zip(columns, worded, strict=True):
        title = _time_title(cells, surely_not_stages=any(worded)) if not words else None
        if title == "onset" and "onset" in titles:
            title = "end"
        if title is None and (words or (not any(worded) and _are_stages(cells))):
            title = "stage"
        titles.append(title or ("duration" if _are_durations(cells) else "unknown"))
    distinct = len(set(titles)) == len(titles) and "unknown" not in titles
    return titles if distinct and "stage" in titles and {"onset", "epoch"} & set(titles) else None


def _time_title(cells: Sequence[str], *, surely_not_stages: bool) -> str | None:
    if all(map(parse_clock_time, cells)):
        return "onset"
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    steps = [then - first for first, then in pairwise(numbers)]
    if len(numbers) < len(cells) or min(steps) <= 0:
        return None
    # A few rising digits could be stages themselves.
    if numbers[-1] <= 9 and len(numbers) <= 6 and not surely_not_stages:
        return None
    return "epoch" if 2 * steps.count(1) > len(steps) else "onset"


def _are_stages(cells: Sequence[str]) -> bool:
    return 2 * sum(map(could_be_stage, cells)) > len(cells)


def _are_durations(cells: Sequence[str]) -> bool:
    return all((to_number(cell) or 0) > 0 for cell in cells)
