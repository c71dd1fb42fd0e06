"""Any table, in text or a workbook, of stages with onsets, clock times or epoch numbers."""

import re
from collections.abc import Sequence
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.columns import find_stage_header
from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.legends import legend_codes
from sleeplake.ingest.scoring.lists import best_grid, read_listing, split_listing
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.stamps import parse_stamp
from sleeplake.ingest.scoring.tabular import draft_from_table, read_tabular, staged_header
from sleeplake.ingest.scoring.vocabulary import could_be_stage, digits
from sleeplake.ingest.text import TextTable
from sleeplake.ingest.text.grid import Line, TextFile
from sleeplake.ingest.text.table import to_number

_VISBRAIN = re.compile(r"\*Duration_sec", re.I)


def recognises(file: TextFile) -> bool:
    if find_stage_header(file):
        return staged_header(file) is not None
    grid = best_grid(file, _is_data)
    return grid is not None and _infer_columns(split_listing(grid.head, _is_data).rows) is not None


def read(file: TextFile, options: ScoringOptions) -> Draft:
    if options.stage_column or find_stage_header(file):
        return read_tabular(file, options)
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


def _is_data(cells: list[str]) -> bool:
    if not cells[0]:
        return False  # as in pandas' header ",0"
    timed = (to_number(cell) is not None or parse_stamp(cell) for cell in cells)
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


def _are_stages(cells: Sequence[str]) -> bool:
    return 2 * sum(map(could_be_stage, cells)) > len(cells)


def _are_durations(cells: Sequence[str]) -> bool:
    return all((to_number(cell) or 0) > 0 for cell in cells)


def _time_title(cells: Sequence[str], *, surely_not_stages: bool) -> str | None:
    if all(map(parse_stamp, cells)):
        return "onset"
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    steps = [then - first for first, then in pairwise(numbers)]
    if len(numbers) < len(cells) or min(steps) <= 0:
        return None
    # A few rising digits could be stages themselves.
    if numbers[-1] <= 9 and len(numbers) <= 6 and not surely_not_stages:
        return None
    return "epoch" if 2 * steps.count(1) > len(steps) else "onset"
