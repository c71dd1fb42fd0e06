"""Write a bundle in a scratch folder, then move it into place with one rename."""

import json
import shutil
import uuid
from collections.abc import Mapping
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.core.tables import Table
from sleeplake.store.bundles import (
    MANIFEST,
    Bundle,
    DamagedError,
    File,
    ResultKey,
    StoredResult,
    mark_damaged,
    read_bundle,
)
from sleeplake.store.files import file_digest, make_folder, sync, with_checksum, writing_to
from sleeplake.store.folder import Store
from sleeplake.store.rows import conform
from sleeplake.store.schema import tables

# A row group is the least that a query for one night must read, and the most that is held here.
_GROUP_ROWS = 100_000
_GROUP_BYTES = 16_000_000
# One night's groups are smaller, so that a worker holds as little for many channels as for a few.
_NIGHT_GROUP_BYTES = 1_000_000


class BundleWriter:
    """Use as a context manager: what was not committed by its end is thrown away.

    With a `pool`, row groups are encoded in its threads while the caller goes on.
    """

    def __init__(self, store: Store, name: str, pool: Executor | None = None) -> None:
        self._store, self._name, self._pool = store, name, pool
        self._group_bytes = _NIGHT_GROUP_BYTES if name.startswith("results/") else _GROUP_BYTES
        self._tables: dict[str, _TableFile] = {}
        self._members: list[tuple[ResultKey, dict[str, list[int]]]] = []

    def __enter__(self) -> "BundleWriter":
        with writing_to(self._store.root):
            self._folder = self._store.scratch / uuid.uuid4().hex
            self._folder.mkdir()
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._tables.values():
            file.abandon()
        shutil.rmtree(self._folder, ignore_errors=True)

    def begin(self, key: ResultKey) -> None:
        """The rows added from now on are this result's, and get its recording and analysis."""
        self._members.append((key, {}))

    def add(self, table: Table, rows: pa.Table, channel: str | None = None) -> None:
        name = table.name
        labels: dict[str, str | None] = {} if channel is None else {"channel": channel}
        if self._members:
            if not len(rows):
                return
            key, spans = self._members[-1]
            labels["recording_id"] = key.recording_id
            labels["analysis"] = None if key.analysis.startswith("@") else key.analysis
            written = self._tables[name].count if name in self._tables else 0
            spans.setdefault(name, [written, 0])[1] += len(rows)
        if name not in self._tables:
            path = self._folder / f"{name}.parquet"
            self._tables[name] = _TableFile(path, self._group_bytes, self._pool)
        with writing_to(self._store.root):
            self._tables[name].add(conform(table, rows, labels))

    def add_all(self, named: Mapping[str, pa.Table]) -> None:
        """Rows by their table's name. Those of a table that is not built in keep their columns."""
        for name, rows in named.items():
            self.add(tables().get(name) or Table(name, "", (), is_open=True), rows)

    def commit(self) -> Bundle:
        with writing_to(self._store.root):
            files = {table: file.close() for table, file in sorted(self._tables.items())}
            members = [StoredResult(key, self._name, rows) for key, rows in self._members]
            bundle = Bundle(self._name, files, members)
            manifest = json.dumps(with_checksum(bundle.to_json()))
            (self._folder / MANIFEST).write_text(manifest, encoding="ascii")
            sync(self._folder / MANIFEST)
            sync(self._folder)
            bundle = self._move_into_place() or bundle
            mark_damaged(self._store, self._name, False)
        return bundle

    def _move_into_place(self) -> Bundle | None:
        """Returns the bundle that was there already, if it is sound and so stays."""
        target, earlier = self._store.root / self._name, None
        make_folder(target.parent)
        try:
            self._folder.rename(target)
        except OSError:
            if not target.is_dir():
                raise
            # A worker that was given up for dead may finish long after its successor's rows were
            # published, and on another machine its last digits may differ.
            if not (earlier := self._sound_twin()):
                self._replace_files(target)
        sync(target.parent)
        return earlier

    def _sound_twin(self) -> Bundle | None:
        with suppress(DamagedError, OSError):
            twin = read_bundle(self._store, self._name)
            return None if twin.faults(self._store, thorough=True) else twin
        return None

    def _replace_files(self, target: Path) -> None:
        """One by one, so that a reader never finds one missing."""
        for path in sorted(self._folder.iterdir(), key=lambda path: path.name == MANIFEST):
            path.replace(target / path.name)
        sync(target)


class _TableFile:
    def __init__(self, path: Path, group_bytes: int, pool: Executor | None) -> None:
        self.count = 0
        self._path, self._group_bytes, self._pool = path, group_bytes, pool
        self._writing: Future[None] | None = None
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[pa.Table] = []
        self._waiting_rows = self._waiting_bytes = 0

    def add(self, rows: pa.Table) -> None:
        self.count += len(rows)
        self._waiting.append(rows)
        self._waiting_rows += len(rows)
        self._waiting_bytes += rows.nbytes
        if self._waiting_rows >= _GROUP_ROWS or self._waiting_bytes >= self._group_bytes:
            self._flush()

    def close(self) -> File:
        self._flush()
        self._settle()
        assert self._writer is not None
        self._writer.close()
        sync(self._path)
        return File(self._path.stat().st_size, file_digest(self._path), len(self._writer.schema))

    def abandon(self) -> None:
        if self._writing is not None:
            wait([self._writing])
        if self._writer is not None:
            with suppress(OSError, pa.ArrowException):
                self._writer.close()
            self._writer.is_open = False

    def _flush(self) -> None:
        if not self._waiting:
            return
        rows = pa.concat_tables(self._waiting)
        self._waiting, self._waiting_rows, self._waiting_bytes = [], 0, 0
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._path, rows.schema, **_encoding(rows.schema))
        self._settle()
        if self._pool is None:
            self._writer.write_table(rows, max(len(rows), 1))
        else:
            self._writing = self._pool.submit(self._writer.write_table, rows, max(len(rows), 1))

    def _settle(self) -> None:
        """A file's groups are written in order, and one that failed raises here."""
        if self._writing is not None:
            self._writing.result()


def _encoding(schema: pa.Schema) -> Mapping[str, object]:
    # Measurements hardly ever repeat: a dictionary of them costs time and saves nothing.
    repeating = [
        f.name for f in schema if pa.types.is_string(f.type) or pa.types.is_integer(f.type)
    ]
    return {
        "compression": "zstd",
        "use_dictionary": repeating,
        "store_schema": False,
        "write_page_checksum": True,
    }


def write_result(store: Store, key: ResultKey, named: Mapping[str, pa.Table]) -> Bundle:
    with BundleWriter(store, key.bundle_name) as writer:
        writer.begin(key)
        writer.add_all(named)
        return writer.commit()
