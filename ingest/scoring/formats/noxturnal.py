"""Nox Medical Noxturnal's event export: a header, a row of units, and events with dates."""

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.tabular import read_event_export, staged_header
from sleeplake.ingest.text.grid import TextFile


def recognises(file: TextFile) -> bool:
    if (header := staged_header(file)) is None:
        return False
    below = [line for line in header.grid.head if line.number > header.line.number]
    return bool(below) and "[]" in below[0].cells and "[s]" in map(str.lower, below[0].cells)


def read(file: TextFile, options: ScoringOptions) -> Draft:
    return read_event_export(file, options)
