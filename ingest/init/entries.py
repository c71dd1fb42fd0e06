"""The `[[recordings]]` entries for all that a folder holds."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.init.generalising import literal
from sleeplake.ingest.init.inventory import Inventory
from sleeplake.ingest.init.layout import Draft, drafted, pattern_entries
from sleeplake.ingest.init.manifest import manifest_entry
from sleeplake.ingest.init.names import subject_folder
from sleeplake.ingest.init.scorings import choose_scorings
from sleeplake.ingest.init.trials import try_scoring
from sleeplake.ingest.signals import Recording, open_recording
from sleeplake.ingest.study.entries import some

_MANIFEST_NAME = re.compile(r"(?:manifest|nights|recordings)\.(?:csv|tsv|xlsx)", re.IGNORECASE)


@dataclass
class Entries:
    drafts: list[Draft] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    """The text of each further file to write, by its name."""
    recordings: dict[str, Recording] = field(default_factory=dict)
    """The opened signal files, by path."""


def draft_entries(inventory: Inventory, remarks: list[str]) -> Entries:
    entries = Entries(_layout_entries(inventory))
    if own := _own_manifest(inventory):
        entries.drafts = [own]
    elif inventory.signals:
        _add_loose_files(entries, inventory, remarks)
    problems = _open_all(entries)
    if not entries.recordings:
        raise StudyError(_why_nothing(inventory, problems))
    for draft in entries.drafts:
        _skip_unusable(draft, problems, remarks)
    entries.drafts = [draft for draft in entries.drafts if draft.nights]
    if inventory.closed:
        remarks.append(f"Left out: {some(inventory.closed)}. {_why_closed(inventory)}")
    if inventory.unnameable:
        remarks.append(f"Rename {some(inventory.unnameable)}: a study cannot name such files.")
    return entries


def _layout_entries(inventory: Inventory) -> list[Draft]:
    several = len(inventory.layouts) > 1
    drafts = []
    for key, folder in inventory.layouts:
        cohort = re.sub(r"/?polysomnography$", "", folder).replace("/", "-") or key
        keys = {"cohort": cohort, key: folder} if several else {key: folder}
        if key == "bids" and several:
            # Every BIDS data set has its own sub-01.
            keys |= {"id": f"{literal(cohort)}-{{id}}", "subject": f"{literal(cohort)}-{{subject}}"}
        drafts.append(drafted(keys, inventory))
    return drafts


def _own_manifest(inventory: Inventory) -> Draft | None:
    """A manifest that the folder has already, if the files that it names are there."""
    for name in filter(_MANIFEST_NAME.fullmatch, inventory.others):
        try:
            draft = drafted({"manifest": name}, inventory)
        except StudyError:
            continue
        if any(Path(night.signal).exists() for night in draft.nights):
            return draft
    return None


def _add_loose_files(entries: Entries, inventory: Inventory, remarks: list[str]) -> None:
    pairs = choose_scorings(inventory, remarks)
    alone = [signal for signal, scoring in pairs.items() if not scoring and any(pairs.values())]
    unscored = {name for name in alone if not try_scoring(inventory.path(name), None).has_stages}
    if signal := next(filter(subject_folder, pairs), None):
        remarks.append(f'Folders such as "{subject_folder(signal)}" are taken to be subjects.')
    if drafts := pattern_entries(pairs, unscored, inventory):
        entries.drafts += drafts
    else:
        draft, text = manifest_entry(pairs, inventory)
        entries.drafts.append(draft)
        entries.files[draft.keys["manifest"]] = text
        remarks.append(f"The nights are listed in {draft.keys['manifest']}: check its rows.")


def _open_all(entries: Entries) -> dict[str, str]:
    """Why each signal file that cannot be opened cannot."""
    problems = {}
    for night in (night for draft in entries.drafts for night in draft.nights):
        try:
            entries.recordings[night.signal] = open_recording(Path(night.signal))
        except InputError as error:
            problems[night.signal] = str(error)
    return problems


def _skip_unusable(draft: Draft, problems: dict[str, str], remarks: list[str]) -> None:
    """So that the study runs as it is. The user is told, here and in the file."""
    broken = [night for night in draft.nights if night.signal in problems]
    if broken:
        listed = some([night.id for night in broken])
        remarks.append(f"Left out, as unreadable: {listed}. {problems[broken[0].signal]}")
    readable = [night for night in draft.nights if night.signal not in problems]
    unscored = [night for night in readable if night.scoring and not Path(night.scoring).exists()]
    if unscored and len(unscored) < len(readable):
        remarks.append(f"Left out, for want of a scoring file: {some([n.id for n in unscored])}.")
        broken += unscored
    if skipped := [night.id for night in broken]:
        draft.keys["skip_ids"] = skipped
        draft.comments["skip_ids"] = (
            "Unreadable or unscored. Remove each from here once it is mended."
        )
        draft.nights = [night for night in draft.nights if night.id not in set(skipped)]


def _why_nothing(inventory: Inventory, problems: dict[str, str]) -> str:
    start = f"{inventory.root} holds no recording that can be read."
    if problems:
        return f"{start} {next(iter(problems.values()))}"
    return f"{start} {_why_closed(inventory)}"


def _why_closed(inventory: Inventory) -> str:
    try:
        for name in inventory.closed:
            open_recording(inventory.path(name))
    except InputError as error:
        return str(error)
    return "Name a folder with EDF, BDF, BrainVision, FIF or EEGLAB files in or below it."
