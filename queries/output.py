"""Where results may be written: never over an input, into the store, or half-way."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import polars as pl

from sleeplake.core.errors import QueryError
from sleeplake.queries.session import Session
from sleeplake.store.files import replacing


class Destinations:
    """Make one for all the files of a command: it looks the study's inputs up once."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def require_free(self, path: Path) -> None:
        real = path.resolve()
        if real.is_relative_to(self._session.store.root):
            raise QueryError(f"{path}: this is inside the store. Write somewhere else.")
        if real.is_file() and _identity(real) in self._inputs:
            raise QueryError(f"{path}: this is one of the study's own files. Choose another name.")

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """The file to write to. It takes the place of `path` if the block ends well."""
        self.require_free(path)
        try:
            if path.is_dir():
                raise QueryError(f"{path}: this is a folder. Name a file.")
            if path.exists() and not path.is_file():
                yield path
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path.resolve()) as temporary:
                yield temporary
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise QueryError(
                f"{path}: cannot be written ({cause}). Choose another place."
            ) from error

    @cached_property
    def _inputs(self) -> set[tuple[int, int]]:
        snapshot = self._session.snapshot
        with self._session.relation("SELECT unnest(files) FROM sources") as sources:
            names = [
                snapshot.study_path,
                *snapshot.study_files,
                *(row[0] for row in sources.fetchall()),
            ]
        identities = set()
        for name in names:
            with suppress(OSError):
                identities.add(_identity(self._session.store.root / name))
        return identities


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """An apostrophe before each text, headings too, that a spreadsheet would run as a formula."""
    texts = [
        name for name, kind in frame.schema.items() if kind in (pl.String, pl.Categorical, pl.Enum)
    ]
    guarded = (frame[name].cast(pl.String).str.replace(_FORMULA, "'${1}") for name in texts)
    return frame.with_columns(guarded).rename(lambda name: re.sub(_FORMULA, r"'\1", name))
