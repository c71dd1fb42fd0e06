"""Try an entry's nights, and mark what the files cannot say."""

from collections.abc import Mapping
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.channels import (
    ChannelOptions,
    ChannelRejectedError,
    Resolution,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.init.layout import Draft
from sleeplake.ingest.init.trials import spread, try_scoring
from sleeplake.ingest.signals import Recording
from sleeplake.ingest.study.document import UNDECIDED
from sleeplake.ingest.study.entries import some
from sleeplake.ingest.study.files import stem

_SCORINGS_TRIED = 200
_SIGNALS_TRIED = 3

_STAGE_CODES = """\
The scoring has bare digits (as in {file}), which labs use in different ways. Choose one:
  "rk"      0 W, 1-4 S1-S4, 5 R, 8 MT
  "aasm"    0 W, 1-3 N1-N3, 4 R
  "dynamo"  5 W, 4 R, 3 N1, 2 N2, 1 N3
or give a table, such as {{ 0 = "W", 1 = "N1", 2 = "N2", 3 = "N3", 5 = "R" }}."""
_UNITS = """\
Choose the unit that the samples really have: "uV", "mV", "V" or "nV". It overrules the headers \
of all these nights; where nights differ, use a manifest with a column `unit`."""


def mark_scoring_choices(draft: Draft, remarks: list[str]) -> None:
    trials = {
        Path(night.scoring or night.signal).name: try_scoring(
            Path(night.signal), Path(night.scoring) if night.scoring else None
        )
        for night in spread(draft.nights, _SCORINGS_TRIED)
    }
    if columns := next((t.stage_columns for t in trials.values() if t.stage_columns), None):
        listed = ", ".join(f'"{column}"' for column in columns)
        _mark(draft, "stage_column", f"Several columns hold stages. Choose one of {listed}.")
    if file := next((name for name, trial in trials.items() if trial.needs_codes), None):
        _mark(draft, "stage_codes", _STAGE_CODES.format(file=file))
    if problems := [trial.problem for trial in trials.values() if trial.problem]:
        remarks.append(f"{len(problems)} of the scorings tried cannot be used yet. {problems[0]}")
    if empty := [name for name, t in trials.items() if not (t.has_stages or t.problem)]:
        remarks.append(
            f"No stages were found for {some(empty)}, so nothing will be detected there. "
            "If they are in other files, name those with `scoring`."
        )


def mark_unit_choice(draft: Draft, recordings: Mapping[str, Recording]) -> None:
    opened = [recordings[night.signal] for night in draft.nights if night.signal in recordings]
    unknown: dict[str, str] = {}
    known: set[str] = set()
    for recording in {recording.channels: recording for recording in opened}.values():
        resolution = _resolved(recording)
        known.update(resolution.derivations)
        for name, finding in resolution.rejected.items():
            if finding.code == "unknown_unit":
                unknown.setdefault(name, stem(recording.path.name))
    if unknown:
        name, night = next(iter(unknown.items()))
        _mark(draft, "unit", f'The header of {night} gives no usable unit for "{name}".\n{_UNITS}')
        if known - unknown.keys():
            draft.keys["unit"] = dict.fromkeys(unknown, UNDECIDED)
    elif opened and all(doubts := [_amplitude_doubt(r) for r in spread(opened, _SIGNALS_TRIED)]):
        _mark(draft, "unit", f"{doubts[0]}\n{_UNITS}")


def _resolved(recording: Recording) -> Resolution:
    plan = parse_channels(None, recording.path.parent)
    return resolve_channels(recording.channels, plan, ChannelOptions())


def _amplitude_doubt(recording: Recording) -> str | None:
    """Why the header's unit cannot be right, if that is so for every channel tried."""
    doubt = None
    for derivation in spread(list(_resolved(recording).derivations.values()), _SIGNALS_TRIED):
        try:
            read_channel(recording, derivation)
        except ChannelRejectedError as error:
            doubt = str(error) if error.finding.code == "implausible_amplitude" else doubt
        except InputError:
            return None
        else:
            return None
    return doubt


def _mark(draft: Draft, key: str, comment: str) -> None:
    draft.keys[key] = UNDECIDED
    draft.comments[key] = comment
