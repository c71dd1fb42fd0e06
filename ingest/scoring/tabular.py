"""From a table of stages or events to a draft. Every tabular format builds on this."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.columns import (
    column_for,
    columns_for,
    find_stage_header,
    says_clock,
    stage_columns,
    worded_columns,
)
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.labelling import Labelling
from sleeplake.ingest.scoring.legends import (
    legend_codes,
    legend_epoch_s,
    legend_origin,
    sidecar_codes,
)
from sleeplake.ingest.scoring.timing import Timing
from sleeplake.ingest.scoring.vocabulary import (
    DEFINITE,
    could_be_stage,
    is_stage_group,
    is_total,
    named_stage,
)
from sleeplake.ingest.text import TextTable
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import TableHeader, to_number

if TYPE_CHECKING:
    from sleeplake.ingest.scoring.options import ScoringOptions


def staged_header(file: TextFile) -> TableHeader | None:
    """The header of a table that seems to hold stages, and not only other events."""
    header = find_stage_header(file)
    if header is None:
        return None
    if stage_columns(header.titles):
        timed = column_for("onset", header.titles) or column_for("epoch", header.titles)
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


def _holds_coded_epochs(header: TableHeader) -> bool:
    """Digits that last for whole epochs are stages rather than triggers."""
    label, duration = (column_for(role, header.titles) for role in ("event", "duration"))
    if label is None or duration is None:
        return False
    rows = [
        dict(zip(header.titles, cells, strict=False))
        for number, cells in header.grid.head
        if number > header.line.number
    ]
    return bool(rows) and all(
        could_be_stage(row.get(label, "")) and (to_number(row.get(duration, "")) or 0) >= 4
        for row in rows
    )


def _suggests_stage(label: str) -> bool:
    return named_stage(label) in DEFINITE or is_stage_group(label)


def read_tabular(file: TextFile, options: "ScoringOptions") -> Draft:
    header = find_stage_header(file, options.stage_column)
    if header is None:
        wanted = f'"{options.stage_column}"' if options.stage_column else "of stages or events"
        if known := find_stage_header(file):
            wanted += f" among {', '.join(known.titles)}"
        raise InputError(f"{file.path} has no column {wanted}. Set stage_column to its title.")
    draft = draft_from_table(header.table(), options.stage_column)
    remarks = [
        ", ".join(cells) for number, cells in header.grid.head if number < header.line.number
    ]
    draft.codes = draft.codes or legend_codes(remarks)
    draft.origin = legend_origin(remarks)
    if draft.counted:
        draft.epoch_s = draft.epoch_s or legend_epoch_s(remarks)
    return draft


def read_event_export(file: TextFile, options: "ScoringOptions") -> Draft:
    """A recorder's list of events by the clock. Its column of stages is only their context."""
    header = find_stage_header(file)
    if header and not options.stage_column:
        options = options.model_copy(update={"stage_column": column_for("event", header.titles)})
    draft = read_tabular(file, options)
    draft.stamps = "clock"
    return draft


def draft_from_table(table: TextTable, stage_column: str | None = None) -> Draft:
    if table.rows and is_total(next(iter(table.rows[-1].cells.values())) or ""):
        table.rows.pop()
    _refuse_several_nights(table)
    timing = Timing(table)
    labelling = Labelling(table, stage_column, counted=timing.counted)
    entries = [
        entry
        for row, times in zip(table.rows, timing.times(table.rows), strict=True)
        for entry in labelling.entries(row, *times)
    ]
    return Draft(
        entries,
        counted=timing.counted,
        epoch_s=timing.stated_epoch_s(),
        codes=sidecar_codes(table.path, labelling.column),
        stamps="clock" if says_clock(timing.onset_column or "") else "clock or elapsed",
        may_be_ends=timing.may_be_ends,
        findings=_numbering_findings(entries) if timing.counted else [],
    )


def _refuse_several_nights(table: TextTable) -> None:
    for column in columns_for("night", table.columns):
        count = len({row.text(column) for row in table.rows} - {None})
        # A column that differs in most rows only numbers them.
        if 1 < count <= len(table.rows) / 2 and column != "id":
            raise InputError(
                f'{table.path} holds {count} different values of "{column}". '
                "Save each night's scoring as a file of its own."
            )


def _numbering_findings(entries: Sequence[Entry]) -> list[Finding]:
    first = min((entry.onset_s for entry in entries), default=0)
    if first == 0:
        return []
    message = (
        f"The first epoch is number {first + 1:.0f}. The signal was taken to start with epoch 1; "
        "if it starts with epoch 0, set scoring_offset_s to one epoch's length."
    )
    return [Finding("epoch_numbering_assumed", message)]
