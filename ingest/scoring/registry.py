"""The scoring formats, in the order in which they are tried.

A format is a module of `formats/` with `recognises(file) -> bool` and `read(file, options)`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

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
    return next((name for name in FORMATS if reader(name).recognises(file)), None)
