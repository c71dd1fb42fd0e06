"""Read a study file and check all of it, before any work starts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from sleeplake.core.errors import StudyError
from sleeplake.ingest.analysis import Analysis
from sleeplake.ingest.channels import ChannelPlan, parse_channels
from sleeplake.ingest.channels.settings import DEFINITION_KEYS, FILE_KEYS, SETTING_KEYS
from sleeplake.ingest.study.analyses import read_analyses
from sleeplake.ingest.study.document import Document, Place, read_document, refuse_undecided
from sleeplake.ingest.study.entries import Search, StudyKeys, read_entries
from sleeplake.ingest.study.paths import fold
from sleeplake.ingest.study.recordings import CheckedNight, RecordingSpec, find_nights
from sleeplake.ingest.study.subjects import Subjects, read_subjects
from sleeplake.ingest.study.validation import as_table, fold_keys, known_keys, validated
from sleeplake.ingest.text import encoding_doubt

SECTIONS = ("recordings", "channels", "auxiliary", "analyses")


@dataclass(frozen=True)
class Study:
    path: Path
    text: str
    store: Path
    queries: Path | None
    channels: ChannelPlan
    analyses: Mapping[str, Analysis]
    """Sweeps expanded; each analysis comes after those that it builds on."""
    recordings: Sequence[RecordingSpec]
    subjects: pa.Table
    """`subject` and the covariates. Every recording's subject has a row."""
    warnings: Sequence[str]
    files: Sequence[Path] = ()
    """The tables and montages that were read with it."""


def load_study(path: str | PathLike[str]) -> Study:
    """The study in this file, or in this folder's `study.toml`. Raises `StudyError`."""
    document = read_document(Path(path))
    place, folder = document.place, document.path.parent
    keys, sections = _split(document)
    refuse_undecided(sections, place)
    search = Search(folder.as_posix(), list(document.warnings))
    store, queries = _folders(keys, search, place)
    entries = read_entries(sections.get("recordings"), place.at("recordings"))
    channels = _channels(sections, search, place)
    nights = find_nights(entries, search)
    recorded = dict.fromkeys(found.night.subject for found in nights)
    subjects = read_subjects(keys.subjects, recorded, search, place.at("subjects"))
    columns = sorted(set(subjects.columns).union(*(found.night.values for found in nights)))
    tables = sections.get("analyses", {})
    analyses = read_analyses(tables, channels, columns, place.at("analyses"))
    recordings = _recordings(nights, analyses, subjects, folder)
    subject_table = subjects.table(search.warnings)
    files = tuple(map(Path, sorted(search.files)))
    search.warnings += filter(None, map(encoding_doubt, (document.path, *files)))
    return Study(
        path=document.path,
        text=document.text,
        store=store,
        queries=queries,
        channels=channels,
        analyses=analyses,
        recordings=recordings,
        subjects=subject_table,
        warnings=tuple(search.warnings),
        files=files,
    )


def study_folders(path: str | PathLike[str]) -> tuple[Path, Path | None]:
    """A study's store and its folder of queries. Its recordings need not be within reach."""
    document = read_document(Path(path))
    keys, _ = _split(document)
    return _folders(keys, Search(document.path.parent.as_posix(), []), document.place)


def _split(document: Document) -> tuple[StudyKeys, dict[str, Any]]:
    table = known_keys(document.data, [*StudyKeys.model_fields, *SECTIONS], document.place)
    sections = {key: table.pop(key) for key in SECTIONS if key in table}
    return validated(StudyKeys, table, document.place), sections


def _folders(keys: StudyKeys, search: Search, place: Place) -> tuple[Path, Path | None]:
    store = Path(search.resolve(keys.store, place.at("store")))
    if store.is_file():
        raise place.at("store").error(f"{store} is a file. Name a folder for the store.")
    if keys.queries is None:
        return store, None
    queries = Path(search.resolve(keys.queries, place.at("queries")))
    if not queries.is_dir():
        raise place.at("queries").error(
            f"there is no folder {queries}. Create it, correct the path, or remove the key."
        )
    return store, queries


def _channels(sections: Mapping[str, Any], search: Search, place: Place) -> ChannelPlan:
    """`[channels]` and `[auxiliary]`, with the same latitude in keys and paths as the rest."""
    table, auxiliary = (
        _channel_table(sections.get(name, {}), place.at(name)) for name in ("channels", "auxiliary")
    )
    for key in FILE_KEYS:
        if isinstance(table.get(key), str):
            table[key] = search.file(table[key], place.at("channels", key))
    try:
        return parse_channels(table, Path(search.folder), auxiliary)
    except StudyError as error:
        named = re.match(r"\[(channels|auxiliary)\] (.+?): ", str(error))
        raise place.at(*named.groups() if named else ["channels"]).error(str(error)) from None


def _channel_table(written: object, place: Place) -> dict[str, Any]:
    table = fold_keys(as_table(written, place), SETTING_KEYS, place)
    return {name: _channel_definition(value, place.at(name)) for name, value in table.items()}


def _channel_definition(value: Any, place: Place) -> Any:
    if not isinstance(value, dict):
        return value
    folded = fold_keys(value, DEFINITION_KEYS, place)
    if isinstance(folded.get("first_of"), list):
        folded["first_of"] = [_channel_definition(choice, place) for choice in folded["first_of"]]
    return folded


def _recordings(
    nights: Sequence[CheckedNight],
    analyses: Mapping[str, Analysis],
    subjects: Subjects,
    folder: Path,
) -> tuple[RecordingSpec, ...]:
    wanted = {name: fold(name) for analysis in analyses.values() for name in analysis.columns}
    by_subject = {column: subjects.values(column) for column in wanted.values()}
    recordings = []
    for found in nights:
        night, options = found.night, found.options
        read = {
            name: night.values.get(column) or by_subject[column].get(night.subject)
            for name, column in wanted.items()
        }
        recordings.append(
            RecordingSpec(
                id=night.id,
                cohort=options.night.cohort,
                subject=night.subject,
                signal=Path(night.signal),
                scoring=Path(night.scoring) if night.scoring else None,
                scoring_options=options.scoring,
                channel_options=options.channels,
                lights_off_s=options.night.lights_off_s,
                lights_on_s=options.night.lights_on_s,
                values=night.values | read,
                folder=folder,
                marked_bad=night.marked_bad,
            )
        )
    return tuple(recordings)
