"""Describe loose files as `[[recordings]]` entries: by patterns if possible, else by a manifest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sleeplake.core.errors import StudyError
from sleeplake.ingest.init import names
from sleeplake.ingest.init.generalising import common_pattern, literal
from sleeplake.ingest.init.inventory import Inventory
from sleeplake.ingest.init.names import subject_folder
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Night, Search, read_entry
from sleeplake.ingest.study.files import stem
from sleeplake.ingest.study.folders import composed
from sleeplake.ingest.study.recordings import find_nights

_MOST_ENTRIES = 12

Pairs = Mapping[str, str | None]
"""The scoring of each signal file."""


@dataclass
class Draft:
    """One entry of the study file."""

    keys: dict[str, Any]
    nights: list[Night]
    comments: dict[str, str] = field(default_factory=dict)
    """By key."""


def drafted(keys: dict[str, Any], inventory: Inventory) -> Draft:
    """The entry with the nights that `ingest` will find for it."""
    search = Search(inventory.root, [], inventory.folders)
    found = find_nights([read_entry(keys, Place(inventory.root))], search)
    return Draft(keys, [item.night for item in found])


def pattern_entries(pairs: Pairs, unscored: set[str], inventory: Inventory) -> list[Draft] | None:
    """The fewest entries that find just these pairs. `unscored` nights have no stages anywhere."""
    if _has_repeated_sleep_edf_subjects(pairs):
        return None
    for group_of in (_all_together, _top_folder, _suffix, _own_folder):
        groups: dict[str, dict[str, str | None]] = defaultdict(dict)
        for signal, scoring in pairs.items():
            groups[group_of(signal)][signal] = scoring
        if len(groups) > _MOST_ENTRIES:
            continue
        found = {name: _entry(group, unscored, inventory) for name, group in groups.items()}
        drafts = {name: draft for name, draft in found.items() if draft}
        if len(drafts) < len(groups):
            continue
        if group_of is _top_folder and len(drafts) > 1:
            drafts = _as_cohorts(drafts, inventory)
        if not _has_repeated_ids(drafts):
            return list(drafts.values())
    return None


def _all_together(signal: str) -> str:
    return ""


def _top_folder(signal: str) -> str:
    return "".join(names.folders_of(signal)[:1])


def _suffix(signal: str) -> str:
    return signal.rpartition(".")[2].lower()


def _own_folder(signal: str) -> str:
    return signal.rpartition("/")[0]


def _has_repeated_sleep_edf_subjects(pairs: Pairs) -> bool:
    """Their subject is a part of the id, which only a manifest can say."""
    subjects = Counter(name[:5] for name in map(names.sleep_edf_name, pairs) if name)
    return any(count > 1 for count in subjects.values())


def _has_repeated_ids(drafts: Mapping[str, Draft]) -> bool:
    ids = [night.id for draft in drafts.values() for night in draft.nights]
    return len(set(ids)) < len(ids)


def _as_cohorts(drafts: Mapping[str, Draft], inventory: Inventory) -> dict[str, Draft]:
    needs_prefix = _has_repeated_ids(drafts)
    cohorts = {}
    for name, draft in drafts.items():
        keys = {"cohort": composed(name), **draft.keys} if name else draft.keys
        if name and needs_prefix:
            keys["id"] = f"{literal(composed(name))}-{keys.get('id', '{id}')}"
            if all(map(names.is_visit, drafts)) and "{subject}" not in keys["signal"]:
                keys["subject"] = "{id}"
        cohorts[name] = drafted(keys, inventory)
    return cohorts


def _entry(pairs: Pairs, unscored: set[str], inventory: Inventory) -> Draft | None:
    for keys in _proposals(pairs):
        try:
            draft = drafted(keys, inventory)
        except StudyError:
            continue
        found = {inventory.relative(night.signal): night.scoring for night in draft.nights}
        if found.keys() == pairs.keys() and all(
            _is_as_meant(found[signal], pairs[signal], signal in unscored, inventory)
            for signal in pairs
        ):
            return draft
    return None


def _is_as_meant(
    found: str | None, meant: str | None, unscored: bool, inventory: Inventory
) -> bool:
    if found is None:
        return meant is None
    relative = inventory.relative(found)
    return relative == meant or (unscored and relative not in inventory.others)


def _proposals(pairs: Pairs) -> Iterator[dict[str, Any]]:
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
        yield {"signal": literal(signal)} | ({"scoring": literal(scoring)} if scoring else {})


def _namers(pairs: Pairs, in_subject_folders: bool) -> list[Callable[[str], str]]:
    """Ways to tell nights apart: by file name, or by folder where the file names are all one."""
    depths = range(1, min(signal.count("/") for signal in pairs) + 1)
    by_folder = [_folder_namer(depth) for depth in depths]
    if len(pairs) > 1 and len(set(map(stem, pairs))) == 1 and not names.is_person(stem(min(pairs))):
        return by_folder
    return [names.core_name, stem, *(by_folder if in_subject_folders else [])]


def _folder_namer(depth: int) -> Callable[[str], str]:
    return lambda signal: composed(names.folders_of(signal)[-depth])


def _patterns(
    pairs: Pairs,
    name_of: Callable[[str], str],
    subject_of: Callable[[str], str] | None = None,
) -> Iterator[dict[str, Any]]:
    named = {signal: (name_of(signal), subject_of and subject_of(signal)) for signal in pairs}
    keys = {"signal": common_pattern((signal, *named[signal]) for signal in pairs)}
    if scored := [(scoring, *named[signal]) for signal, scoring in pairs.items() if scoring]:
        keys["scoring"] = common_pattern(scored)
    if all(keys.values()):
        yield keys
