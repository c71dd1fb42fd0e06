"""Open a store, given its folder or its study file."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sleeplake.core.errors import SleeplakeError, StoreError
from sleeplake.queries.lake import Lake
from sleeplake.queries.session import Session
from sleeplake.store.bundles import marked_damaged
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import find_snapshot, newest_is_set_aside

AnyPath = str | os.PathLike[str]


def connect(
    store: AnyPath,
    as_of: int | str | None = None,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
) -> Lake:
    """Open a store for reading.

    `store` is its folder or its study file. `as_of` is a snapshot's number or tag; by default, the
    current one. `threads` and `memory_limit` (such as "4GB") bound DuckDB, which spills to disk.
    """
    return Lake(open_session(store, as_of, threads, memory_limit))


def open_session(
    path: AnyPath,
    as_of: int | str | None = None,
    threads: int | None = None,
    memory_limit: str | None = None,
) -> Session:
    store = open_store(path)
    snapshot = find_snapshot(store, as_of)
    if snapshot.number == 0:
        raise StoreError(
            f"{store.root}: nothing has been published yet. Run `sleeplake ingest`, or wait for it."
        )
    if as_of is None and (study := study_file(path)):
        from sleeplake.ingest.query_files import read_query_files
        from sleeplake.ingest.study import study_folders

        # Someone who names the study is working on it, and expects its queries as they are now.
        snapshot = replace(snapshot, queries=read_query_files(study_folders(study)[1]))
    if marked_damaged(store).intersection(entry.bundle for entry in snapshot.entries):
        warnings.warn(
            f"{store.root}: snapshot {snapshot.number} has damaged files, so its numbers may be "
            "wrong. Run `sleeplake ingest` to rebuild them.",
            stacklevel=3,
        )
    if as_of is None and newest_is_set_aside(store):
        warnings.warn(
            f"{store.root}: the newest snapshot was damaged, so this is the earlier snapshot "
            f"{snapshot.number}. Run `sleeplake ingest` to publish a current one.",
            stacklevel=3,
        )
    with suppress(SleeplakeError):  # a read-only store keeps its catalog
        refresh_catalog(store, wait=False)
    return Session(store, snapshot, threads, memory_limit)


def open_store(path: AnyPath) -> Store:
    if study := study_file(path):
        from sleeplake.ingest.study import study_folders

        return Store.open(study_folders(study)[0])
    given = Path(path).expanduser()
    return Store.open(given.parent if given.name == "catalog.duckdb" else given)


def study_file(path: AnyPath) -> Path | None:
    """The study file that a path names: itself, or the `study.toml` of a plain folder."""
    given = Path(path).expanduser()
    if given.is_dir():
        inside = given / "study.toml"
        return inside if inside.is_file() and not (given / "format.json").exists() else None
    is_study = given.suffix.lower() == ".toml" or (given.is_file() and given.suffix != ".duckdb")
    return given if is_study else None
