"""A stage on each line, as YASA and many scripts write them, or all of them in one row."""

from sleeplake.ingest.scoring.columns import find_stage_header
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.lists import best_grid, counted_draft, read_listing
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.vocabulary import code_key, could_be_stage
from sleeplake.ingest.text.grid import Line, TextFile

_SHORTEST_ROW = 10


def recognises(file: TextFile) -> bool:
    return not find_stage_header(file) and bool(best_grid(file, _is_data) or _single_row(file))


def read(file: TextFile, options: ScoringOptions) -> Draft:
    if row := _single_row(file):
        entries = [Entry(label, index, is_stage=True) for index, label in enumerate(row.cells)]
        return Draft(entries, counted=True)
    table = options.stage_codes if isinstance(options.stage_codes, dict) else {}

    def is_data(cells: list[str]) -> bool:
        return _is_data(cells) or (len(cells) == 1 and code_key(cells[0]) in table)

    listing = read_listing(file, is_data, "one stage on each line")
    entries = [
        Entry(" ".join(cells), index, is_stage=True, line=number)
        for index, (number, cells) in enumerate(listing.rows)
    ]
    return counted_draft(file, listing, entries)


def _is_data(cells: list[str]) -> bool:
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
