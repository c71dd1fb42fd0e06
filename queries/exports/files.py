"""An export's files: their text, their names, and the folder that they are written to.

Names made from users' ids stay inside the folder, are valid everywhere and are never alike. Nothing
is written until it is known that no file would destroy anything.
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import polars as pl

from sleeplake.core.errors import QueryError
from sleeplake.queries.output import Destinations, for_spreadsheets
from sleeplake.store.files import digest, file_digest

K = TypeVar("K")

_RECORD = "sleeplake_export.json"
# Enough for a microsecond in a week, and few enough to hide rounding error.
_DIGITS = 12
_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]|^[. ]|[. ]$')
_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", re.IGNORECASE)
_MOST_BYTES = 200
_MOST_LABEL_LETTERS = 80


@dataclass(frozen=True)
class Files:
    """`contents` holds each name's bytes, in order. Nothing is computed until it is read."""

    names: Sequence[str]
    contents: Iterable[Iterable[bytes]]


@dataclass(frozen=True)
class Folder:
    """Its record says which files an export wrote, so that only those are replaced unasked."""

    path: Path
    guards: Sequence[Destinations]
    overwrite: bool
    earlier_exports: list[dict[str, Any]]

    @classmethod
    def open(cls, path: Path, guards: Sequence[Destinations], *, overwrite: bool) -> Self:
        if path.exists() and not path.is_dir():
            raise QueryError(f"{path}: this is a file. Name a folder.")
        return cls(path, guards, overwrite, _read_record(path / _RECORD, overwrite))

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
        return [self.path / name for name in written]

    def _check(self, names: Sequence[str]) -> None:
        counts = Counter(map(_folded, [*names, _RECORD]))
        ours = {
            name: sum for export in self.earlier_exports for name, sum in export["files"].items()
        }
        paths = {name: self.path / name for name in names}
        for path in (*paths.values(), self.path / _RECORD):
            for guard in self.guards:
                guard.require_free(path)
        for name, path in paths.items():
            if counts[_folded(name)] > 1:
                raise QueryError(
                    f"{path}: two files would get this name. Export each kind to its own folder."
                )
            if path.is_dir():
                raise QueryError(f"{path}: a folder is in the way. Choose another place.")
            if path.is_file() and not self.overwrite and ours.get(name) != file_digest(path):
                raise _not_ours(path)

    def _write(self, name: str, chunks: Iterable[bytes]) -> str:
        with self.guards[0].writing(self.path / name) as temporary:
            with temporary.open("wb") as file:
                file.writelines(chunks)
            return file_digest(temporary) if temporary.is_file() else ""

    def _record(self, written: Mapping[str, str], origin: Mapping[str, object]) -> None:
        exports = [
            {**export, "files": files}
            for export in self.earlier_exports
            if (files := {k: v for k, v in export["files"].items() if k not in written})
        ]
        self._write(_RECORD, [as_json([*exports, {**origin, "files": written}])])


def _read_record(path: Path, overwrite: bool) -> list[dict[str, Any]]:
    if not path.is_file():
        return []
    try:
        return [{**each, "files": dict(each["files"])} for each in json.loads(path.read_bytes())]
    except (ValueError, TypeError, KeyError):
        if overwrite:
            return []
        raise _not_ours(path) from None


def _not_ours(path: Path) -> QueryError:
    return QueryError(
        f"{path}: this file is not from an earlier export, or was changed since. Nothing was "
        "written. Choose another folder, or replace it with --overwrite."
    )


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


def file_names(wanted: Mapping[K, str]) -> dict[K, str]:
    """Each name with `_` for what a file's cannot hold, and a hash if it would meet another."""
    return _told_apart({key: _plain(name) for key, name in wanted.items()}, "-")


def bids_labels(names: Iterable[str]) -> dict[str, str]:
    """BIDS allows only ASCII letters and digits."""
    bare = {name: re.sub(r"^(sub|ses)-", "", unicodedata.normalize("NFKD", name)) for name in names}
    return _told_apart(
        {k: re.sub(r"[^A-Za-z0-9]", "", name)[:_MOST_LABEL_LETTERS] for k, name in bare.items()}, ""
    )


def are_distinct(names: Iterable[str]) -> bool:
    return max(Counter(map(_folded, names)).values(), default=1) == 1


def _plain(name: str) -> str:
    short = name.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore")
    return _WINDOWS_DEVICE.sub("_", _UNSAFE.sub("_", short))


def _told_apart(names: Mapping[K, str], joint: str) -> dict[K, str]:
    counts = Counter(map(_folded, names.values()))
    return {
        key: name if name and counts[_folded(name)] == 1 else f"{name}{joint}{digest(key)[:10]}"
        for key, name in names.items()
    }


def _folded(name: str) -> str:
    """As the disks of macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()
