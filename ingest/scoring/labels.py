"""Say which stage each of a scoring's labels means. Digits are never guessed."""

from collections import Counter
from collections.abc import Mapping, Sequence

from sleeplake.core.stages import UNSCORED
from sleeplake.ingest.scoring.draft import Entry, StageCodesError
from sleeplake.ingest.scoring.night import Night
from sleeplake.ingest.scoring.vocabulary import (
    CODE_SETS,
    code_key,
    digits,
    named_stage,
    names_artifact,
    stage_number,
)
from sleeplake.ingest.text.table import quoted

_SET_CODES = 'Set stage_codes = "rk", "aasm" or "dynamo" under [[recordings]].'
# The digits that the sets of codes disagree on. Any other is some lab's code for "not scored".
_MEANINGS = {
    "4": "S4 or REM",
    "5": "REM or wake",
    "0": "wake or unscored",
    "1": "N1 or N3",
    "3": "N3 or N1",
    "2": "N2 or a code of the lab's own",
}


def translate(stages: Sequence[Entry], own_codes: Mapping[str, str], night: Night) -> None:
    """Replace each label by one of `core.stages.LABELS`. `own_codes` are the file's."""
    examples = {entry.label: entry for entry in reversed(stages)}
    codes = _codes_of(list(examples))
    table = _table(codes, examples, own_codes, night)
    meanings, unlisted = {}, set()
    for label, entry in sorted(examples.items(), key=lambda item: item[1].line or 0):
        code = codes.get(label)
        meaning = table.get(code_key(label)) or (table.get(code) if code else named_stage(label))
        if meaning is None:
            _refuse_unless_unscored(entry, code, night)
            unlisted.add(label)
        meanings[label] = meaning or UNSCORED
    _note_unlisted(Counter(codes[e.label] for e in stages if e.label in unlisted), night)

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


def _table(
    codes: Mapping[str, str], examples: Mapping[str, Entry], own: Mapping[str, str], night: Night
) -> Mapping[str, str]:
    """The study's own table comes first, then what the file says, then a named set."""
    chosen, used = night.options.stage_codes, set(codes.values())
    if isinstance(chosen, dict):
        return {**own, **chosen}
    if chosen is not None:
        _check_named_set(chosen, used, own, night)
        return {**CODE_SETS[chosen], **own}
    disputed = [code for code in _MEANINGS if code in used and code not in own]
    if not disputed:
        return own
    if set(disputed) <= {"1", "2", "3"} and {"W", "R"} & set(map(named_stage, examples)):
        return {**CODE_SETS["aasm"], **own}  # W, 1, 2, 3, R: the digits number the NREM stages
    entry = next(examples[label] for label, code in codes.items() if code == disputed[0])
    raise StageCodesError(
        f'{night.place(entry)}: stage "{disputed[0]}" could be {_MEANINGS[disputed[0]]}. '
        + _SET_CODES
    )


def _check_named_set(name: str, used: set[str], own: Mapping[str, str], night: Night) -> None:
    for code in sorted(used & set(own) & set(CODE_SETS[name])):
        if own[code] != CODE_SETS[name][code] and {own[code], CODE_SETS[name][code]} != {
            "S3",
            "N3",
        }:
            night.note(
                "stage_codes_overruled",
                f'The scoring itself defines {code} as {own[code]}, so stage_codes = "{name}" was '
                "not applied to it. To overrule the file, give stage_codes as a table.",
            )
            return
    if name == "rk" and "4" in used - set(own) and "5" not in used:
        night.note(
            "stage_codes_doubtful",
            'With stage_codes = "rk" this night has S4 but no REM. If 4 means REM, use "aasm".',
        )


def _refuse_unless_unscored(entry: Entry, code: str | None, night: Night) -> None:
    chosen = night.options.stage_codes
    if code is None:
        raise night.error(
            f"{quoted(entry.label)} is not a known stage. Correct it, or say what it means in a "
            'table, such as stage_codes = { "its name" = "N2" }.',
            entry,
        )
    if isinstance(chosen, dict):
        remedy = 'Add it to the table, as "?" if it means unscored.'
    elif code in _MEANINGS and (chosen, code) != ("dynamo", "0"):
        remedy = "Choose the set that this scoring uses, or give a table."
    elif len(code) > 2:
        remedy = "Check that this column holds the stages, or give stage_codes as a table."
    else:
        return
    raise StageCodesError(
        f"{night.place(entry)}: stage {quoted(code)} is not in stage_codes. {remedy}"
    )


def _note_unlisted(counts: Counter[str], night: Night) -> None:
    if counts:
        listed = ", ".join(f"{code} ({count}×)" for code, count in sorted(counts.items())[:10])
        night.note(
            "stage_code_unlisted",
            f"These codes name no stage and were read as unscored: {listed}. "
            "If they mean something else, give stage_codes as a table.",
            "info" if set(counts) <= {"-1", "9"} else "warning",
        )
