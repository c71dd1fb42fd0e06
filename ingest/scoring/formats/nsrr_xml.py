"""The National Sleep Research Resource's XML: stages are runs among the scored events."""

from sleeplake.ingest.scoring.draft import Draft, Entry
from sleeplake.ingest.scoring.formats.profusion_xml import CODES
from sleeplake.ingest.scoring.markup import (
    child_number,
    child_text,
    event_times,
    has_element,
    parse_xml,
)
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.stamps import parse_stamp
from sleeplake.ingest.scoring.vocabulary import fold, is_stage_group, named_stage
from sleeplake.ingest.text.grid import TextFile


def recognises(file: TextFile) -> bool:
    return has_element(file, "PSGAnnotation")


def read(file: TextFile, options: ScoringOptions) -> Draft:
    root = parse_xml(file)
    draft = Draft([], epoch_s=child_number(root, "epochlength", str(file.path)), codes=CODES)
    for number, event in enumerate(root.iter("scoredevent"), 1):
        name, _, code = (child_text(event, "eventconcept") or "").partition("|")
        if fold(name) == "recording start time":
            # The date before the time is blanked in NSRR's files.
            clock = parse_stamp((child_text(event, "clocktime") or "").rpartition(" ")[2])
            draft.stated_start_s = clock.time_s if clock else None
            continue
        category = (child_text(event, "eventtype") or "").partition("|")[0].strip() or None
        is_stage = is_stage_group(category) if category else None
        draft.entries.append(
            Entry(
                (code if is_stage and code and not named_stage(name) else name).strip(),
                *event_times(event, f"{file.path}, event {number}"),
                is_stage=is_stage,
                channel=child_text(event, "signallocation"),
                category=category,
            )
        )
    return draft
