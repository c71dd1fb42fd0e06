"""The nights of all `[[recordings]]` entries."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from sleeplake.core.errors import suggest
from sleeplake.ingest.study.bids import bids_nights
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Entry, Night, Options, Search, read_entry
from sleeplake.ingest.study.files import find_files, pattern_nights
from sleeplake.ingest.study.folders import NOT_TEXT, composed
from sleeplake.ingest.study.manifest import manifest_nights
from sleeplake.ingest.study.nsrr import nsrr_nights
from sleeplake.ingest.study.patterns import Names, Template


@dataclass(frozen=True)
class Found:
    night: Night
    options: Options
    place: Place


def read_entries(written: object, place: Place) -> list[Entry]:
    if isinstance(written, dict):
        return [read_entry(written, place)]
    if not isinstance(written, list) or not written:
        raise place.error(
            "the study names no recordings. Add a line [[recordings]], "
            'and below it a key such as signal = "{id}.edf".'
        )
    return [read_entry(table, place.at(index)) for index, table in enumerate(written)]


def find_nights(entries: Sequence[Entry], search: Search) -> list[Found]:
    found: dict[str, Found] = {}
    for entry in entries:
        usual = entry.options({}, entry.place)
        for night in _nights(entry, search):
            place = night.row or entry.place
            _check_names(night, place, found.get(night.id))
            options = entry.options(night.overrides, place) if night.overrides else usual
            found[night.id] = Found(night, options, place)
    for key in ("signal", "scoring"):
        _warn_of_shared_file(key, list(found.values()), search)
    for folder in search.folders.unreadable:
        search.warn(folder, "you have no permission to list this folder, so nights may be missing.")
    return list(found.values())


def _nights(entry: Entry, search: Search) -> list[Night]:
    source = entry.source
    if source.manifest:
        nights = manifest_nights(entry, source.manifest, search)
    elif source.bids:
        nights = bids_nights(entry, source.bids, search)
    elif source.nsrr:
        nights = nsrr_nights(entry, source.nsrr, search)
    else:
        nights = pattern_nights(entry, search)
    kept = _selected(list(zip(nights, _final_names(nights, entry), strict=True)), entry, search)
    if source.scoring:
        # A manifest's cell overrules the pattern, and the pattern overrules a layout.
        unscored = [night for night, _ in kept if not (night.row and night.scoring)]
        paths = find_files(entry, "scoring", unscored, search)
        for night, path in zip(unscored, paths, strict=True):
            night.scoring = path
    for night, names in kept:
        night.id, night.subject = names
    return [night for night, _ in kept]


def _final_names(nights: list[Night], entry: Entry) -> list[Names]:
    with entry.place.at("id").blamed():
        name = Template(entry.source.id or "{id}")
    with entry.place.at("subject").blamed():
        subject = Template(entry.source.subject or "{subject}")
    has_subjects = entry.source.subject or "{subject}" in (entry.source.signal or "").lower()
    final = []
    for night in nights:
        found = Names(night.id, night.subject)
        # Where nothing names a subject it is the recording's id, so that two sites' s01 stay apart.
        is_named = has_subjects or night.subject != night.id
        final.append(Names(name.fill(found), (subject if is_named else name).fill(found)))
    return final


def _selected(
    nights: list[tuple[Night, Names]], entry: Entry, search: Search
) -> list[tuple[Night, Names]]:
    only, skip = entry.source.only_ids, entry.source.skip_ids
    ids = [names.id for _, names in nights]
    kept = set(ids) if only is None else _matching(only, ids, entry.place.at("only_ids"), search)
    kept -= _matching(skip, ids, entry.place.at("skip_ids"), search)
    if not kept:
        raise entry.place.at("only_ids" if only is not None else "skip_ids").error(
            f'only_ids and skip_ids leave no night. The ids look like "{ids[0]}".'
        )
    return [item for item in nights if item[1].id in kept]


def _matching(patterns: Sequence[str], ids: list[str], place: Place, search: Search) -> set[str]:
    known, matched = set(ids), set[str]()
    for pattern in map(composed, patterns):
        if "*" in pattern and pattern not in known:
            escaped = re.sub(r"[\[?]", r"[\g<0>]", pattern)
            hits = {name for name in ids if fnmatchcase(name, escaped)}
        else:
            hits = known & {pattern}
        if not hits:
            search.warn(place, f'no night has the id "{pattern}". {suggest(pattern, ids, most=3)}')
        matched |= hits
    return matched


def _check_names(night: Night, place: Place, earlier: Found | None) -> None:
    if NOT_TEXT.search(night.id + night.subject):
        raise place.error(
            f"the id or subject of {night.signal!a} holds characters that are not text. "
            "Rename it, or leave it out with skip_ids."
        )
    if earlier is None:
        return
    if night.row:
        remedy = "Give each row an id of its own, or remove one."
    elif earlier.place != place:
        remedy = 'Set one entry\'s ids apart, as with id = "site2-{id}".'
    else:
        remedy = 'Narrow the pattern, or build longer ids, as with id = "{subject}-{id}".'
    raise place.error(
        f'the id "{night.id}" is used twice: for {night.signal}, and for {earlier.night.signal} '
        f"({earlier.place}). {remedy}"
    )


def _warn_of_shared_file(key: str, found: list[Found], search: Search) -> None:
    owners: dict[str, str] = {}
    for item in found:
        path, name = getattr(item.night, key), item.night.id
        if path and (owner := owners.setdefault(path, name)) != name:
            message = f'"{owner}" and "{name}" have the same {key} file, {path}. Is that meant?'
            search.warn(item.place, message)
            return
