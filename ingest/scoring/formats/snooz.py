"""Snooz's accessory file: events by group and name, with the stages in the group `stage`."""

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.tabular import read_tabular, staged_header
from sleeplake.ingest.scoring.vocabulary import fold
from sleeplake.ingest.text.grid import TextFile

CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "S4", "5": "R", "6": "MT"}
CODES |= dict.fromkeys("789", "?")
_COLUMNS = {"group", "name", "start sec", "duration sec"}


def recognises(file: TextFile) -> bool:
    header = staged_header(file)
    return header is not None and set(map(fold, header.titles)) >= _COLUMNS


def read(file: TextFile, options: ScoringOptions) -> Draft:
    draft = read_tabular(file, options.model_copy(update={"stage_column": "name"}))
    for entry in draft.entries:
        entry.label, _, channel = entry.label.partition("@@")
        entry.channel = entry.channel or channel or None
        entry.is_stage = bool(entry.is_stage)
    draft.codes = CODES
    return draft
