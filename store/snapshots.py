"""Snapshots: numbered JSON files, each saying which results make up one state of the store.

Tags are names for snapshots that are to be kept.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StoreError, suggest
from sleeplake.core.tables import Column, Table
from sleeplake.store.files import from_fields, read_checked, with_checksum, write_json, writing_to
from sleeplake.store.folder import Store
from sleeplake.store.schema import with_tables

_FILE_NAME = re.compile(r"(\d+)\.json(\.damaged)?")


class DamagedSnapshotError(StoreError):
    """A snapshot's file is not as it was written."""


@dataclass(frozen=True)
class Entry:
    """A bundle's part in a snapshot."""

    bundle: str
    tables: Mapping[str, int]
    """Its tables, each with the number of columns that its file has."""
    hidden: Sequence[str] = field(default_factory=list)
    """Recordings whose rows in it are no longer current."""


@dataclass(frozen=True)
class Definition:
    """An analysis, as it was when its results were computed."""

    detector: str
    detector_version: int
    main_table: str
    parameters: Mapping[str, Any]
    sweep: str | None
    signature: str
    """A hash of all this and of the signatures of the analyses that it builds on."""
    package: str | None = None
    """The name and version of the package that supplied the detector, if another did."""
    own_tables: tuple[Table, ...] = ()
    """The tables that it writes and that are not built in, so that they open without it."""


def changed_analyses(old: Mapping[str, Definition], new: Mapping[str, Definition]) -> set[str]:
    return {name for name in old.keys() & new.keys() if old[name].signature != new[name].signature}


@dataclass(frozen=True)
class Snapshot:
    number: int = 0
    created_at: str = ""
    action: str = ""
    study_path: str = ""
    """Relative to the store's folder."""
    study_text: str = ""
    study_files: Sequence[str] = field(default_factory=list)
    """The manifests and subject tables that it names, likewise relative."""
    versions: Mapping[str, str] = field(default_factory=dict)
    queries: Mapping[str, str] = field(default_factory=dict)
    """The study's own SQL files, by name."""
    analyses: Mapping[str, Definition] = field(default_factory=dict)
    results: Mapping[str, Sequence[Entry]] = field(default_factory=dict)
    cohort: Entry | None = None
    """The tables that belong to no single result: subjects, sources and failures."""

    @property
    def entries(self) -> list[Entry]:
        entries = [entry for group in self.results.values() for entry in group]
        return [*entries, self.cohort] if self.cohort else entries

    @cached_property
    def tables(self) -> Mapping[str, Table]:
        """The built-in tables, and those that its analyses brought."""
        return with_tables(t for known in self.analyses.values() for t in known.own_tables)

    def shows_the_same_as(self, other: "Snapshot") -> bool:
        shown = ("study_path", "study_files", "queries", "analyses", "results", "cohort")
        return all(getattr(self, name) == getattr(other, name) for name in shown)


def snapshot_path(store: Store, number: int) -> Path:
    return store.root / "snapshots" / f"{number:06d}.json"


def snapshot_numbers(store: Store, *, with_damaged: bool = False) -> list[int]:
    names = map(_FILE_NAME.fullmatch, store.names_in("snapshots"))
    return sorted(int(name[1]) for name in names if name and (with_damaged or not name[2]))


def latest_snapshot(store: Store) -> Snapshot:
    """The current snapshot; an empty one, numbered 0, before the first is published."""
    while numbers := snapshot_numbers(store):
        try:
            return read_snapshot(store, numbers[-1])
        except StoreError:
            # It may just have been succeeded and vacuumed.
            if snapshot_numbers(store) == numbers:
                raise
    return Snapshot()


def newest_is_set_aside(store: Store) -> bool:
    """Whether the store shows an earlier state than it should, until the next ingestion."""
    numbers = snapshot_numbers(store, with_damaged=True)
    return bool(numbers) and numbers[-1] not in snapshot_numbers(store)


def find_snapshot(store: Store, as_of: int | str | None) -> Snapshot:
    """The snapshot with this number or tag; by default the current one."""
    if as_of is None:
        return latest_snapshot(store)
    if re.fullmatch(r"-?[0-9]+", str(as_of)):
        return read_snapshot(store, int(as_of))
    tags = read_tags(store)
    if as_of not in tags:
        raise StoreError(
            f'{store.root}: no snapshot is tagged "{as_of}". {suggest(str(as_of), tags)}'
        )
    return read_snapshot(store, tags[str(as_of)])


def read_snapshot(store: Store, number: int) -> Snapshot:
    path = snapshot_path(store, number)
    try:
        return _from_json(read_checked(path))
    except FileNotFoundError:
        numbers = snapshot_numbers(store)
        cause = (
            "was removed by `vacuum`" if 0 < number < max(numbers, default=0) else "does not exist"
        )
        kept = ", ".join(map(str, numbers[-12:])) or "none"
        raise StoreError(
            f"{store.root}: snapshot {number} {cause}. The latest ones kept are: {kept}."
        ) from None
    except OSError as error:
        raise StoreError(f"{path}: {error.strerror}. Check the file and its disk.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedSnapshotError(
            f"{path}: this snapshot cannot be read ({error}). Restore the file from a backup, "
            "or run `sleeplake verify` to set it aside and then `sleeplake ingest`."
        ) from error


def _from_json(fields: Any) -> Snapshot:
    def table(given: Any) -> Table:
        columns = tuple(from_fields(Column, column) for column in given["columns"])
        return from_fields(Table, given, columns=columns, key=tuple(given["key"]))

    def definition(given: Any) -> Definition:
        own = tuple(map(table, given.get("own_tables", ())))
        return from_fields(Definition, given, own_tables=own)

    entry = partial(from_fields, Entry)
    return from_fields(
        Snapshot,
        fields,
        analyses={name: definition(given) for name, given in fields["analyses"].items()},
        results={name: list(map(entry, given)) for name, given in fields["results"].items()},
        cohort=fields["cohort"] and entry(fields["cohort"]),
    )


def write_snapshot(store: Store, snapshot: Snapshot) -> Snapshot:
    """Publish it under the next number. The caller holds the store's lock."""
    # A tag whose snapshot's file was lost must not come to name other rows.
    number = max([0, *snapshot_numbers(store, with_damaged=True), *read_tags(store).values()]) + 1
    now = datetime.now(UTC).replace(tzinfo=None).isoformat(timespec="seconds")
    snapshot = replace(snapshot, number=number, created_at=now)
    with writing_to(store.root):
        store.folder("snapshots")
        write_json(snapshot_path(store, number), with_checksum(asdict(snapshot)), store.scratch)
    return snapshot


def lost_tags(store: Store) -> dict[str, int]:
    """Tags whose snapshots are missing or set aside."""
    tags, numbers = read_tags(store), snapshot_numbers(store)
    return {tag: number for tag, number in tags.items() if number not in numbers}


def read_tags(store: Store) -> dict[str, int]:
    path = store.root / "tags.json"
    try:
        return {str(tag): int(number) for tag, number in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{path}: the tags cannot be read ({error}). Restore the file from a backup, or "
            'rewrite it in the form {"paper-2027": 12}.'
        ) from error


def add_tag(store: Store, tag: str, number: int) -> None:
    """The caller holds the store's lock."""
    if not tag.strip() or not tag.isprintable() or re.fullmatch(r"-?[0-9]+", tag):
        raise StoreError(
            f'{tag!r} cannot be a tag. Use a name that is not a number, like "paper-2027".'
        )
    tags = read_tags(store)
    if tags.setdefault(tag, number) != number:
        raise StoreError(
            f'{store.root}: "{tag}" already names snapshot {tags[tag]}. Choose another tag, or '
            "first remove this one with `sleeplake tag --remove`."
        )
    _write_tags(store, tags)


def remove_tag(store: Store, tag: str) -> int:
    tags = read_tags(store)
    if tag not in tags:
        raise StoreError(f'{store.root}: there is no tag "{tag}". `sleeplake status` lists them.')
    number = tags.pop(tag)
    _write_tags(store, tags)
    return number


def _write_tags(store: Store, tags: dict[str, int]) -> None:
    with writing_to(store.root):
        write_json(store.root / "tags.json", tags, store.scratch)
