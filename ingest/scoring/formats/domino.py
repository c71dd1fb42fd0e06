"""SOMNOmedics Domino's sleep profile: fields such as `Rate: 30 s`, then rows of `time; stage`."""

import re

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.stamps import parse_stamp
from sleeplake.ingest.scoring.vocabulary import DEFINITE, named_stage
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.numbers import to_number

_SIGNAL_ID = re.compile(r"^\W{0,3}signal[ -]?(?:id|type?)\s*:", re.I | re.M)
_RATE = re.compile(r"^\W{0,3}rate\s*:\W{0,4}([\d.,]+)\s*s", re.I | re.M)
# The milliseconds follow a comma, which a spreadsheet may also have put between the cells.
_ROW = re.compile(
    r"""[\s"]*(\d[^;\t"]{4,40}?)[\s"]*(?:[;\t]|,(?!\d{3}))[\s",;]*([^;\t",]*)[\s",;]*"""
)


def recognises(file: TextFile) -> bool:
    """Domino exports position, flow events and the like in the same way; those name no stage."""
    if not _SIGNAL_ID.search(file.text[:4096]):
        return False
    rows = map(_row, file.text.split("\n"))
    return any(row and named_stage(row[2]) in DEFINITE for row in rows)


def read(file: TextFile, options: ScoringOptions) -> Draft:
    entries: list[Entry] = []
    for number, line in enumerate(file.text.split("\n"), 1):
        row = _row(line)
        if row and (stamp := parse_stamp(row[1])):
            entries.append(Entry(row[2].strip(), stamp, is_stage=True, line=number))
        elif (entries or row) and re.search(r"\w", line) and not line.startswith("#"):
            raise InputError(
                f"{file.path}, line {number} is not a time and a stage, such as "
                '"30.05.2024 22:15:00,000; N2". Correct or remove it.'
            )
    rate = _RATE.search(file.text[:4096])
    return Draft(entries, epoch_s=to_number(rate[1]) if rate else None)


def _row(line: str) -> re.Match[str] | None:
    return _ROW.fullmatch(" ".join(line.replace("\t", ";").split())) if len(line) < 200 else None
