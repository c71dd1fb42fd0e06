"""Compumedics Profusion's XML: one element for each epoch, and scored events in seconds."""

from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.markup import (
    child_number,
    child_text,
    event_times,
    has_element,
    parse_xml,
)
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.text.grid import TextFile

CODES = {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4", "5": "R", "6": "MT", "9": "?"}


def recognises(file: TextFile) -> bool:
    return has_element(file, "CMPStudyConfig") or has_element(file, "SleepStages")


def read(file: TextFile, options: ScoringOptions) -> Draft:
    root = parse_xml(file)
    entries = [
        Entry((stage.text or "").strip(), index, is_stage=True)
        for index, stage in enumerate(root.iter("sleepstage"))
    ]
    entries += [
        Entry(
            child_text(event, "name") or "",
            *event_times(event, f"{file.path}, event {number}"),
            is_stage=False,
            channel=child_text(event, "input"),
        )
        for number, event in enumerate(root.iter("scoredevent"), 1)
    ]
    epoch_s = child_number(root, "epochlength", str(file.path))
    return Draft(entries, counted=True, epoch_s=epoch_s, codes=CODES)
