"""SOMNOmedics Domino's sleep profile: fields such as `Rate: 30 s`, then rows of `time; stage`."""

import re

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.stamps import parse_stamp
from sleeplake.ingest.scoring.vocabulary import DEFINITE, named_stage
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import to_number

_SIGNAL_ID = re.compile(r"^\W{0,3}signal[ -]?(?:id|type?)\s*:", re.I | re.M)
_RATE = re.compile(r"^\W{0,3}rate\s*:\W{0,4}([\d.,]+)\s*s", re.I | re.M)
# The milliseconds follow a comma, at which a spreadsheet may have cut the row into cells.
_ROW = re.compile(
    r"(?P<time>(?:\d\S{5,10} )?\d\d?:\d\d:\d\d)(?:[,.; ]{1,3}(?P<fraction>\d{3}))?"
    r"(?P<half> ?[AP]M)? ?[;,] ?(?P<label>[^;,]*)(?:[;,].*)?",
    re.I,
)


def recognises(file: TextFile) -> bool:
    """Domino exports position, flow events and the like in the same way; those name no stage."""
    if not _SIGNAL_ID.search(file.text[:4096]):
        return False
    rows = map(_row, file.text.split("\n"))
    return any(row and named_stage(row["label"]) in DEFINITE for row in rows)


def read(file: TextFile, options: ScoringOptions) -> Draft:
    entries: list[Entry] = []
    for number, line in enumerate(file.text.split("\n"), 1):
        row = _row(line)
        if row and (stamp := parse_stamp(_time(row))):
            entries.append(Entry(row["label"].strip(), stamp, is_stage=True, line=number))
        elif (entries or row) and re.search(r"\w", line) and not line.startswith("#"):
            raise InputError(
                f"{file.path}, line {number} is not a time and a stage, such as "
                '"30.05.2024 22:15:00,000; N2". Correct or remove it.'
            )
    rate = _RATE.search(file.text[:4096])
    return Draft(entries, epoch_s=to_number(rate[1]) if rate else None)


def _row(line: str) -> re.Match[str] | None:
    plain = " ".join(line.replace('"', "").strip().replace("\t", ";").split())
    return _ROW.fullmatch(plain) if len(plain) < 200 else None


def _time(row: re.Match[str]) -> str:
    return f"{row['time']}.{row['fraction'] or 0}{row['half'] or ''}"
