"""Bundles: immutable folders with a Parquet file for each table and a list of what they hold.

A bundle under `results/` holds one result, and one under `packs/` many of the same analysis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sleeplake.core.errors import StoreError
from sleeplake.store.files import digest, file_digest, from_fields, read_checked
from sleeplake.store.folder import Store

MANIFEST = "bundle.json"

# What is known of a night before any detector runs is stored like an analysis's results.
NIGHT = "@night"
CHANNELS = "@channels"

# The parts of a result's `inputs`. This prefix and a name hold the key of an upstream result.
UPSTREAM = "after:"
_REASONS = {
    "signal": "the signal changed",
    "scoring": "the scoring changed",
    "checks": "this release checks signals for more faults",
    "detector": "the detector or its version changed",
    "parameters": "the parameters changed",
    "channels": "the channels changed",
    "values": "this night's values in the manifest or its events changed",
    "details": "the recording's details changed",
}


@dataclass(frozen=True)
class ResultKey:
    """Names a result: one analysis of one recording. `inputs` has a hash of all that decides it."""

    recording_id: str
    analysis: str
    inputs: Mapping[str, str]

    @cached_property
    def digest(self) -> str:
        """Names are no part of it, so renaming a recording or an analysis repeats no work."""
        return digest(self.inputs)

    @property
    def bundle_name(self) -> str:
        names = digest([self.recording_id, self.analysis])[:16]
        return f"results/{self.digest[:2]}/{self.digest}-{names}"


def why_different(old: ResultKey, new: ResultKey) -> str:
    changed = [
        part
        for part in {**new.inputs, **old.inputs}
        if old.inputs.get(part) != new.inputs.get(part)
    ]
    own = [_REASONS[part] for part in changed if part in _REASONS]
    upstream = [
        f'"{part.removeprefix(UPSTREAM)}" changed' for part in changed if part not in _REASONS
    ]
    return " and ".join(own or upstream)


@dataclass(frozen=True)
class StoredResult:
    """A result and where its rows are: the first row and the row count in each table's file."""

    key: ResultKey
    bundle: str
    rows: Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class File:
    size: int
    sha256: str
    columns: int
    """Columns are only ever added at a table's end, so their number says which the file has."""


@dataclass(frozen=True)
class Bundle:
    name: str
    files: Mapping[str, File]
    members: Sequence[StoredResult] = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "files": {table: vars(file) for table, file in self.files.items()},
            "results": [
                {
                    "recording_id": member.key.recording_id,
                    "analysis": member.key.analysis,
                    "inputs": member.key.inputs,
                    "rows": member.rows,
                }
                for member in self.members
            ],
        }

    def faults(self, store: Store, *, thorough: bool) -> list[str]:
        """What is wrong with its files: by their size, and if `thorough` by their content."""
        faults = []
        for table, file in self.files.items():
            name = f"{self.name}/{table}.parquet"
            path = store.root / name
            if not path.is_file():
                faults.append(f"{name} is missing")
            elif path.stat().st_size != file.size or (
                thorough and file_digest(path) != file.sha256
            ):
                faults.append(f"{name} is damaged")
        return faults


class DamagedError(StoreError):
    """A bundle is not as it was written."""

    def __init__(self, store: Store, fault: str) -> None:
        super().__init__(
            f"{store.root}: {fault}. Run `sleeplake verify`, then `sleeplake ingest` to rebuild it."
        )
        self.store, self.fault = store, fault

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.store, self.fault)


def read_bundle(store: Store, name: str) -> Bundle:
    try:
        manifest = read_checked(store.root / name / MANIFEST)
        members = [
            StoredResult(
                ResultKey(row["recording_id"], row["analysis"], row["inputs"]), name, row["rows"]
            )
            for row in manifest["results"]
        ]
        files = {table: from_fields(File, file) for table, file in manifest["files"].items()}
        return Bundle(name, files, members)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise DamagedError(store, f"{name}/{MANIFEST} is missing") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedError(store, f"{name}/{MANIFEST} is damaged") from error


def all_bundles(store: Store) -> list[str]:
    folders = ["packs", "cohorts", *(f"results/{name}" for name in store.names_in("results"))]
    return [
        f"{folder}/{name}"
        for folder in folders
        if (store.root / folder).is_dir()
        for name in store.names_in(folder)
        if not name.startswith(".")
    ]


def marked_damaged(store: Store) -> set[str]:
    return {name.replace("+", "/") for name in store.names_in("damaged")}


def mark_damaged(store: Store, name: str, damaged: bool = True) -> None:
    """A marked bundle is not trusted: `ingest` computes its results anew."""
    marker = store.root / "damaged" / name.replace("/", "+")
    if damaged:
        store.folder("damaged")
        marker.touch()
    else:
        marker.unlink(missing_ok=True)
