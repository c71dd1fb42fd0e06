"""The study's other keys: chosen where the files say enough, else marked for the user."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.channels import (
    ChannelOptions,
    ChannelRejectedError,
    Resolution,
    labels,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.init.entries import Proposal, ProposedEntry
from sleeplake.ingest.init.inventory import FolderInventory
from sleeplake.ingest.init.pairing import spread, try_scoring
from sleeplake.ingest.signals import Recording
from sleeplake.ingest.study.document import UNDECIDED, Place
from sleeplake.ingest.study.entries import some_quoted
from sleeplake.ingest.study.paths import stem
from sleeplake.ingest.study.subjects import read_subject_file

_SCORINGS_TRIED = 200
_SIGNALS_TRIED = 3
_SUBJECTS_NAME = re.compile(
    r"[^/]*(?:subject|participant|demograph|covariate)[^/]*\.(?:csv|tsv|xlsx)", re.IGNORECASE
)

_STAGE_CODES = """\
The scoring has bare digits (as in {file}), which labs use in different ways. Choose one:
  "rk"      0 W, 1-4 S1-S4, 5 R, 8 MT
  "aasm"    0 W, 1-3 N1-N3, 4 R
  "dynamo"  5 W, 4 R, 3 N1, 2 N2, 1 N3
or give a table, such as {{ 0 = "W", 1 = "N1", 2 = "N2", 3 = "N3", 5 = "R" }}."""
_UNITS = """\
Choose the unit that the samples really have: "uV", "mV", "V" or "nV". It overrules the headers \
of all these nights; where nights differ, use a manifest with a column `unit`."""

_Site = tuple[str, ...]


def mark_scoring_choices(entry: ProposedEntry, remarks: list[str]) -> None:
    trials = {
        Path(night.scoring or night.signal).name: try_scoring(
            Path(night.signal), Path(night.scoring) if night.scoring else None
        )
        for night in spread(entry.nights, _SCORINGS_TRIED)
    }
    if columns := next((t.stage_columns for t in trials.values() if t.stage_columns), None):
        listed = ", ".join(f'"{column}"' for column in columns)
        _mark(entry, "stage_column", f"Several columns hold stages. Choose one of {listed}.")
    if file := next((name for name, trial in trials.items() if trial.needs_codes), None):
        _mark(entry, "stage_codes", _STAGE_CODES.format(file=file))
    if problems := [trial.problem for trial in trials.values() if trial.problem]:
        remarks.append(f"{len(problems)} of the scorings tried cannot be used yet. {problems[0]}")
    if empty := [name for name, t in trials.items() if not (t.has_stages or t.problem)]:
        remarks.append(
            f"No stages were found for {some_quoted(empty)}, so nothing will be detected there. "
            "If they are in other files, name those with `scoring`."
        )


def mark_unit_choice(entry: ProposedEntry, recordings: Mapping[str, Recording]) -> None:
    opened = [recordings[night.signal] for night in entry.nights if night.signal in recordings]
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
        _mark(entry, "unit", f'The header of {night} gives no usable unit for "{name}".\n{_UNITS}')
        if known - unknown.keys():
            entry.keys["unit"] = dict.fromkeys(unknown, UNDECIDED)
    elif opened and all(doubts := [_amplitude_doubt(r) for r in spread(opened, _SIGNALS_TRIED)]):
        _mark(entry, "unit", f"{doubts[0]}\n{_UNITS}")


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


def _resolved(recording: Recording, unit: str | None = None) -> Resolution:
    """The channels that a study without `[channels]` would analyse."""
    plan = parse_channels(None, recording.path.parent)
    return resolve_channels(recording.channels, plan, ChannelOptions(unit=unit))


def _mark(entry: ProposedEntry, key: str, comment: str) -> None:
    entry.keys[key] = UNDECIDED
    entry.comments[key] = comment


def choose_subject_table(
    inventory: FolderInventory, proposal: Proposal, remarks: list[str]
) -> str | None:
    """A table beside the study file that has rows for these subjects."""
    recorded = {night.subject for entry in proposal.entries for night in entry.nights}
    for name in filter(_SUBJECTS_NAME.fullmatch, inventory.others):
        try:
            table = read_subject_file(str(inventory.path(name)), recorded, Place(name))
        except StudyError:
            continue
        if not recorded.isdisjoint(table.rows):
            return name
        remarks.append(f"{name} is not used: it has no row for {some_quoted(sorted(recorded))}.")
    return None


# One name for each EEG channel, however the nights spell it


def choose_channels(proposal: Proposal, remarks: list[str]) -> tuple[dict[str, Any] | None, str]:
    """The `[channels]` table, if one is needed, and the comment above it."""
    kept = [
        proposal.recordings[night.signal] for entry in proposal.entries for night in entry.nights
    ]
    montages = {recording.channels: recording for recording in kept}
    resolved = {headers: _resolved(recording, "uV") for headers, recording in montages.items()}
    eeg = {headers: [*found.derivations, *found.rejected] for headers, found in resolved.items()}
    nights = [eeg[recording.channels] for recording in kept]
    if not any(nights):
        present = dict.fromkeys(f'"{header.label}"' for headers in montages for header in headers)
        comment = f"No label looks like EEG. List the ones to analyse, of {', '.join(present)}."
        return {"include": [UNDECIDED]}, comment
    if lacking := [r.path.name for r, found in zip(kept, nights, strict=True) if not found]:
        remarks.append(
            f"No label looks like EEG in {some_quoted(lacking)}. Add theirs under [channels]."
        )
    if table := _channel_table(nights, remarks):
        return table, "The nights spell their channels differently. Each name lists its labels."
    found = list(dict.fromkeys(label for night in nights for label in night))
    return None, (
        f"Every EEG channel is analysed under its own label: {some_quoted(found)}.\n"
        "To choose or rename channels, list the labels that each may have:"
    )


def _channel_table(nights: Sequence[Sequence[str]], remarks: list[str]) -> dict[str, Any] | None:
    """The `[channels]` that unite the spellings. None if the nights agree already."""
    montages = [set(montage) for montage in dict.fromkeys(map(tuple, nights))]
    counts = Counter(label for night in nights for label in night)
    is_net = labels.is_dense_net(list(counts))
    groups: dict[_Site, list[str]] = defaultdict(list)
    for label, _ in counts.most_common():
        groups[labels.spelling(label) if is_net else labels.sites(label)].append(label)
    _join_bare_electrodes(groups, montages, remarks)
    if all(len(group) == 1 for group in groups.values()):
        return None
    electrodes = Counter(site[0] for site in groups)
    table: dict[str, Any] = {}
    for site, group in groups.items():
        words = labels.spelling(group[0])
        is_alone = electrodes[site[0]] == 1 and labels.is_referenced_form(group[0], words[0])
        name = "-".join(map(_usual_case, words[:1] if is_alone else words))
        table[name] = {"first_of": group} if _meet(group, montages) else group
    return table


def _join_bare_electrodes(
    groups: dict[_Site, list[str]], montages: Sequence[set[str]], remarks: list[str]
) -> None:
    """C3 in some nights and C3-M2 in the others are one channel, if the user agrees."""
    for site in [site for site in groups if len(site) == 1]:
        bare = groups[site]
        forms = [s for s, group in groups.items() if labels.is_referenced_form(group[0], bare[0])]
        if len(forms) == 1 and not _meet([*bare, *groups[forms[0]]], montages):
            remarks.append(
                f'"{bare[0]}" and "{groups[forms[0]][0]}" are taken as one channel. '
                "If their references differ, separate them under [channels]."
            )
            groups[forms[0]] += groups.pop(site)


def _meet(group: Sequence[str], montages: Sequence[set[str]]) -> bool:
    """Whether some night has two of these labels."""
    return any(len(montage.intersection(group)) > 1 for montage in montages)


def _usual_case(word: str) -> str:
    return word.upper().replace("Z", "z").replace("FP", "Fp")
