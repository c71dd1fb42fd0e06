"""The scoring formats, and the choice among them.

Their readers are grouped by family: `lists`, `tables`, `annotations`, `xml` and `json`. For tables,
`columns` says what the titles mean and `rows` reads the cells. `legends` finds what a file says
about its own codes.
"""

from collections.abc import Callable
from typing import NamedTuple

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import Draft, ReaderHints
from sleeplake.ingest.scoring.formats import annotations, json, lists, tables, xml
from sleeplake.ingest.scoring.formats.columns import find_stage_header
from sleeplake.ingest.text.grid import TextFile


class ScoringFormat(NamedTuple):
    recognises: Callable[[TextFile], bool]
    read: Callable[[TextFile, ReaderHints], Draft]


# By the name that users write. They are tried in this order, so the more particular come first.
FORMATS = {
    "edf": ScoringFormat(annotations.is_edf, annotations.read_edf),
    "nsrr_xml": ScoringFormat(xml.is_nsrr, xml.read_nsrr),
    "profusion_xml": ScoringFormat(xml.is_profusion, xml.read_profusion),
    "json": ScoringFormat(json.is_json, json.read_json),
    "elan": ScoringFormat(lists.is_elan, lists.read_elan),
    "domino": ScoringFormat(annotations.is_domino, annotations.read_domino),
    "remlogic": ScoringFormat(tables.is_remlogic, tables.read_event_export),
    "snooz": ScoringFormat(tables.is_snooz, tables.read_snooz),
    "luna_annot": ScoringFormat(annotations.is_luna_annot, annotations.read_luna_annot),
    "bids": ScoringFormat(tables.is_bids, tables.read_with_header),
    "noxturnal": ScoringFormat(tables.is_noxturnal, tables.read_event_export),
    "table": ScoringFormat(tables.is_any_table, tables.read_any_table),
    "two_columns": ScoringFormat(lists.is_two_columns, lists.read_two_columns),
    "luna_eannot": ScoringFormat(lists.is_luna_eannot, lists.read_one_per_line),
    "one_per_line": ScoringFormat(lists.is_one_per_line, lists.read_one_per_line),
}


def recognise_format(file: TextFile) -> str | None:
    names = ["edf"] if file.is_edf else FORMATS  # the others would try to read it as text
    return next((name for name in names if FORMATS[name].recognises(file)), None)


def choose_format(file: TextFile, hints: ReaderHints) -> str:
    """The format to read a file in. The study's keys may make sense of one not recognised."""
    if file.is_edf:
        return "edf"  # even a signal file, if it is named for its annotations
    name = recognise_format(file)
    # Two scorers' columns would pass for stages and flags.
    if name and not (name == "two_columns" and _has_chosen_column(file, hints)):
        return name
    if hints.stage_column or find_stage_header(file):
        return "table"
    if hints.code_table is not None:
        return "one_per_line"
    file.refuse_if_empty("Export the scoring again.")
    raise InputError(
        f"{file.path} is in no scoring format that sleeplake recognises. Save it as one stage a "
        "line, or as a table with columns onset, duration and stage. If only its words are "
        "unusual, set stage_codes to a table of them, or set stage_column."
    )


def _has_chosen_column(file: TextFile, hints: ReaderHints) -> bool:
    return bool(hints.stage_column and find_stage_header(file, hints.stage_column))
