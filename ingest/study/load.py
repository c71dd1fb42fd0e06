"""Read a study file and check all of it, before any work starts."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from sleeplake.ingest.study.analyses import read_analyses
from sleeplake.ingest.study.channels import read_channels
from sleeplake.ingest.study.document import Document, Place, read_document, refuse_undecided
from sleeplake.ingest.study.entries import Search, StudyKeys
from sleeplake.ingest.study.folders import fold
from sleeplake.ingest.study.model import Analysis, RecordingSpec, Study
from sleeplake.ingest.study.recordings import Found, find_nights, read_entries
from sleeplake.ingest.study.subjects import Subjects, read_subjects
from sleeplake.ingest.study.validation import known_keys, validated
from sleeplake.ingest.text import encoding_doubt

SECTIONS = ("recordings", "channels", "auxiliary", "analyses")


def load_study(path: str | PathLike[str]) -> Study:
    """The study in this file, or in this folder's `study.toml`. Raises `StudyError`."""
    document = read_document(Path(path))
    place, folder = document.place, document.path.parent
    keys, sections = _split(document)
    refuse_undecided(sections, place)
    search = Search(folder.as_posix(), list(document.warnings))
    store, queries = _folders(keys, search, place)
    entries = read_entries(sections.get("recordings"), place.at("recordings"))
    channels = read_channels(sections, search, place)
    nights = find_nights(entries, search)
    recorded = dict.fromkeys(found.night.subject for found in nights)
    subjects = read_subjects(keys.subjects, recorded, search, place.at("subjects"))
    columns = sorted(set(subjects.columns).union(*(found.night.values for found in nights)))
    tables = sections.get("analyses", {})
    analyses = read_analyses(tables, channels.names, columns, place.at("analyses"))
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


def _recordings(
    nights: Sequence[Found], analyses: Mapping[str, Analysis], subjects: Subjects, folder: Path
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
            )
        )
    return tuple(recordings)
