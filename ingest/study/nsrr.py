"""Nights in the layout of the National Sleep Research Resource (sleepdata.org)."""

import re

from sleeplake.ingest.study.entries import Entry, Night, Search
from sleeplake.ingest.study.files import stem
from sleeplake.ingest.study.folders import Folders, fold, join

# In order of preference: NSRR's own XML is harmonised across its cohorts.
_SCORING_FOLDERS = ("annotations-events-nsrr", "annotations-events-profusion")
_ENDING = re.compile(r"-(?:nsrr|profusion)$", re.IGNORECASE)


def nsrr_nights(entry: Entry, written: str, search: Search) -> list[Night]:
    place = entry.place.at("nsrr")
    root = search.resolve(written, place)
    if nights := find_nsrr_nights(root, search.folders):
        return nights
    raise place.error(
        f"{root} has no EDF files under polysomnography/edfs. Name the data set's folder, "
        "or use signal and scoring patterns for another layout."
    )


def find_nsrr_nights(root: str, folders: Folders) -> list[Night]:
    root = folders.find(root, ["polysomnography"]) or root
    scorings: dict[str, str] = {}
    for name in _SCORING_FOLDERS:
        for path in _files(root, name, ".xml", folders):
            scorings.setdefault(fold(_night_name(path)), path)
    nights = []
    for signal in _files(root, "edfs", ".edf", folders):
        name = _night_name(signal)
        # These EDFs hold no stages, so a night without its XML must be reported, not pass unscored.
        expected = f"{root}/{_SCORING_FOLDERS[0]}/{name}-nsrr.xml"
        nights.append(Night(name, _subject(name), signal, scorings.get(fold(name), expected)))
    return nights


def _files(root: str, name: str, suffix: str, folders: Folders) -> list[str]:
    top = folders.find(root, [name])
    return [
        join(folder, file)
        for folder in (folders.below(top) if top else ())
        for file in folders.listing(folder).files
        if file.lower().endswith(suffix)
    ]


def _night_name(path: str) -> str:
    return _ENDING.sub("", stem(path))


def _subject(name: str) -> str:
    """The last part with a digit: 200001 of shhs1-200001, aa0001 of mros-visit1-aa0001."""
    return next((part for part in reversed(name.split("-")) if re.search(r"\d", part)), name)
