"""Write an export's files, after checking that none of them would destroy anything."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from sleeplake.core.errors import QueryError
from sleeplake.queries.exports.names import folded
from sleeplake.queries.output import Destinations, for_spreadsheets
from sleeplake.store.files import file_digest

RECORD = "sleeplake_export.json"
# Enough for a microsecond in a week, and few enough to hide rounding error.
_DIGITS = 12


@dataclass(frozen=True)
class Files:
    """`contents` holds each name's bytes, in order. Nothing is computed until it is read."""

    names: Sequence[str]
    contents: Iterable[Iterable[bytes]]


def delimited(
    frames: Iterable[pl.DataFrame], separator: str, *, missing: str = "", verbatim: bool
) -> Iterator[bytes]:
    for index, frame in enumerate(frames):
        rounded = frame.with_columns(pl.col(pl.Float64).round_sig_figs(_DIGITS))
        yield (
            (rounded if verbatim else for_spreadsheets(rounded))
            .write_csv(separator=separator, null_value=missing, include_header=index == 0)
            .encode()
        )


def as_json(value: object) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode()


def by_night(rows: pl.DataFrame, ids: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Each night's rows without `recording_id`; none, for a night that has none."""
    parts = rows.partition_by("recording_id", as_dict=True, include_key=False)
    empty = rows.drop("recording_id").clear()
    return (parts.get((recording_id,), empty) for recording_id in ids)


class Folder:
    """Its record says which files an export wrote, so that only those are replaced unasked."""

    def __init__(self, path: Path, guards: Sequence[Destinations], *, overwrite: bool) -> None:
        if path.exists() and not path.is_dir():
            raise QueryError(f"{path}: this is a file. Name a folder.")
        self._path, self._guards, self._overwrite = path, guards, overwrite
        self._exports = self._earlier_exports()

    def write(self, groups: Sequence[Files], origin: Mapping[str, object]) -> list[Path]:
        self._check([name for group in groups for name in group.names])
        written: dict[str, str] = {}
        try:
            for group in groups:
                for name, chunks in zip(group.names, group.contents, strict=True):
                    written[name] = self._write(name, chunks)
        finally:
            if written:
                self._record(written, origin)
        return [self._path / name for name in written]

    def _check(self, names: Sequence[str]) -> None:
        counts = Counter(map(folded, [*names, RECORD]))
        ours = {name: sum for export in self._exports for name, sum in export["files"].items()}
        paths = {name: self._path / name for name in names}
        for path in (*paths.values(), self._path / RECORD):
            for guard in self._guards:
                guard.require_free(path)
        for name, path in paths.items():
            if counts[folded(name)] > 1:
                raise QueryError(
                    f"{path}: two files would get this name. Export each kind to its own folder."
                )
            if path.is_dir():
                raise QueryError(f"{path}: a folder is in the way. Choose another place.")
            if path.is_file() and not self._overwrite and ours.get(name) != file_digest(path):
                raise _not_ours(path)

    def _write(self, name: str, chunks: Iterable[bytes]) -> str:
        with self._guards[0].writing(self._path / name) as temporary:
            with temporary.open("wb") as file:
                file.writelines(chunks)
            return file_digest(temporary) if temporary.is_file() else ""

    def _record(self, written: Mapping[str, str], origin: Mapping[str, object]) -> None:
        exports = [
            {**export, "files": files}
            for export in self._exports
            if (files := {k: v for k, v in export["files"].items() if k not in written})
        ]
        self._write(RECORD, [as_json([*exports, {**origin, "files": written}])])

    def _earlier_exports(self) -> list[dict[str, Any]]:
        path = self._path / RECORD
        if not path.is_file():
            return []
        try:
            return [
                {**each, "files": dict(each["files"])} for each in json.loads(path.read_bytes())
            ]
        except (ValueError, TypeError, KeyError):
            if self._overwrite:
                return []
            raise _not_ours(path) from None


def _not_ours(path: Path) -> QueryError:
    return QueryError(
        f"{path}: this file is not from an earlier export, or was changed since. Nothing was "
        "written. Choose another folder, or replace it with --overwrite."
    )
