"""Embla RemLogic's event export: fields, a list of the events included, then a table."""

import re

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.tabular import read_event_export, staged_header
from sleeplake.ingest.text.grid import TextFile

_TITLE = re.compile(r"remlogic|somnologica|^sleep-(?:s[0-4]|rem)$", re.I)


def recognises(file: TextFile) -> bool:
    firsts = (line.cells[0] for grid in file.grids for line in grid.head[:40])
    return any(map(_TITLE.search, firsts)) and staged_header(file) is not None


def read(file: TextFile, options: ScoringOptions) -> Draft:
    return read_event_export(file, options)
