"""Nights that `signal` and `scoring` patterns name."""

import re
from collections.abc import Sequence
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.study.entries import Entry, Night, Search, some
from sleeplake.ingest.study.folders import composed
from sleeplake.ingest.study.patterns import Names, Pattern

_SCORING_NAME = re.compile(r"(?:hyp|scor|stag|annot|event)[^/]*\.[eb]df$", re.IGNORECASE)
_LARGEST_HYPNOGRAM_BYTES = 8 * 2**20


def pattern_of(entry: Entry, key: str, search: Search) -> Pattern:
    with entry.place.at(key).blamed():
        return Pattern(getattr(entry.source, key), search.folder)


def stem(path: str) -> str:
    name = composed(path.rpartition("/")[2])
    return name.rpartition(".")[0] or name


def pattern_nights(entry: Entry, search: Search) -> list[Night]:
    pattern, place = pattern_of(entry, "signal", search), entry.place.at("signal")
    if pattern.is_literal:
        return [_single_night(pattern, entry, search)]
    with place.blamed():
        matches = pattern.matches(search.folders)
    if unclear := [match for match in matches if match.is_ambiguous]:
        search.warn(
            place,
            f"{unclear[0].path} can be divided in several ways, and its subject is taken to be "
            f'"{unclear[0].subject}". If that is wrong, list the nights in a manifest.',
        )
    nights = []
    for match in matches:
        name = match.id or match.subject or stem(match.path)
        nights.append(Night(name, match.subject or name, match.path))
    if not (nights := _without_hypnograms(nights, entry, search)):
        raise place.error(
            f'signal = "{pattern.text}" matches no recording. '
            f"{pattern.describe_miss(search.folders)} Correct the pattern; it starts from the "
            "study file's folder."
        )
    return nights


def _single_night(pattern: Pattern, entry: Entry, search: Search) -> Night:
    nameless = Names("", "")
    path = pattern.find_each([nameless], search.folders)[0] or pattern.fill(nameless)
    if Path(path).is_dir():
        raise entry.place.at("signal").error(
            f'{path} is a folder. Name the files in it, as in signal = "'
            f'{pattern.text.rstrip("/")}/{{id}}.edf".'
        )
    return Night(stem(path), stem(path), path)


def _without_hypnograms(nights: list[Night], entry: Entry, search: Search) -> list[Night]:
    """Scoring saved as EDF may fit the signal pattern. Only a doubtful file is ever opened."""
    if entry.source.scoring and entry.source.scoring.lower().endswith((".edf", ".bdf", "*")):
        pattern = pattern_of(entry, "scoring", search)
        found = pattern.find_all(names_of(nights), search.folders)
        taken = {
            path
            for night, paths in zip(nights, found, strict=True)
            for path in paths
            if path != night.signal
        }
        nights = [night for night in nights if night.signal not in taken]
    return [night for night in nights if not _is_hypnogram(night)]


def _is_hypnogram(night: Night) -> bool:
    if not _SCORING_NAME.search(night.signal):
        return False
    from sleeplake.ingest.signals import open_recording

    path = Path(night.signal)
    try:
        return path.stat().st_size < _LARGEST_HYPNOGRAM_BYTES and not open_recording(path).channels
    except (InputError, OSError):
        return False


def names_of(nights: Sequence[Night]) -> list[Names]:
    return [Names(night.id, night.subject) for night in nights]


def find_files(entry: Entry, key: str, nights: Sequence[Night], search: Search) -> list[str]:
    """Each night's file by the entry's pattern for `key`, or else where it should be."""
    pattern, place, names = pattern_of(entry, key, search), entry.place.at(key), names_of(nights)
    with place.blamed():
        found = pattern.find_each(names, search.folders)
    # One absent file is that night's trouble; a whole entry without any is a slip in the pattern.
    if len(nights) > 1 and not any(found):
        raise place.error(
            f'{key} = "{pattern.text}" matches no file for {some([n.id for n in nights])}. '
            f"{pattern.describe_miss(search.folders)} Correct the pattern."
        )
    paths = [path or pattern.fill(night) for path, night in zip(found, names, strict=True)]
    if "{id}" in pattern.placeholders:
        owners: dict[str, str] = {}
        for night, path in zip(nights, paths, strict=True):
            if (owner := owners.setdefault(path, night.id)) != night.id:
                raise place.error(
                    f'{path} fits both "{owner}" and "{night.id}". '
                    "Make the pattern narrower, or list the files in a manifest."
                )
    return paths
