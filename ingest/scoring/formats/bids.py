"""A BIDS events table. Its JSON sidecar, if it has `Levels`, says what the codes mean."""

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.tabular import read_tabular, staged_header
from sleeplake.ingest.text.grid import TextFile


def recognises(file: TextFile) -> bool:
    if (header := staged_header(file)) is None:
        return False
    titles = [title.lower() for title in header.titles]
    return header.grid.delimiter == "\t" and titles[:2] == ["onset", "duration"]


def read(file: TextFile, options: ScoringOptions) -> Draft:
    return read_tabular(file, options)
