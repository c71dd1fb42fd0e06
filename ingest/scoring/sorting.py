"""Tell stages from other events, in files that list both together."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sleeplake.core.intervals import Intervals
from sleeplake.ingest.scoring.draft import Entry
from sleeplake.ingest.scoring.events import names_lights
from sleeplake.ingest.scoring.night import JITTER_S, USUAL_EPOCHS_S, Night, is_whole_epochs
from sleeplake.ingest.scoring.vocabulary import (
    DEFINITE,
    code_key,
    could_be_stage,
    digits,
    named_stage,
    says_stage,
)
from sleeplake.ingest.text.table import quoted

_SHORTEST_EPOCH_S = min(USUAL_EPOCHS_S) - JITTER_S


def sort_entries(entries: Sequence[Entry], night: Night) -> tuple[list[Entry], list[Entry]]:
    """The stages, and the other events.

    A word such as "REM" or "Movement" can name either. So the surest stages are taken first, and a
    doubtful entry joins them only where they leave room for it.
    """
    table = night.options.stage_codes if isinstance(night.options.stage_codes, dict) else {}
    open_entries = [entry for entry in entries if entry.is_stage is None]
    doubtful = [e for e in open_entries if could_be_stage(e.label) or code_key(e.label) in table]
    stages = [entry for entry in entries if entry.is_stage]
    declared = [entry for entry in doubtful if says_stage(entry.label)]
    if declared and not {"W", "R"} & {_meaning(entry, table) for entry in declared}:
        # As in "Wake", "Stage 1", "Stage 2", "REM", where only the numbers need the word.
        declared += [e for e in doubtful if _meaning(e, table) in ("W", "R") and _may_be_epoch(e)]
    stages += declared
    if not stages:
        words = [e for e in doubtful if _meaning(e, table) in DEFINITE and not digits(e.label)]
        stages = _if_epochs(words) or _if_epochs([e for e in doubtful if digits(e.label)])
    stages += _in_holes(_without(doubtful, stages), stages)
    return stages, _without(entries, stages)


def refuse_unknown_stages(stages: Sequence[Entry], events: Sequence[Entry], night: Night) -> None:
    """An event that only ever fills the stages' holes is a stage whose name we do not know."""
    by_label = defaultdict(list)
    for event in events:
        if event.is_stage is None and not names_lights(event.label):
            by_label[event.label].append(event)
    holes = {id(event) for event in _in_holes([e for g in by_label.values() for e in g], stages)}
    for label, group in by_label.items():
        if len(group) >= 3 and all(id(event) in holes for event in group):
            raise night.error(
                f"{quoted(label)} takes the place of a stage, but is not a known one. Say what it "
                'means in a table, such as stage_codes = { "its name" = "W" }; "?" is unscored.',
                group[0],
            )


def _meaning(entry: Entry, table: dict[str, str]) -> str | None:
    return table.get(code_key(entry.label)) or named_stage(entry.label)


def _may_be_epoch(entry: Entry) -> bool:
    return not entry.duration_s or entry.duration_s >= _SHORTEST_EPOCH_S


def _without(entries: Sequence[Entry], taken: Sequence[Entry]) -> list[Entry]:
    identities = set(map(id, taken))
    return [entry for entry in entries if id(entry) not in identities]


def _if_epochs(entries: list[Entry]) -> list[Entry]:
    """Those of `entries` that are timed as stages are, and not as triggers or eye movements."""
    lasting = [entry for entry in entries if (entry.duration_s or 0) >= _SHORTEST_EPOCH_S]
    if lasting:
        return lasting + _clear_of(lasting, _without(entries, lasting))
    if len(entries) < 2:
        return []
    ordered = sorted(entries, key=lambda entry: entry.onset_s)
    steps_s = np.diff([entry.onset_s for entry in ordered])
    back_to_back = np.abs(steps_s - [entry.duration_s or 0 for entry in ordered[:-1]]) <= JITTER_S
    on_a_grid = max(
        np.mean([is_whole_epochs(step_s, epoch_s) for step_s in steps_s])
        for epoch_s in USUAL_EPOCHS_S
    )
    untimed = all(entry.duration_s is None for entry in entries)
    return entries if untimed or max(on_a_grid, back_to_back.mean()) >= 0.8 else []


def _clear_of(stages: Sequence[Entry], others: Sequence[Entry]) -> list[Entry]:
    """Short or durationless entries that begin just where one of `stages` ends, and no other."""
    ends = {round(stage.end_s, 1) for stage in stages}
    ends -= {round(stage.onset_s, 1) for stage in stages}
    return [entry for entry in others if round(entry.onset_s, 1) in ends]


def _in_holes(others: Sequence[Entry], stages: Sequence[Entry]) -> list[Entry]:
    """Those of `others` that are whole epochs on the stages' grid, where no stage is."""
    if not stages or not others:
        return []
    first_s = min(stage.onset_s for stage in stages)
    lengths_s = [stage.onset_s - first_s for stage in stages]
    lengths_s += [stage.duration_s for stage in stages if stage.duration_s]
    epoch_s = max(USUAL_EPOCHS_S, key=lambda s: sum(is_whole_epochs(n, s) for n in lengths_s))
    marks_only = not any(stage.duration_s for stage in stages)
    taken = Intervals(
        [stage.onset_s for stage in stages],
        [stage.onset_s + (stage.duration_s or epoch_s) for stage in stages],
    )

    def fits(entry: Entry) -> bool:
        length_s = entry.duration_s or (epoch_s if marks_only else 0.0)
        return (
            length_s >= _SHORTEST_EPOCH_S
            and is_whole_epochs(length_s, epoch_s)
            and is_whole_epochs(entry.onset_s - first_s, epoch_s)
            and not taken.overlaps(entry.onset_s + JITTER_S, entry.onset_s + length_s - JITTER_S)
        )

    return [entry for entry in others if fits(entry)]
