"""The four ways in which an entry finds its nights: patterns, a manifest, BIDS and NSRR."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from types import NoneType
from typing import Any

from sleeplake.core.errors import InputError
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import OPTION_MODELS, Entry, Search, some_quoted
from sleeplake.ingest.study.paths import Folders, NightNames, Pattern, composed, fold, join, stem
from sleeplake.ingest.study.tables import (
    as_study_error,
    open_table,
    place_of,
    plain_values,
    value_of,
)
from sleeplake.ingest.study.validation import Shape
from sleeplake.ingest.text import Row, TextTable, read_table
from sleeplake.ingest.text.decoding import read_bytes

_SCORING_NAME = re.compile(r"(?:hyp|scor|stag|annot|event)[^/]*\.[eb]df$", re.IGNORECASE)
_LARGEST_HYPNOGRAM_BYTES = 8 * 2**20

_MANIFEST_KEYS = ("id", "signal", "scoring", "subject", *OPTION_MODELS)
_SYNONYMS = {"recording_id": "id", "subject_id": "subject", "participant_id": "subject"}
_TRUE = ("true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "0", "falsch", "faux", "falso", "onwaar")
_BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)

_BIDS_SIGNAL = re.compile(r"(sub-.+)_(?:eeg|ieeg|psg)\.(?:edf|bdf|vhdr|set|fif)", re.IGNORECASE)
_BIDS_FOLDERS = ("eeg", "ieeg", "psg")
_BIDS_ENTITIES = {"ses": "session", "task": "task", "acq": "acquisition", "run": "run"}

# In order of preference: NSRR's own XML is harmonised across its cohorts.
_NSRR_SCORING_FOLDERS = ("annotations-events-nsrr", "annotations-events-profusion")
_NSRR_ENDING = re.compile(r"-(?:nsrr|profusion)$", re.IGNORECASE)


@dataclass
class FoundNight:
    """A night's files and cells as its source gives them, before they are checked."""

    id: str
    subject: str
    signal: str
    scoring: str | None = None
    values: dict[str, str | None] = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)
    row: Place | None = None
    """Its row in a manifest."""
    marked_bad: tuple[str, ...] = ()
    """The labels whose status is bad in its BIDS `channels.tsv`."""
    channels_file: str | None = None

    @property
    def names(self) -> NightNames:
        return NightNames(self.id, self.subject)


def nights_of(entry: Entry, search: Search) -> list[FoundNight]:
    source = entry.source
    if source.manifest:
        return _manifest_nights(entry, source.manifest, search)
    if source.bids:
        return _bids_nights(entry, source.bids, search)
    if source.nsrr:
        return _nsrr_nights(entry, source.nsrr, search)
    return _pattern_nights(entry, search)


def find_files(entry: Entry, key: str, nights: Sequence[FoundNight], search: Search) -> list[str]:
    """Each night's file by the entry's pattern for `key`, or else where it should be."""
    pattern, place = _pattern_of(entry, key, search), entry.place.at(key)
    with place.blamed():
        found = pattern.find_each([night.names for night in nights], search.folders)
    # One absent file is that night's trouble; a whole entry without any is a slip in the pattern.
    if len(nights) > 1 and not any(found):
        raise place.error(
            f'{key} = "{pattern.text}" matches no file for {some_quoted(n.id for n in nights)}. '
            f"{pattern.describe_miss(search.folders)} Correct the pattern."
        )
    paths = [path or pattern.fill(night.names) for path, night in zip(found, nights, strict=True)]
    if "{id}" in pattern.placeholders:
        owners: dict[str, str] = {}
        for night, path in zip(nights, paths, strict=True):
            if (owner := owners.setdefault(path, night.id)) != night.id:
                raise place.error(
                    f'{path} fits both "{owner}" and "{night.id}". '
                    "Make the pattern narrower, or list the files in a manifest."
                )
    return paths


def _pattern_of(entry: Entry, key: str, search: Search) -> Pattern:
    with entry.place.at(key).blamed():
        return Pattern(getattr(entry.source, key), search.folder)


def _pattern_nights(entry: Entry, search: Search) -> list[FoundNight]:
    pattern, place = _pattern_of(entry, "signal", search), entry.place.at("signal")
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
        nights.append(FoundNight(name, match.subject or name, match.path))
    if not (nights := _without_hypnograms(nights, entry, search)):
        raise place.error(
            f'signal = "{pattern.text}" matches no recording. '
            f"{pattern.describe_miss(search.folders)} Correct the pattern; it starts from the "
            "study file's folder."
        )
    return nights


def _single_night(pattern: Pattern, entry: Entry, search: Search) -> FoundNight:
    nameless = NightNames("", "")
    path = pattern.find_each([nameless], search.folders)[0] or pattern.fill(nameless)
    if Path(path).is_dir():
        raise entry.place.at("signal").error(
            f'{path} is a folder. Name the files in it, as in signal = "'
            f'{pattern.text.rstrip("/")}/{{id}}.edf".'
        )
    return FoundNight(stem(path), stem(path), path)


def _without_hypnograms(nights: list[FoundNight], entry: Entry, search: Search) -> list[FoundNight]:
    """Scoring saved as EDF may fit the signal pattern. Only a doubtful file is ever opened."""
    if entry.source.scoring and entry.source.scoring.lower().endswith((".edf", ".bdf", "*")):
        pattern = _pattern_of(entry, "scoring", search)
        found = pattern.find_all([night.names for night in nights], search.folders)
        taken = {
            path
            for night, paths in zip(nights, found, strict=True)
            for path in paths
            if path != night.signal
        }
        nights = [night for night in nights if night.signal not in taken]
    return [night for night in nights if not _is_hypnogram(night)]


def _is_hypnogram(night: FoundNight) -> bool:
    if not _SCORING_NAME.search(night.signal):
        return False
    path = Path(night.signal)
    try:
        return path.stat().st_size < _LARGEST_HYPNOGRAM_BYTES and not open_recording(path).channels
    except (InputError, OSError):
        return False


def _manifest_nights(entry: Entry, written: str, search: Search) -> list[FoundNight]:
    place = entry.place.at("manifest")
    table = open_table(search.file(written, place), ("signal", "id", "recording_id"), place)
    columns = _known_columns(table, search)
    manifest = _Manifest(
        search,
        table.path.parent.as_posix(),
        columns,
        [name for name in table.columns if name not in columns.values()],
        {key: Shape.of(model).child(key) for key, model in OPTION_MODELS.items() if key in columns},
    )
    if not table.rows:
        raise place.error(f"{table.path} lists no nights. Add a row for each, under the header.")
    with as_study_error():
        nights = [manifest.night(row) for row in table.rows]
    if unnamed := [night for night in nights if not night.signal]:
        _find_signals(unnamed, entry, search)
        _warn_of_unlisted(nights, entry, search)
    return nights


@dataclass(frozen=True)
class _Manifest:
    search: Search
    folder: str
    columns: Mapping[str, str]
    """The column for each key that it sets."""
    further: Sequence[str]
    shapes: Mapping[str, Shape]

    def night(self, row: Row) -> FoundNight:
        signal = self._path(row, "signal")
        name = composed(row.text(self.columns.get("id", "")) or stem(signal or ""))
        if not name:
            raise place_of(row).error("the row has neither id nor signal. Fill one in.")
        subject = self._cell(row, "subject")
        cells = {key: self._setting(row, key) for key in self.shapes}
        return FoundNight(
            name,
            composed(subject or name),
            signal or "",
            self._path(row, "scoring"),
            plain_values(row, self.further),
            {key: value for key, value in cells.items() if value is not None},
            place_of(row),
        )

    def _cell(self, row: Row, key: str) -> str | None:
        return value_of(row, self.columns.get(key, ""))

    def _path(self, row: Row, key: str) -> str | None:
        """From the manifest's folder, or from the study's if the file is only there."""
        if (written := self._cell(row, key)) is None:
            return None
        place, search = place_of(row), self.search
        with place.blamed():
            near = search.folders.resolve(written, self.folder)
        if self.folder == search.folder:
            return near
        far = search.resolve(written, place)
        if far == near or not os.path.lexists(far):
            return near
        if os.path.lexists(near) and os.path.realpath(near) != os.path.realpath(far):
            raise place.error(
                f'"{written}" could be {near} or {far}. Give the whole path, or move one away.'
            )
        return far

    def _setting(self, row: Row, key: str) -> Any:
        """A cell as the value that the study file would have for this key."""
        column, shape = self.columns[key], self.shapes[key]
        if (text := value_of(row, column)) is None:
            return None
        if shape.allows(float):
            return row.number(column)
        if shape.allows(bool) and text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
        takes_only_text = set(shape.options) <= {str, NoneType}
        if text.startswith(("[", "{")) and not takes_only_text:
            return _toml_value(text, row, column)
        return text


def _known_columns(table: TextTable, search: Search) -> dict[str, str]:
    """The column for each key. Others are kept as values, so a near miss gets a warning."""
    plain = {column: re.sub(r"\W+", "_", column).strip("_") for column in table.columns}
    columns = {name: column for column, name in reversed(plain.items()) if name in _MANIFEST_KEYS}
    for column, name in plain.items():
        if name in _SYNONYMS:
            columns.setdefault(_SYNONYMS[name], column)
    absent = [key for key in _MANIFEST_KEYS if key not in columns]
    for column, name in plain.items():
        if column not in columns.values() and (near := get_close_matches(name, absent, 1, 0.75)):
            search.warn(
                str(table.path),
                f'the column "{column}" sets nothing. If it is meant as "{near[0]}", rename it.',
            )
    return columns


def _toml_value(text: str, row: Row, column: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise place_of(row).error(
            f'the cell under "{column}" cannot be read. Write it as in the study file, '
            'such as ["C3", "C4"] or { 0 = "W", 4 = "R" }.'
        ) from None


def _find_signals(nights: list[FoundNight], entry: Entry, search: Search) -> None:
    if not entry.source.signal:
        raise (nights[0].row or entry.place).error(
            f'"{nights[0].id}" has no signal file. Give its path in a column "signal", '
            'or add a pattern such as signal = "{id}.edf" beside manifest in the study file.'
        )
    for night, path in zip(nights, find_files(entry, "signal", nights, search), strict=True):
        night.signal = path


def _warn_of_unlisted(nights: list[FoundNight], entry: Entry, search: Search) -> None:
    pattern = _pattern_of(entry, "signal", search)
    if pattern.has_wildcard or "{subject}" in pattern.placeholders:
        return
    listed = {night.signal for night in nights}
    if left := [stem(m.path) for m in pattern.matches(search.folders) if m.path not in listed]:
        search.warn(
            entry.place.at("manifest"),
            f"the manifest has no row for the files {some_quoted(left)}, so they are left out.",
        )


def _bids_nights(entry: Entry, written: str, search: Search) -> list[FoundNight]:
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
    files = dict.fromkeys(night.channels_file for night in nights)
    marks = {path: _marked_bad(path, place, search) if path else () for path in files}
    for night in nights:
        night.marked_bad = marks[night.channels_file]
    return nights


def find_bids_nights(root: str, folders: Folders) -> list[FoundNight]:
    """`sub-*/[ses-*/]eeg/*_eeg.edf`, with `*_events.tsv`."""
    nights = []
    for subject, chain in _data_folders(root, folders):
        for name in folders.listing(chain[0]).files:
            if match := _BIDS_SIGNAL.fullmatch(composed(name)):
                entities = _entities(match[1])
                values = {column: entities.get(key) for key, column in _BIDS_ENTITIES.items()}
                # Events at the top would be the same for every subject, which no scoring is.
                events = _sidecar("events.tsv", entities, chain[:-1], folders)
                signal = join(chain[0], name)
                night = FoundNight(match[1], composed(subject), signal, events, values)
                night.channels_file = _sidecar("channels.tsv", entities, chain, folders)
                nights.append(night)
    return nights


def _data_folders(root: str, folders: Folders) -> Iterator[tuple[str, list[str]]]:
    """Each subject with each of its folders of signals, followed by those above it."""
    for subject in _starting("sub-", root, folders):
        home = [join(root, subject), root]
        sessions = [[join(home[0], name), *home] for name in _starting("ses-", home[0], folders)]
        for chain in [home, *sessions]:
            for name in folders.listing(chain[0]).folders:
                if name.lower() in _BIDS_FOLDERS:
                    yield subject, [join(chain[0], name), *chain]


def _starting(prefix: str, folder: str, folders: Folders) -> list[str]:
    return [name for name in folders.listing(folder).folders if name.lower().startswith(prefix)]


def _entities(name: str) -> dict[str, str]:
    pairs = (part.partition("-") for part in composed(name).split("_"))
    return {key.lower(): value for key, _, value in pairs}


def _sidecar(
    ending: str, entities: dict[str, str], chain: list[str], folders: Folders
) -> str | None:
    """By BIDS inheritance: the nearest and most specific file that contradicts no entity."""
    for folder in chain:
        fitting = [
            (len(named), name)
            for name in folders.listing(folder).files
            if name.lower().endswith(f"_{ending}")
            and (named := _entities(name[: -len(ending) - 1]).items()) <= entities.items()
        ]
        if fitting:
            return join(folder, max(fitting)[1])
    return None


def _marked_bad(path: str, place: Place, search: Search) -> tuple[str, ...]:
    try:
        # Most have no bad channel, and parsing thousands of tables would delay every run.
        if b"bad" not in read_bytes(Path(path)).replace(b"\0", b"").lower():
            return ()
        rows = read_table(Path(path), required=["name"]).rows
    except InputError as error:
        search.warn(place, f"{error} Until then, the bad channels that it lists are not known.")
        return ()
    bad = (row.text("name") for row in rows if (row.text("status") or "").lower() == "bad")
    return tuple(filter(None, bad))


def _add_session_columns(nights: list[FoundNight], root: str, entry: Entry, search: Search) -> None:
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


def _nsrr_nights(entry: Entry, written: str, search: Search) -> list[FoundNight]:
    place = entry.place.at("nsrr")
    root = search.resolve(written, place)
    if nights := find_nsrr_nights(root, search.folders):
        return nights
    raise place.error(
        f"{root} has no EDF files under polysomnography/edfs. Name the data set's folder, "
        "or use signal and scoring patterns for another layout."
    )


def find_nsrr_nights(root: str, folders: Folders) -> list[FoundNight]:
    """The layout of the National Sleep Research Resource (sleepdata.org)."""
    root = folders.find(root, ["polysomnography"]) or root
    scorings: dict[str, str] = {}
    for name in _NSRR_SCORING_FOLDERS:
        for path in _files_below(root, name, ".xml", folders):
            scorings.setdefault(fold(_nsrr_name(path)), path)
    nights = []
    for signal in _files_below(root, "edfs", ".edf", folders):
        name = _nsrr_name(signal)
        # These EDFs hold no stages, so a night without its XML must be reported, not pass unscored.
        expected = f"{root}/{_NSRR_SCORING_FOLDERS[0]}/{name}-nsrr.xml"
        nights.append(
            FoundNight(name, _nsrr_subject(name), signal, scorings.get(fold(name), expected))
        )
    return nights


def _files_below(root: str, name: str, suffix: str, folders: Folders) -> list[str]:
    top = folders.find(root, [name])
    return [
        join(folder, file)
        for folder in (folders.below(top) if top else ())
        for file in folders.listing(folder).files
        if file.lower().endswith(suffix)
    ]


def _nsrr_name(path: str) -> str:
    return _NSRR_ENDING.sub("", stem(path))


def _nsrr_subject(name: str) -> str:
    """The last part with a digit: 200001 of shhs1-200001, aa0001 of mros-visit1-aa0001."""
    return next((part for part in reversed(name.split("-")) if re.search(r"\d", part)), name)
