"""Files without a header: the rows that hold data, and the remarks around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.columns import column_for
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.legends import legend_codes, legend_epoch_s
from sleeplake.ingest.text.grid import HEAD_ROWS, Grid, Line, TextFile

IsData = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Listing:
    """`titles` are the rows above the first row of data. They may name the patient."""

    rows: list[Line]
    titles: list[Line]
    comments: list[Line]

    @property
    def remarks(self) -> list[str]:
        return [", ".join(line.cells) for line in self.comments[:HEAD_ROWS] + self.titles]


def best_grid(file: TextFile, is_data: IsData) -> Grid | None:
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


def read_listing(file: TextFile, is_data: IsData, layout: str) -> Listing:
    grid = best_grid(file, is_data)
    if grid is None:
        raise InputError(
            f"{file.path} does not hold {layout}. Check scoring_format and stage_codes."
        )
    return split_listing(list(grid.lines()), is_data)


def split_listing(lines: Sequence[Line], is_data: IsData) -> Listing:
    comments = [line for line in lines if line.is_comment]
    rows = [line for line in lines if not line.is_comment]
    # A sheet's table need not start in its first column.
    indent = min((_indent(row) for row in rows[len(rows) // 2 :]), default=0)
    rows = [Line(row.number, row.cells[min(indent, _indent(row)) :]) for row in rows]
    first = next((index for index, row in enumerate(rows) if is_data(row.cells)), len(rows))
    return Listing(rows[first:], rows[:first], comments)


def _indent(line: Line) -> int:
    return next(index for index, cell in enumerate(line.cells) if cell)


def counted_draft(file: TextFile, listing: Listing, entries: list[Entry]) -> Draft:
    """A row that is passed over moves every later stage by an epoch, so each one is reported."""
    findings = _title_findings(file, listing) + _empty_row_findings(listing)
    return Draft(
        entries,
        counted=True,
        epoch_s=legend_epoch_s(listing.remarks),
        codes=legend_codes(listing.remarks),
        findings=findings,
    )


def _title_findings(file: TextFile, listing: Listing) -> list[Finding]:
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


def _empty_row_findings(listing: Listing) -> list[Finding]:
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
