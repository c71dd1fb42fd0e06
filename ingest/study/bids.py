"""Nights in a BIDS data set: `sub-*/[ses-*/]eeg/*_eeg.edf` with `*_events.tsv`."""

import re
from collections.abc import Iterator

from sleeplake.ingest.study.entries import Entry, Night, Search
from sleeplake.ingest.study.folders import Folders, composed, join
from sleeplake.ingest.study.tables import open_table, plain_values

_SIGNAL = re.compile(r"(sub-.+)_(?:eeg|ieeg|psg)\.(?:edf|bdf|vhdr|set|fif)", re.IGNORECASE)
_DATA_FOLDERS = ("eeg", "ieeg", "psg")
_EVENTS = "_events.tsv"
_ENTITIES = {"ses": "session", "task": "task", "acq": "acquisition", "run": "run"}


def bids_nights(entry: Entry, written: str, search: Search) -> list[Night]:
    place = entry.place.at("bids")
    root = search.resolve(written, place)
    nights = find_bids_nights(root, search.folders)
    if not nights:
        raise place.error(
            f"{root} has no recordings like sub-01/eeg/sub-01_task-sleep_eeg.edf. "
            "Name the folder that holds the sub-* folders."
        )
    if participants := search.folders.find(root, ["participants.tsv"]):
        search.participants.append((participants, entry))
        search.files.add(participants)
    _add_session_columns(nights, root, entry, search)
    return nights


def find_bids_nights(root: str, folders: Folders) -> list[Night]:
    nights = []
    for subject, chain in _data_folders(root, folders):
        for name in folders.listing(chain[0]).files:
            if match := _SIGNAL.fullmatch(composed(name)):
                entities = _entities(match[1])
                values = {column: entities.get(key) for key, column in _ENTITIES.items()}
                events = _events_file(entities, chain, folders)
                signal = join(chain[0], name)
                nights.append(Night(match[1], composed(subject), signal, events, values))
    return nights


def _data_folders(root: str, folders: Folders) -> Iterator[tuple[str, list[str]]]:
    """Each subject with each of its folders of signals, followed by those above it."""
    for subject in _starting("sub-", root, folders):
        home = [join(root, subject), root]
        sessions = [[join(home[0], name), *home] for name in _starting("ses-", home[0], folders)]
        for chain in [home, *sessions]:
            for name in folders.listing(chain[0]).folders:
                if name.lower() in _DATA_FOLDERS:
                    yield subject, [join(chain[0], name), *chain]


def _starting(prefix: str, folder: str, folders: Folders) -> list[str]:
    return [name for name in folders.listing(folder).folders if name.lower().startswith(prefix)]


def _entities(name: str) -> dict[str, str]:
    pairs = (part.partition("-") for part in composed(name).split("_"))
    return {key.lower(): value for key, _, value in pairs}


def _events_file(entities: dict[str, str], chain: list[str], folders: Folders) -> str | None:
    """By BIDS inheritance: the nearest and most specific file that contradicts no entity."""
    # Events at the top would be the same for every subject, which no scoring is.
    for folder in chain[:-1]:
        fitting = [
            (len(named), name)
            for name in folders.listing(folder).files
            if name.lower().endswith(_EVENTS)
            and (named := _entities(name[: -len(_EVENTS)]).items()) <= entities.items()
        ]
        if fitting:
            return join(folder, max(fitting)[1])
    return None


def _add_session_columns(nights: list[Night], root: str, entry: Entry, search: Search) -> None:
    sessions: dict[tuple[str, str | None], dict[str, str | None]] = {}
    for subject in {night.subject for night in nights if night.values["session"]}:
        if path := search.folders.find(root, [subject, f"{subject}_sessions.tsv"]):
            table = open_table(path, ["session_id"], entry.place.at("bids"))
            further = [column for column in table.columns if column != "session_id"]
            for row in table.rows:
                session = (row.text("session_id") or "").removeprefix("ses-")
                sessions[subject, session] = plain_values(row, further)
    for night in nights:
        night.values = sessions.get((night.subject, night.values["session"]), {}) | night.values
