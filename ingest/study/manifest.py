"""Nights listed in a table, one to a row."""

import os
import re
import tomllib
from difflib import get_close_matches
from types import NoneType
from typing import Any

from sleeplake.ingest.study.entries import OPTION_MODELS, Entry, Night, Search, some
from sleeplake.ingest.study.files import find_files, pattern_of, stem
from sleeplake.ingest.study.folders import composed
from sleeplake.ingest.study.shapes import Shape
from sleeplake.ingest.study.tables import (
    as_study_error,
    open_table,
    place_of,
    plain_values,
    value_of,
)
from sleeplake.ingest.text import Row, TextTable

_KEYS = ("id", "signal", "scoring", "subject", *OPTION_MODELS)
_SYNONYMS = {"recording_id": "id", "subject_id": "subject", "participant_id": "subject"}
_TRUE = ("true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "0", "falsch", "faux", "falso", "onwaar")
_BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def manifest_nights(entry: Entry, written: str, search: Search) -> list[Night]:
    place = entry.place.at("manifest")
    table = open_table(search.file(written, place), ("signal", "id", "recording_id"), place)
    manifest = _Manifest(table, search)
    if not table.rows:
        raise place.error(f"{table.path} lists no nights. Add a row for each, under the header.")
    with as_study_error():
        nights = [manifest.night(row) for row in table.rows]
    if unnamed := [night for night in nights if not night.signal]:
        _find_signals(unnamed, entry, search)
        _warn_of_unlisted(nights, entry, search)
    return nights


class _Manifest:
    def __init__(self, table: TextTable, search: Search) -> None:
        self._search = search
        self._folder = table.path.parent.as_posix()
        self._columns = _known_columns(table, search)
        self._further = [name for name in table.columns if name not in self._columns.values()]
        self._shapes = {
            key: Shape.of(model).child(key)
            for key, model in OPTION_MODELS.items()
            if key in self._columns
        }

    def night(self, row: Row) -> Night:
        signal = self._path(row, "signal")
        name = composed(row.text(self._columns.get("id", "")) or stem(signal or ""))
        if not name:
            raise place_of(row).error("the row has neither id nor signal. Fill one in.")
        subject = self._cell(row, "subject")
        cells = {key: self._setting(row, key) for key in self._shapes}
        return Night(
            name,
            composed(subject or name),
            signal or "",
            self._path(row, "scoring"),
            plain_values(row, self._further),
            {key: value for key, value in cells.items() if value is not None},
            place_of(row),
        )

    def _cell(self, row: Row, key: str) -> str | None:
        return value_of(row, self._columns.get(key, ""))

    def _path(self, row: Row, key: str) -> str | None:
        """From the manifest's folder, or from the study's if the file is only there."""
        if (written := self._cell(row, key)) is None:
            return None
        place, search = place_of(row), self._search
        with place.blamed():
            near = search.folders.resolve(written, self._folder)
        if self._folder == search.folder:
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
        column, shape = self._columns[key], self._shapes[key]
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
    columns = {name: column for column, name in reversed(plain.items()) if name in _KEYS}
    for column, name in plain.items():
        if name in _SYNONYMS:
            columns.setdefault(_SYNONYMS[name], column)
    absent = [key for key in _KEYS if key not in columns]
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


def _find_signals(nights: list[Night], entry: Entry, search: Search) -> None:
    if not entry.source.signal:
        raise (nights[0].row or entry.place).error(
            f'"{nights[0].id}" has no signal file. Give its path in a column "signal", '
            'or add a pattern such as signal = "{id}.edf" beside manifest in the study file.'
        )
    for night, path in zip(nights, find_files(entry, "signal", nights, search), strict=True):
        night.signal = path


def _warn_of_unlisted(nights: list[Night], entry: Entry, search: Search) -> None:
    pattern = pattern_of(entry, "signal", search)
    if pattern.has_wildcard or "{subject}" in pattern.placeholders:
        return
    listed = {night.signal for night in nights}
    if left := [stem(m.path) for m in pattern.matches(search.folders) if m.path not in listed]:
        search.warn(
            entry.place.at("manifest"),
            f"the manifest has no row for the files {some(left)}, so they are left out.",
        )
