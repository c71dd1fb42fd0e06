"""Luna's .eannot: a label for each epoch. Only its name tells it from any other such list."""

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.formats import one_per_line
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.text.grid import TextFile


def recognises(file: TextFile) -> bool:
    return file.path.suffix.lower() == ".eannot" and one_per_line.recognises(file)


def read(file: TextFile, options: ScoringOptions) -> Draft:
    return one_per_line.read(file, options)
