"""Elan's and Visbrain's .hyp: a short header, then one code for each `time_base` seconds."""

import re

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import to_number

CODES = {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4", "5": "R", "-1": "?", "-2": "?"}
_FIELD = re.compile(r"""^\W{0,3}(time_base|epoch_nb)[\s;,"]+([\d.,]*\d)""", re.I | re.M)
_LIST = re.compile(r"^\W{0,3}epoch_list.*\n", re.I | re.M)


def recognises(file: TextFile) -> bool:
    return _LIST.search(file.text[:4096]) is not None


def read(file: TextFile, options: ScoringOptions) -> Draft:
    start = _LIST.search(file.text[:4096])
    header = file.text[: start.end()] if start else ""
    fields = {name.lower(): to_number(value) for name, value in _FIELD.findall(header)}
    if (epoch_s := fields.get("time_base")) is None:
        raise InputError(f"{file.path} lacks Elan's time_base and epoch_list. Export it again.")
    lines = enumerate(file.text[len(header) :].split("\n"), header.count("\n") + 1)
    labels = [(number, label) for number, line in lines if (label := line.strip().strip('";,'))]
    entries = [
        Entry(label, index, is_stage=True, line=number)
        for index, (number, label) in enumerate(row for row in labels if row[1][0] != "#")
    ]
    draft = Draft(entries, counted=True, epoch_s=epoch_s, codes=CODES)
    if (declared := fields.get("epoch_nb")) not in (None, len(entries)):
        message = (
            f"The header announces {declared:.0f} values; all {len(entries)} in the file were read."
        )
        draft.findings.append(Finding("scoring_count_differs", message))
    return draft
