"""SpiSOP's and SchlafAUS's hypnogram: a row for each epoch, with its stage and an artifact flag."""

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.columns import find_stage_header
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.lists import best_grid, counted_draft, read_listing
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.vocabulary import could_be_stage, digits
from sleeplake.ingest.text.grid import TextFile


def recognises(file: TextFile) -> bool:
    return not find_stage_header(file) and best_grid(file, _is_data) is not None


def read(file: TextFile, options: ScoringOptions) -> Draft:
    listing = read_listing(file, _is_row, "two columns, of stages and flags")
    entries = []
    for index, (number, cells) in enumerate(listing.rows):
        flag = digits(cells[1]) if len(cells) == 2 else "0" if len(cells) == 1 else None
        if flag is None or len(flag) > 1:
            raise InputError(
                f"{file.path}, line {number} is not a stage and a flag from 0 to 9. Correct it, or "
                "add a header row that names the columns."
            )
        entries.append(Entry(cells[0], index, is_stage=True, line=number, flagged=flag != "0"))
    draft = counted_draft(file, listing, entries)
    if 2 * sum(entry.flagged for entry in entries) > len(entries):
        message = (
            "The second column flags most epochs as artifact, which analyses leave out. If it "
            "holds something else, add a header row that names the column of stages."
        )
        draft.findings.append(Finding("most_epochs_flagged", message))
    return draft


def _is_data(cells: list[str]) -> bool:
    return len(cells) == 2 and could_be_stage(cells[0]) and digits(cells[1]) is not None


def _is_row(cells: list[str]) -> bool:
    """A first row that lacks its flag is an epoch all the same, and not a title."""
    return _is_data(cells) or (len(cells) == 1 and could_be_stage(cells[0]))
