"""Write a first study file for a folder."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from os.path import lexists
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StudyError
from sleeplake.ingest.init.channels import channel_table, eeg_labels
from sleeplake.ingest.init.choices import mark_scoring_choices, mark_unit_choice
from sleeplake.ingest.init.entries import Entries, draft_entries
from sleeplake.ingest.init.inventory import Inventory, take_inventory
from sleeplake.ingest.init.rendering import study_text
from sleeplake.ingest.study.document import UNDECIDED, Place
from sleeplake.ingest.study.entries import some
from sleeplake.ingest.study.subjects import read_subject_file

_SUBJECTS_NAME = re.compile(
    r"[^/]*(?:subject|participant|demograph|covariate)[^/]*\.(?:csv|tsv|xlsx)", re.IGNORECASE
)


@dataclass(frozen=True)
class Started:
    path: Path
    remarks: tuple[str, ...]
    """What to tell the user, one item to a line."""
    undecided: tuple[str, ...]
    """The keys that the user must fill in before `ingest` will run."""


def init_study(folder: str | PathLike[str]) -> Path:
    """Write `study.toml` into a folder of recordings. Nothing is overwritten."""
    return start_study(folder).path


def start_study(folder: str | PathLike[str]) -> Started:
    """As `init_study`, with what was found and what is left to decide."""
    path = _free_path(Path(folder))
    inventory = take_inventory(path.parent.absolute())
    notes: list[str] = []
    entries = draft_entries(inventory, notes)
    for draft in entries.drafts:
        mark_scoring_choices(draft, notes)
        mark_unit_choice(draft, entries.recordings)
    channels, about_channels = _channels(entries, notes)
    subjects = _subject_table(inventory, entries, notes)
    notes = [note.replace(f"{inventory.root}/", "") for note in notes]
    text = study_text(entries.drafts, channels, about_channels, subjects, notes)
    _write_new({**entries.files, path.name: text}, path.parent)
    tables = [*(draft.keys for draft in entries.drafts), channels or {}]
    undecided = tuple(dict.fromkeys(key for table in tables for key in _undecided(table)))
    count = sum(len(draft.nights) for draft in entries.drafts)
    remarks = [f"Found {count:,} recording{'' if count == 1 else 's'}.", *notes]
    if undecided:
        remarks.append(
            f'The files do not say everything: replace "{UNDECIDED}" for '
            f"{' and '.join(undecided)} in {path}. The comment above it lists the choices."
        )
    return Started(path, tuple(remarks), undecided)


def _free_path(folder: Path) -> Path:
    if not folder.is_dir():
        raise StudyError(f"{folder} is not a folder. Name the folder that holds the recordings.")
    if lexists(path := folder / "study.toml"):
        raise StudyError(
            f"{path} exists already and is left as it is. Give it to `sleeplake ingest`, "
            "or rename it to start afresh."
        )
    return path


def _channels(entries: Entries, notes: list[str]) -> tuple[dict[str, Any] | None, str]:
    """The `[channels]` table, if one is needed, and the comment above it."""
    kept = [entries.recordings[night.signal] for draft in entries.drafts for night in draft.nights]
    montages = {recording.channels: recording for recording in kept}
    labels = {headers: eeg_labels(recording) for headers, recording in montages.items()}
    nights = [labels[recording.channels] for recording in kept]
    if not any(nights):
        present = dict.fromkeys(f'"{header.label}"' for headers in montages for header in headers)
        comment = f"No label looks like EEG. List the ones to analyse, of {', '.join(present)}."
        return {"include": [UNDECIDED]}, comment
    if lacking := [r.path.name for r, found in zip(kept, nights, strict=True) if not found]:
        notes.append(f"No label looks like EEG in {some(lacking)}. Add theirs under [channels].")
    if table := channel_table(nights, notes):
        return table, "The nights spell their channels differently. Each name lists its labels."
    found = list(dict.fromkeys(label for night in nights for label in night))
    return None, (
        f"Every EEG channel is analysed under its own label: {some(found)}.\n"
        "To choose or rename channels, list the labels that each may have:"
    )


def _subject_table(inventory: Inventory, entries: Entries, notes: list[str]) -> str | None:
    """A table beside the study file that has rows for these subjects."""
    recorded = {night.subject for draft in entries.drafts for night in draft.nights}
    for name in filter(_SUBJECTS_NAME.fullmatch, inventory.others):
        try:
            table = read_subject_file(str(inventory.path(name)), recorded, Place(name))
        except StudyError:
            continue
        if not recorded.isdisjoint(table.rows):
            return name
        notes.append(f"{name} is not used: it has no row for {some(sorted(recorded))}.")
    return None


def _undecided(table: Mapping[str, Any]) -> list[str]:
    return [
        key
        for key, value in table.items()
        if value in (UNDECIDED, [UNDECIDED])
        or (isinstance(value, dict) and UNDECIDED in value.values())
    ]


def _write_new(files: Mapping[str, str], folder: Path) -> None:
    """All of the files or none."""
    written: list[Path] = []
    try:
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                written.append(folder / name)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise StudyError(
            f"The study file cannot be written in {folder}: {error.strerror}. If the folder is "
            "read-only, put a link to it in a folder of your own, and name that one."
        ) from None
