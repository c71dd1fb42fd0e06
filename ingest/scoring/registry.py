"""The scoring formats, in the order in which they are tried.

A format is a module of `formats/` with `recognises(file) -> bool` and `read(file, options)`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.columns import find_stage_header
from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.text.grid import TextFile

if TYPE_CHECKING:
    from sleeplake.ingest.scoring.options import ScoringOptions

# The name that users write, and the module. The more particular a format, the earlier it comes.
FORMATS = {
    "edf": "edf",
    "nsrr_xml": "nsrr_xml",
    "profusion_xml": "profusion_xml",
    "json": "json_list",
    "elan": "elan",
    "domino": "domino",
    "remlogic": "remlogic",
    "snooz": "snooz",
    "luna_annot": "luna_annot",
    "bids": "bids",
    "noxturnal": "noxturnal",
    "table": "table",
    "two_columns": "two_columns",
    "luna_eannot": "luna_eannot",
    "one_per_line": "one_per_line",
}


class Format(Protocol):
    def recognises(self, file: TextFile) -> bool: ...

    def read(self, file: TextFile, options: "ScoringOptions") -> Draft: ...


def reader(name: str) -> Format:
    return cast(Format, import_module(f"sleeplake.ingest.scoring.formats.{FORMATS[name]}"))


def recognise(file: TextFile) -> str | None:
    names = ["edf"] if file.is_edf else FORMATS  # the others would try to read it as text
    return next((name for name in names if reader(name).recognises(file)), None)


def choose(file: TextFile, options: "ScoringOptions") -> str:
    """The format to read a file in. The study's keys may make sense of one not recognised."""
    if file.is_edf:
        return "edf"  # even a signal file, if it is named for its annotations
    name = recognise(file)
    # Two scorers' columns would pass for stages and flags.
    if name and not (name == "two_columns" and _has_chosen_column(file, options)):
        return name
    if options.stage_column or find_stage_header(file):
        return "table"
    if isinstance(options.stage_codes, dict):
        return "one_per_line"
    file.refuse_if_empty("Export the scoring again.")
    raise InputError(
        f"{file.path} is in no scoring format that sleeplake recognises. Save it as one stage a "
        "line, or as a table with columns onset, duration and stage. If only its words are "
        "unusual, set stage_codes to a table of them, or set stage_column."
    )


def _has_chosen_column(file: TextFile, options: "ScoringOptions") -> bool:
    return bool(options.stage_column and find_stage_header(file, options.stage_column))
