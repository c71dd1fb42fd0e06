"""The `[[recordings]]` entries for a folder: by patterns if possible, else by a manifest."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.init.inventory import (
    FolderInventory,
    core_name,
    folders_of,
    is_person,
    is_visit,
    sleep_edf_name,
    subject_folder,
)
from sleeplake.ingest.init.pairing import choose_scorings, try_scoring
from sleeplake.ingest.signals import Recording, open_recording
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Search, read_entry, some_quoted
from sleeplake.ingest.study.paths import composed, stem
from sleeplake.ingest.study.recordings import find_nights
from sleeplake.ingest.study.sources import FoundNight

_MANIFEST_NAME = re.compile(r"(?:manifest|nights|recordings)\.(?:csv|tsv|xlsx)", re.IGNORECASE)
_MOST_ENTRIES = 12
# Stand-ins that no path holds, so that a placeholder is one character while paths are compared.
_ID, _SUBJECT = "\x01", "\x02"
# A spreadsheet would run such a cell as a formula, and # starts a comment.
_UNSAFE_START = "=+-@#~ "

_Pairs = Mapping[str, str | None]
"""The scoring of each signal file."""


@dataclass
class ProposedEntry:
    """One entry of the study file."""

    keys: dict[str, Any]
    nights: list[FoundNight]
    comments: dict[str, str] = field(default_factory=dict)
    """By key."""


@dataclass
class Proposal:
    """What the study file will say about the recordings."""

    entries: list[ProposedEntry] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    """The text of each further file to write, by its name."""
    recordings: dict[str, Recording] = field(default_factory=dict)
    """The opened signal files, by path."""


def propose_entries(inventory: FolderInventory, remarks: list[str]) -> Proposal:
    proposal = Proposal(_layout_entries(inventory))
    if own := _own_manifest(inventory):
        proposal.entries = [own]
    elif inventory.signals:
        _add_loose_files(proposal, inventory, remarks)
    problems = _open_all(proposal)
    if not proposal.recordings:
        cause = next(iter(problems.values()), None) or _why_closed(inventory)
        raise StudyError(f"{inventory.root} holds no recording that can be read. {cause}")
    for entry in proposal.entries:
        _skip_unusable(entry, problems, remarks)
    proposal.entries = [entry for entry in proposal.entries if entry.nights]
    if inventory.closed:
        remarks.append(f"Left out: {some_quoted(inventory.closed)}. {_why_closed(inventory)}")
    if inventory.unnameable:
        remarks.append(
            f"Rename {some_quoted(inventory.unnameable)}: a study cannot name such files."
        )
    return proposal


def _with_nights(keys: dict[str, Any], inventory: FolderInventory) -> ProposedEntry:
    """The entry with the nights that `ingest` will find for it."""
    search = Search(inventory.root, [], inventory.folders)
    found = find_nights([read_entry(keys, Place(inventory.root))], search)
    return ProposedEntry(keys, [item.night for item in found])


def _layout_entries(inventory: FolderInventory) -> list[ProposedEntry]:
    several = len(inventory.layouts) > 1
    entries = []
    for key, folder in inventory.layouts:
        cohort = re.sub(r"/?polysomnography$", "", folder).replace("/", "-") or key
        keys = {"cohort": cohort, key: folder} if several else {key: folder}
        if key == "bids" and several:
            # Every BIDS data set has its own sub-01.
            keys |= {
                "id": f"{_literal(cohort)}-{{id}}",
                "subject": f"{_literal(cohort)}-{{subject}}",
            }
        entries.append(_with_nights(keys, inventory))
    return entries


def _own_manifest(inventory: FolderInventory) -> ProposedEntry | None:
    """A manifest that the folder has already, if the files that it names are there."""
    for name in filter(_MANIFEST_NAME.fullmatch, inventory.others):
        try:
            entry = _with_nights({"manifest": name}, inventory)
        except StudyError:
            continue
        if any(Path(night.signal).exists() for night in entry.nights):
            return entry
    return None


def _add_loose_files(proposal: Proposal, inventory: FolderInventory, remarks: list[str]) -> None:
    pairs = choose_scorings(inventory, remarks)
    alone = [signal for signal, scoring in pairs.items() if not scoring and any(pairs.values())]
    unscored = {name for name in alone if not try_scoring(inventory.path(name), None).has_stages}
    if signal := next(filter(subject_folder, pairs), None):
        remarks.append(f'Folders such as "{subject_folder(signal)}" are taken to be subjects.')
    if entries := _pattern_entries(pairs, unscored, inventory):
        proposal.entries += entries
    else:
        entry, text = _manifest_entry(pairs, inventory)
        proposal.entries.append(entry)
        proposal.files[entry.keys["manifest"]] = text
        remarks.append(f"The nights are listed in {entry.keys['manifest']}: check its rows.")


def _open_all(proposal: Proposal) -> dict[str, str]:
    """Why each signal file that cannot be opened cannot."""
    problems = {}
    for night in (night for entry in proposal.entries for night in entry.nights):
        try:
            proposal.recordings[night.signal] = open_recording(Path(night.signal))
        except InputError as error:
            problems[night.signal] = str(error)
    return problems


def _skip_unusable(entry: ProposedEntry, problems: dict[str, str], remarks: list[str]) -> None:
    """So that the study runs as it is. The user is told, here and in the file."""
    broken = [night for night in entry.nights if night.signal in problems]
    if broken:
        listed = some_quoted([night.id for night in broken])
        remarks.append(f"Left out, as unreadable: {listed}. {problems[broken[0].signal]}")
    readable = [night for night in entry.nights if night.signal not in problems]
    unscored = [night for night in readable if night.scoring and not Path(night.scoring).exists()]
    if unscored and len(unscored) < len(readable):
        remarks.append(
            f"Left out, for want of a scoring file: {some_quoted([n.id for n in unscored])}."
        )
        broken += unscored
    if skipped := [night.id for night in broken]:
        entry.keys["skip_ids"] = skipped
        entry.comments["skip_ids"] = (
            "Unreadable or unscored. Remove each from here once it is fixed."
        )
        entry.nights = [night for night in entry.nights if night.id not in set(skipped)]


def _why_closed(inventory: FolderInventory) -> str:
    try:
        for name in inventory.closed:
            open_recording(inventory.path(name))
    except InputError as error:
        return str(error)
    return "Name a folder with EDF, BDF, BrainVision, FIF or EEGLAB files in or below it."


# Entries with patterns


def _pattern_entries(
    pairs: _Pairs, unscored: set[str], inventory: FolderInventory
) -> list[ProposedEntry] | None:
    """The fewest entries that find just these pairs. `unscored` nights have no stages anywhere."""
    if _has_repeated_sleep_edf_subjects(pairs):
        return None
    for group_of in (_all_together, _top_folder, _suffix, _own_folder):
        groups: dict[str, dict[str, str | None]] = defaultdict(dict)
        for signal, scoring in pairs.items():
            groups[group_of(signal)][signal] = scoring
        if len(groups) > _MOST_ENTRIES:
            continue
        found = {name: _pattern_entry(group, unscored, inventory) for name, group in groups.items()}
        entries = {name: entry for name, entry in found.items() if entry}
        if len(entries) < len(groups):
            continue
        if group_of is _top_folder and len(entries) > 1:
            entries = _as_cohorts(entries, inventory)
        if not _has_repeated_ids(entries):
            return list(entries.values())
    return None


def _all_together(signal: str) -> str:
    return ""


def _top_folder(signal: str) -> str:
    return "".join(folders_of(signal)[:1])


def _suffix(signal: str) -> str:
    return signal.rpartition(".")[2].lower()


def _own_folder(signal: str) -> str:
    return signal.rpartition("/")[0]


def _has_repeated_sleep_edf_subjects(pairs: _Pairs) -> bool:
    """Their subject is a part of the id, which only a manifest can say."""
    subjects = Counter(name[:5] for name in map(sleep_edf_name, pairs) if name)
    return any(count > 1 for count in subjects.values())


def _has_repeated_ids(entries: Mapping[str, ProposedEntry]) -> bool:
    ids = [night.id for entry in entries.values() for night in entry.nights]
    return len(set(ids)) < len(ids)


def _as_cohorts(
    entries: Mapping[str, ProposedEntry], inventory: FolderInventory
) -> dict[str, ProposedEntry]:
    needs_prefix = _has_repeated_ids(entries)
    cohorts = {}
    for name, entry in entries.items():
        keys = {"cohort": composed(name), **entry.keys} if name else entry.keys
        if name and needs_prefix:
            keys["id"] = f"{_literal(composed(name))}-{keys.get('id', '{id}')}"
            if all(map(is_visit, entries)) and "{subject}" not in keys["signal"]:
                keys["subject"] = "{id}"
        cohorts[name] = _with_nights(keys, inventory)
    return cohorts


def _pattern_entry(
    pairs: _Pairs, unscored: set[str], inventory: FolderInventory
) -> ProposedEntry | None:
    for keys in _candidate_keys(pairs):
        try:
            entry = _with_nights(keys, inventory)
        except StudyError:
            continue
        found = {inventory.relative(night.signal): night.scoring for night in entry.nights}
        if found.keys() == pairs.keys() and all(
            _is_as_meant(found[signal], pairs[signal], signal in unscored, inventory)
            for signal in pairs
        ):
            return entry
    return None


def _is_as_meant(
    found: str | None, meant: str | None, unscored: bool, inventory: FolderInventory
) -> bool:
    if found is None:
        return meant is None
    relative = inventory.relative(found)
    return relative == meant or (unscored and relative not in inventory.others)


def _candidate_keys(pairs: _Pairs) -> Iterator[dict[str, Any]]:
    """Entries that might do, the plainest first."""
    in_subject_folders = all(map(subject_folder, pairs))
    for name_of in _namers(pairs, in_subject_folders):
        if in_subject_folders and any(name_of(s) != subject_folder(s) for s in pairs):
            for keys in _patterns(pairs, name_of, subject_folder):
                if all(subject_folder(signal) in name_of(signal) for signal in pairs):
                    yield keys
                yield keys | {"id": "{subject}-{id}"}
        yield from _patterns(pairs, name_of)
    if len(pairs) == 1:
        [(signal, scoring)] = pairs.items()
        yield {"signal": _literal(signal)} | ({"scoring": _literal(scoring)} if scoring else {})


def _namers(pairs: _Pairs, in_subject_folders: bool) -> list[Callable[[str], str]]:
    """Ways to tell nights apart: by file name, or by folder where the file names are all one."""
    depths = range(1, min(signal.count("/") for signal in pairs) + 1)
    by_folder = [_folder_namer(depth) for depth in depths]
    if len(pairs) > 1 and len(set(map(stem, pairs))) == 1 and not is_person(stem(min(pairs))):
        return by_folder
    return [core_name, stem, *(by_folder if in_subject_folders else [])]


def _folder_namer(depth: int) -> Callable[[str], str]:
    return lambda signal: composed(folders_of(signal)[-depth])


def _patterns(
    pairs: _Pairs,
    name_of: Callable[[str], str],
    subject_of: Callable[[str], str] | None = None,
) -> Iterator[dict[str, Any]]:
    named = {signal: (name_of(signal), subject_of and subject_of(signal)) for signal in pairs}
    keys = {"signal": _common_pattern((signal, *named[signal]) for signal in pairs)}
    if scored := [(scoring, *named[signal]) for signal, scoring in pairs.items() if scoring]:
        keys["scoring"] = _common_pattern(scored)
    if all(keys.values()):
        yield keys


def _common_pattern(nights: Iterable[tuple[str, str, str | None]]) -> str | None:
    """A pattern for paths that come with their id and subject. None if one lacks its id."""
    marked = [_marked(*night) for night in nights]
    if not marked or not all(_ID in path for path in marked):
        return None
    steps = [path.split("/") for path in marked]
    if len(set(map(len, steps))) == 1:
        common = [_common_step(column) for column in zip(*steps, strict=True)]
    else:
        shared = _shared_start([path[:-1] for path in steps])
        common = [*shared, "**", _common_step([path[-1] for path in steps])]
    return _literal("/".join(common)).replace(_ID, "{id}").replace(_SUBJECT, "{subject}")


def _marked(path: str, name: str, subject: str | None) -> str:
    path = composed(path)
    folder, dot, suffix = path.rpartition(".")
    if sleep_edf_name(path) == name and not folder.lower().endswith("-psg"):
        # The character after the night's name is the scorer's initial.
        folder = re.sub(rf"(?<={re.escape(name)})\w(?=-)", "*", folder)
    for text, mark in ((name, _ID), (subject, _SUBJECT)):
        if text:
            edge = r"(?<![^\W\d_])" if text[0].isalpha() else r"(?<!\d)"
            end = r"(?!\d)" if text[-1].isdecimal() else r"(?![^\W\d_])"
            # Once in each name: in 1/1_1.txt the last digit numbers the scorer.
            once = partial(re.compile(f"{edge}{re.escape(text)}{end}", re.I).sub, mark, count=1)
            folder = "/".join(map(once, folder.split("/")))
    return folder + dot + suffix


def _common_step(steps: Sequence[str]) -> str:
    """What the names share at both ends, with a wildcard for the rest."""
    if len({step.lower() for step in steps}) == 1:
        return max(steps)
    if not all(_ID in step or _SUBJECT in step or "." in step for step in steps):
        return "*"
    # Whole words only: tomorrow's file need not share the first digits of today's dates.
    start = re.sub(r"[^\W_]+$", "", "".join(_shared_start(steps)))
    backwards = _shared_start([step[len(start) :][::-1] for step in steps])
    end = re.sub(r"^[^\W_]+", "", "".join(reversed(backwards)))
    return f"{start}*{end}"


def _shared_start(sequences: Sequence[Sequence[str]]) -> list[str]:
    columns = zip(*sequences, strict=False)
    return [column[0] for column in takewhile(lambda column: len(set(column)) == 1, columns)]


def _literal(path: str) -> str:
    return path.replace("{", "{{").replace("}", "}}")


# A manifest, for files that no pattern describes


def _manifest_entry(pairs: _Pairs, inventory: FolderInventory) -> tuple[ProposedEntry, str]:
    """The entry, and the text of the manifest that it names."""
    ids = _unique_ids(pairs)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["id", "subject", "signal", "scoring"])
    nights = []
    for signal, scoring in pairs.items():
        subject = (sleep_edf_name(signal) or "")[:5] or subject_folder(signal) or ids[signal]
        writer.writerow([ids[signal], subject, _cell(signal), _cell(scoring)])
        files = [name and inventory.path(name).as_posix() for name in (signal, scoring)]
        nights.append(FoundNight(ids[signal], subject, str(files[0]), files[1]))
    free = (f"nights{'' if number == 1 else f'-{number}'}.csv" for number in count(1))
    name = next(name for name in free if not inventory.folders.find(inventory.root, [name]))
    comment = "No pattern describes these files, so a table lists them. Add new nights there."
    return ProposedEntry({"manifest": name}, nights, {"manifest": comment}), text.getvalue()


def _cell(path: str | None) -> str:
    return f"./{path}" if path and path[0] in _UNSAFE_START else path or ""


def _unique_ids(signals: Collection[str]) -> dict[str, str]:
    """Each file's shortest name that no other shares."""
    namers: list[Callable[[str], str]] = [
        core_name,
        stem,
        lambda path: "-".join([*folders_of(path), stem(path)]),
        lambda path: path,
    ]
    ids: dict[str, str] = {}
    for name_of in namers:
        named = {path: composed(name_of(path)).lstrip(_UNSAFE_START).rstrip() for path in signals}
        counts = Counter([*named.values(), ""])
        taken = set(ids.values())
        ids = {p: n for p, n in named.items() if counts[n] == 1 and n not in taken} | ids
    return {path: ids.get(path, f"night {n} {stem(path)}") for n, path in enumerate(signals, 1)}
