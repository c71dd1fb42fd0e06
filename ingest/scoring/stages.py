"""Which of a scoring's entries are stages, and which stage each means. Digits are never guessed."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import UNSCORED
from sleeplake.ingest.scoring.context import ScoringContext
from sleeplake.ingest.scoring.draft import DraftEntry, StageCodesError
from sleeplake.ingest.scoring.times import JITTER_S, USUAL_EPOCHS_S, is_whole_epochs
from sleeplake.ingest.scoring.vocabulary import (
    CODE_SETS,
    DEFINITE,
    code_key,
    could_be_stage,
    digits,
    named_stage,
    names_artifact,
    names_lights,
    says_stage,
    stage_number,
)
from sleeplake.ingest.text.table import quoted

_SHORTEST_EPOCH_S = min(USUAL_EPOCHS_S) - JITTER_S
# The digits that the sets of codes disagree on. Any other is some lab's code for "not scored".
_DISPUTED_CODES = {
    "4": "S4 or REM",
    "5": "REM or wake",
    "0": "wake or unscored",
    "1": "N1 or N3",
    "3": "N3 or N1",
    "2": "N2 or a code of the lab's own",
}


def split_stages(
    entries: Sequence[DraftEntry], context: ScoringContext
) -> tuple[list[DraftEntry], list[DraftEntry]]:
    """The stages, and the other events.

    A word such as "REM" or "Movement" can name either. So the surest stages are taken first, and a
    doubtful entry joins them only where they leave room for it.
    """
    table = context.options.stage_codes if isinstance(context.options.stage_codes, dict) else {}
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


def refuse_unknown_stages(
    stages: Sequence[DraftEntry], events: Sequence[DraftEntry], context: ScoringContext
) -> None:
    """An event that only ever fills the stages' holes is a stage whose name we do not know."""
    by_label = defaultdict(list)
    for event in events:
        if event.is_stage is None and not names_lights(event.label):
            by_label[event.label].append(event)
    holes = {id(event) for event in _in_holes([e for g in by_label.values() for e in g], stages)}
    for label, group in by_label.items():
        if len(group) >= 3 and all(id(event) in holes for event in group):
            raise context.error(
                f"{quoted(label)} takes the place of a stage, but is not a known one. Say what it "
                'means in a table, such as stage_codes = { "its name" = "W" }; "?" is unscored.',
                group[0],
            )


def _if_epochs(entries: list[DraftEntry]) -> list[DraftEntry]:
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


def _clear_of(stages: Sequence[DraftEntry], others: Sequence[DraftEntry]) -> list[DraftEntry]:
    """Short or durationless entries that begin just where one of `stages` ends, and no other."""
    ends = {round(stage.end_s, 1) for stage in stages}
    ends -= {round(stage.onset_s, 1) for stage in stages}
    return [entry for entry in others if round(entry.onset_s, 1) in ends]


def _in_holes(others: Sequence[DraftEntry], stages: Sequence[DraftEntry]) -> list[DraftEntry]:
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

    def fits(entry: DraftEntry) -> bool:
        length_s = entry.duration_s or (epoch_s if marks_only else 0.0)
        return (
            length_s >= _SHORTEST_EPOCH_S
            and is_whole_epochs(length_s, epoch_s)
            and is_whole_epochs(entry.onset_s - first_s, epoch_s)
            and not taken.overlaps(entry.onset_s + JITTER_S, entry.onset_s + length_s - JITTER_S)
        )

    return [entry for entry in others if fits(entry)]


def _meaning(entry: DraftEntry, table: dict[str, str]) -> str | None:
    return table.get(code_key(entry.label)) or named_stage(entry.label)


def _may_be_epoch(entry: DraftEntry) -> bool:
    return not entry.duration_s or entry.duration_s >= _SHORTEST_EPOCH_S


def _without(entries: Sequence[DraftEntry], taken: Sequence[DraftEntry]) -> list[DraftEntry]:
    identities = set(map(id, taken))
    return [entry for entry in entries if id(entry) not in identities]


# From labels and codes to stages


def translate_stages(
    stages: Sequence[DraftEntry], own_codes: Mapping[str, str], context: ScoringContext
) -> None:
    """Replace each label by one of `core.stages.LABELS`. `own_codes` are the file's."""
    examples = {entry.label: entry for entry in reversed(stages)}
    codes = _codes_of(list(examples))
    table = _code_table(codes, examples, own_codes, context)
    meanings, unlisted = {}, set()
    for label, entry in sorted(examples.items(), key=lambda item: item[1].line or 0):
        code = codes.get(label)
        meaning = table.get(code_key(label)) or (table.get(code) if code else named_stage(label))
        if meaning is None:
            _refuse_unless_unscored(entry, code, context)
            unlisted.add(label)
        meanings[label] = meaning or UNSCORED
    _note_unlisted(Counter(codes[e.label] for e in stages if e.label in unlisted), context)

    if "S4" in meanings.values():  # N3 beside N4 is Rechtschaffen and Kales' stage 3
        meanings = {label: "S3" if stage == "N3" else stage for label, stage in meanings.items()}
    for entry in stages:
        entry.flagged |= names_artifact(entry.label)
        entry.label = meanings[entry.label]


def _codes_of(labels: Sequence[str]) -> dict[str, str]:
    """The labels that are numeric codes, each with its code."""
    codes = {label: code for label in labels if (code := digits(label))}
    numbered = {label: number for label in labels if (number := stage_number(label))}
    # "Stage 4" is deep sleep, unless the file numbers wake or REM too and so may mean anything.
    if "R" not in map(named_stage, labels) and {"0", "5"} & set(numbered.values()):
        return codes | numbered
    return codes | {label: code for label, code in numbered.items() if not named_stage(label)}


def _code_table(
    codes: Mapping[str, str],
    examples: Mapping[str, DraftEntry],
    own: Mapping[str, str],
    context: ScoringContext,
) -> Mapping[str, str]:
    """The study's own table comes first, then what the file says, then a named set."""
    chosen, used = context.options.stage_codes, set(codes.values())
    if isinstance(chosen, dict):
        return {**own, **chosen}
    if chosen is not None:
        _check_named_set(chosen, used, own, context)
        return {**CODE_SETS[chosen], **own}
    disputed = [code for code in _DISPUTED_CODES if code in used and code not in own]
    if not disputed:
        return own
    if set(disputed) <= {"1", "2", "3"} and {"W", "R"} & set(map(named_stage, examples)):
        return {**CODE_SETS["aasm"], **own}  # W, 1, 2, 3, R: the digits number the NREM stages
    entry = next(examples[label] for label, code in codes.items() if code == disputed[0])
    raise StageCodesError(
        f'{context.place(entry)}: stage "{disputed[0]}" could be {_DISPUTED_CODES[disputed[0]]}. '
        'Set stage_codes = "rk", "aasm" or "dynamo" under [[recordings]].'
    )


def _check_named_set(
    name: str, used: set[str], own: Mapping[str, str], context: ScoringContext
) -> None:
    for code in sorted(used & set(own) & set(CODE_SETS[name])):
        meanings = {own[code], CODE_SETS[name][code]}
        if len(meanings) > 1 and meanings != {"S3", "N3"}:
            context.note(
                "stage_codes_overruled",
                f'The scoring itself defines {code} as {own[code]}, so stage_codes = "{name}" was '
                "not applied to it. To overrule the file, give stage_codes as a table.",
            )
            return
    if name == "rk" and "4" in used - set(own) and "5" not in used:
        context.note(
            "stage_codes_doubtful",
            'With stage_codes = "rk" this night has S4 but no REM. If 4 means REM, use "aasm".',
        )


def _refuse_unless_unscored(entry: DraftEntry, code: str | None, context: ScoringContext) -> None:
    chosen = context.options.stage_codes
    if code is None:
        raise context.error(
            f"{quoted(entry.label)} is not a known stage. Correct it, or say what it means in a "
            'table, such as stage_codes = { "its name" = "N2" }.',
            entry,
        )
    if isinstance(chosen, dict):
        remedy = 'Add it to the table, as "?" if it means unscored.'
    elif code in _DISPUTED_CODES and (chosen, code) != ("dynamo", "0"):
        remedy = "Choose the set that this scoring uses, or give a table."
    elif len(code) > 2:
        remedy = "Check that this column holds the stages, or give stage_codes as a table."
    else:
        return
    raise StageCodesError(
        f"{context.place(entry)}: stage {quoted(code)} is not in stage_codes. {remedy}"
    )


def _note_unlisted(counts: Counter[str], context: ScoringContext) -> None:
    if counts:
        listed = ", ".join(f"{code} ({count}×)" for code, count in sorted(counts.items())[:10])
        context.note(
            "stage_code_unlisted",
            f"These codes name no stage and were read as unscored: {listed}. "
            "If they mean something else, give stage_codes as a table.",
            "info" if set(counts) <= {"-1", "9"} else "warning",
        )
